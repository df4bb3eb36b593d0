import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.linalg import expm

import rdeframe as rf


@st.composite
def problems(draw):
    order = draw(st.integers(2, 6))
    k, rng = draw(st.integers(1, order - 1)), np.random.default_rng(draw(st.integers(0, 2**32)))
    return rng.normal(size=(order, order)), rng.normal(size=(order - k, k)), rng


def solve(matrix, y0):
    return rf.escape_time(rf.RiccatiSystem(matrix, y0.shape[-1]), y0)


def assert_same(first, second, factor=1.0):
    assert first.status == second.status != "undecided"
    assert second.time * factor == pytest.approx(first.time, rel=1e-8)


@given(problems())
def test_a_change_of_coordinates_keeps_the_time(problem):
    matrix, y0, rng = problem
    rows, k = y0.shape
    p, s = (np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.3, 3, n) for n in (k, rows))
    r = rng.normal(size=(rows, k))
    change = np.block([[p, np.zeros((k, rows))], [r, s]])
    assert_same(solve(matrix, y0), solve(change @ matrix @ np.linalg.inv(change), (r + s @ y0) @ np.linalg.inv(p)))


@given(problems(), st.floats(-1e3, 1e3))
def test_a_shift_keeps_the_time(problem, shift):
    matrix, y0, _ = problem
    assert_same(solve(matrix, y0), solve(matrix - shift * np.eye(len(matrix)), y0))


@given(problems(), st.floats(-200, 200))
def test_the_unit_of_time_does_not_matter(problem, exponent):
    matrix, y0, _ = problem
    assert_same(solve(matrix, y0), solve(matrix * 10**exponent, y0), 10**exponent)


@given(problems(), st.floats(0, 40))
def test_the_units_of_y_do_not_matter(problem, spread):
    matrix, y0, rng = problem
    axes, k = 10 ** rng.uniform(-spread, spread, len(matrix)), y0.shape[1]
    assert_same(solve(matrix, y0), solve(matrix * axes[:, None] / axes, y0 * axes[k:, None] / axes[:k]))


@given(problems(), st.floats(0.01, 0.99))
def test_a_later_state_escapes_that_much_sooner(problem, share):
    matrix, y0, _ = problem
    first, k = solve(matrix, y0).time, y0.shape[1]
    assume(first < 4)
    frame = expm(matrix * share * first) @ np.vstack([np.eye(k), y0])
    assert solve(matrix, frame[k:] @ np.linalg.inv(frame[:k])).time == pytest.approx((1 - share) * first, rel=1e-7)


@given(problems(), st.sampled_from([None, 0.5, 20.0]))
def test_a_batch_agrees_with_its_single_calls(problem, horizon):
    matrix, y0, rng = problem
    system, starts = rf.RiccatiSystem(matrix, y0.shape[1]), rng.normal(size=(80, *y0.shape))
    batch = rf.escape_time(system, starts, horizon=horizon)
    singles = [rf.escape_time(system, start, horizon=horizon) for start in starts[:6]]
    assert list(batch.status[:6]) == [single.status for single in singles]
    np.testing.assert_allclose(batch.time[:6], [single.time for single in singles], rtol=1e-10)
