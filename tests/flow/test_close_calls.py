"""`Flow.advance` where rounding could decide about a pole. The numba plugin runs these tests on its own flow too."""

import numpy as np
import pytest
from scipy.special import perm

import rdeframe as rf
from rdeframe.flow import OUT_OF_PRECISION, OUT_OF_STEPS, Flow
from tests.flow.chains import CLOSE_FAMILIES, DOUBLE_POLES, GRAZE, padded, tally, tangent, twin_games
from tests.support.families import Case, disguised


@pytest.fixture
def kind():
    return Flow


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("family", CLOSE_FAMILIES)
def test_chains_are_right_or_undecided(kind, family, rng):
    found = [
        tally(kind, family(np.random.default_rng(seed)), 20, stays, rng) for seed, stays in enumerate([1, 4, 20] * 2)
    ]
    right, undecided, wrong = np.sum(found, axis=0)
    assert not wrong
    assert undecided <= (right if family.__name__ in ("near_miss", "dip") else 0)


@pytest.mark.parametrize("stays", [1, 50])
@pytest.mark.parametrize("name", DOUBLE_POLES)
def test_a_double_pole_in_skewed_coordinates_is_found(kind, name, stays, rng):
    assert tally(kind, DOUBLE_POLES[name], 500, stays, rng, rtol=1e-9).right == 500


def test_so_is_that_of_a_game_with_two_identical_axes(kind, rng):
    assert tally(kind, twin_games(rng), 300, 4, rng, rtol=1e-9).right == 300


def test_a_definite_crossing_is_real_however_skewed(kind, rng):
    assert tally(kind, tangent([[610, 377], [377, 233]]), 50, 100, rng).right == 50


@pytest.mark.parametrize("stays", [1, 100])
def test_a_graze_is_neither_passed_nor_reported(kind, stays, rng):
    assert tally(kind, GRAZE, 1000, stays, rng).undecided == 1000


@pytest.mark.parametrize("order", [3, 4, 6])
def test_nor_is_a_zero_of_higher_order_even_if_a_stay_ends_within_it(kind, order, rng):
    """U = (1 − t)ᵐ, and Y holds its derivatives over U."""
    powers = np.arange(1, order + 1)[:, None]
    matrix, y0 = disguised(np.random.default_rng(1), np.eye(order + 1, k=1), (-1) ** powers * perm(order, powers))
    assert tally(kind, Case(matrix, y0, 1.0), 1000, 60, rng).undecided == 1000


def test_nor_is_a_double_pole_that_is_not_semisimple(kind, rng):
    matrix, y0 = disguised(rng, -np.eye(4, k=2), np.array([[1.0, 1], [0, 1]]))
    assert tally(kind, Case(matrix, y0, 1.0), 300, 10, rng).undecided == 300


def test_a_narrow_miss_is_passed_with_the_digits_of_the_other_entries(kind, rng):
    """Y' = Y² from a start with the eigenvalues 1 ± 2⁻²³i and ½."""
    y0 = np.array([[1, -(2.0**-23), 0], [2.0**-23, 1, 0], [0, 0, 0.5]])
    assert tally(kind, Case(*disguised(rng, -np.eye(6, k=3), y0), 2.0), 20, 2, rng, rtol=1e-9).right == 20


def test_the_stiff_integrator_keeps_the_same_conventions(rng):
    assert tally(Flow, padded(DOUBLE_POLES["symmetric"]), 4, 3, rng).right == 4
    assert tally(Flow, padded(GRAZE), 4, 3, rng).undecided == 4


def test_an_undecided_row_has_its_reason_beside_rows_that_are_decided(kind):
    flow, states = kind.of(GRAZE.system), np.array([GRAZE.y0, GRAZE.y0, 2 * GRAZE.y0])
    outcome = flow.advance(states, np.array([4.0, 1, 4]))
    assert outcome.reason[0] == OUT_OF_PRECISION
    assert np.pi - 1e-3 < outcome.lower[0] < np.pi
    np.testing.assert_allclose(outcome.time, [np.nan, np.nan, np.pi / 2])
    assert np.isfinite(outcome.states).all(axis=(1, 2)).tolist() == [False, True, False]
    assert flow.advance(states[:1] / 2, np.array([1e4]), max_steps=20).reason[0] == OUT_OF_STEPS


@pytest.mark.parametrize("size", [1e8, 1e12, 1e30])
def test_a_huge_state_is_no_close_call_by_its_size_alone(kind, size):
    """Y' = Y² turns Y into (Y⁻¹ − t)⁻¹, which is finite for complex eigenvalues."""
    y0 = size * np.array([[1.0, -1], [1, 1]])
    moved = kind.of(rf.RiccatiSystem(-np.eye(4, k=2), 2)).advance(y0[None], np.ones(1)).states[0]
    np.testing.assert_allclose(moved, np.linalg.inv(np.linalg.inv(y0) - np.eye(2)), atol=1e-10)


@pytest.mark.parametrize("errors", [None, 1e-13])
def test_symmetric_states_stay_exactly_so_and_others_are_left_alone(kind, errors, rng):
    case, states = twin_games(rng), rng.normal(size=(40, 4, 4)) / 100
    states[:20] += states[:20].mT.copy()
    moved = kind.of(case.system).advance(states, np.full(40, 0.05), errors=errors).states
    assert (moved == moved.mT).all(axis=(1, 2)).tolist() == [True] * 20 + [False] * 20
    np.testing.assert_allclose(moved, rf.trajectory(case.system, states, [0.05]).states[:, 0], atol=1e-12)


@pytest.mark.parametrize("pad", [lambda case: case, padded], ids=["small", "large"])
def test_given_errors_leave_undecided_only_what_they_could_change(kind, pad):
    """U = 1 − y(1 − cos t) reaches zero if y ≥ ½."""
    case, starts = pad(GRAZE), np.array([0.4, 0.5 - 1e-7, 0.5 + 1e-7, 0.6])
    flow, states, durations = kind.of(case.system), 2 * starts[:, None, None] * case.y0, np.full(4, 4.0)
    exact, rough = (flow.advance(states, durations, errors=error * (states != 0)) for error in (0.0, 1e-6))
    poles = np.arccos(1 - 1 / starts[2:])
    np.testing.assert_allclose(exact.time, [np.nan, np.nan, *poles], rtol=1e-9)
    np.testing.assert_allclose(rough.time, [np.nan, np.nan, np.nan, poles[1]], rtol=1e-5)
    assert np.isfinite(exact.states[:2]).all()
    assert np.isfinite(rough.states).all(axis=(1, 2)).tolist() == [True, False, False, False]
    assert rough.reason[1:3].tolist() == [OUT_OF_PRECISION] * 2
    assert (rough.lower[1:3] < np.arccos(1 - 1 / (starts[1:3] + 1e-6))).all()


def test_given_errors_can_move_a_pole_past_the_end_of_the_stay(kind):
    """y' = y² from 1 ± 1e-6 has its pole at 1 ∓ 1e-6."""
    flow, durations = kind.of(rf.RiccatiSystem.scalar(0, 0, 1)), 1 + np.array([-1e-3, -5e-7, 5e-7, 1e-3])
    outcome = flow.advance(np.ones((4, 1, 1)), durations, errors=1e-6)
    np.testing.assert_allclose(outcome.time, [np.nan, np.nan, np.nan, 1], rtol=1e-6)
    np.testing.assert_allclose(outcome.states.ravel(), [1e3, np.nan, np.nan, np.nan])
    assert (outcome.lower[1:] <= 1 / (1 + 1e-6)).all()


def test_a_double_pole_within_the_given_errors_is_an_escape(kind):
    y0 = np.array([[[1, -1e-10], [1e-10, 1]]])
    flow = kind.of(rf.RiccatiSystem(-np.eye(4, k=2), 2))
    assert flow.advance(y0, np.array([2.0]), errors=1e-8).time == pytest.approx(1, rel=1e-8)
    assert np.isnan(flow.advance(y0, np.array([2.0])).time)


@pytest.mark.parametrize("errors", [-1e-9, np.nan, np.ones(5), "some"])
def test_errors_that_are_no_bounds_on_the_states_are_refused(errors):
    with pytest.raises(rf.InputError, match="error"):
        Flow.of(GRAZE.system).advance(GRAZE.y0[None], np.ones(1), errors=errors)


def test_a_fast_path_that_knows_no_close_calls_and_gives_no_reasons_still_serves():
    class Idle(Flow):
        def fast_path(self, states, durations, max_steps, *, certify):
            outcome = super().fast_path(states, durations, 0, certify=certify)
            outcome.reason = np.empty(len(states), dtype="S1")
            return outcome

    flow = Idle.of(GRAZE.system)
    outcome = flow.advance(np.array([GRAZE.y0, 2 * GRAZE.y0]), np.full(2, 4.0))
    assert outcome.reason[0] == OUT_OF_PRECISION
    assert outcome.time[1] == pytest.approx(np.pi / 2)
    assert (len(flow.tables), len(flow.tables.limits)) == (13, 7)


@pytest.mark.parametrize("errors", [None, 1e-9])
@pytest.mark.parametrize("system", [rf.RiccatiSystem.scalar(1, 0, -1), GRAZE.system], ids=["scalar", "vector"])
def test_a_state_that_is_not_finite_is_undecided(kind, system, errors):
    states = np.multiply.outer([np.nan, np.inf], np.ones(system.state_shape))
    outcome = kind.of(system).advance(states, np.ones(2), errors=errors)
    assert np.isnan(outcome.time).all()
    assert outcome.reason.tolist() == [OUT_OF_PRECISION] * 2
