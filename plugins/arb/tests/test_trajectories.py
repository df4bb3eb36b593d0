import math

import mpmath as mp
import numpy as np
import pytest

import rdeframe as rf
from rdeframe_arb import Arb
from tests.support.families import disguised

TANGENT = rf.RiccatiSystem.scalar(1, 0, 1)


def assert_encloses(path, truth):
    """The doubles are within their error of the truth, and that error is a rounding's."""
    for state, error, exact in zip(path.states, path.error, truth, strict=True):
        entries = zip(np.ravel(state).tolist(), np.ravel(np.array(exact, dtype=object)), strict=True)
        assert all(abs(entry - own) <= error + abs(own) * mp.mpf(10) ** -55 for entry, own in entries)
        assert error <= 2e-16 * np.abs(state).max() + 5e-324


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workdps(60):
        yield


def test_states_next_to_poles_in_both_directions():
    times = [math.pi / 2, -math.pi / 2, 0.0, 1e-300, 100.0, -2.0]
    path = rf.trajectory(TANGENT, 0.0, times, through_poles=True, solver=Arb(digits=40))
    assert_encloses(path, [mp.tan(t) for t in times])
    assert all(
        abs(mp.mpf(text) - mp.tan(t)) <= 1e-39 * abs(mp.tan(t))
        for text, t in zip(path.decimal.flat, times, strict=True)
    )
    assert path.log_det == pytest.approx([float(mp.log(abs(mp.cos(t)))) for t in times], rel=1e-15, abs=1e-18)
    assert path.poles == pytest.approx(np.pi * np.arange(-0.5, 32))


def test_there_is_no_state_on_a_pole_or_at_a_start_at_infinity():
    square = rf.RiccatiSystem.scalar(0, 0, 1)
    through = rf.trajectory(square, 1.0, [0.5, 1.0, 2.0], through_poles=True, solver="arb")
    np.testing.assert_array_equal(through.states, [2, np.nan, -1])
    np.testing.assert_array_equal(rf.trajectory(square, 1.0, [0.5, 1, 2], solver="arb").states, [2, np.nan, np.nan])
    np.testing.assert_array_equal(rf.trajectory(square, -np.inf, [0, 4], solver="arb").states, [np.nan, -0.25])


def test_a_state_that_is_exactly_zero():
    path = rf.trajectory(rf.RiccatiSystem.scalar(0.3, 0, 0), -0.6, [2.0], solver="arb")
    assert_encloses(path, [0])
    assert rf.trajectory(rf.RiccatiSystem.scalar(0, 5, 1), 0.0, [1e9], solver="arb").error == 0


def test_stiffness_costs_no_precision():
    rate, times = 1e9, [1e-9, 1.0, 1e6]
    path = rf.trajectory(rf.RiccatiSystem.scalar(rate, 0, -rate), 0.0, times, solver="arb")
    assert_encloses(path, [mp.tanh(rate * mp.mpf(t)) for t in times])
    assert path.log_det == pytest.approx([float(mp.log(mp.cosh(rate * mp.mpf(t)))) for t in times], rel=1e-15)
    assert path.bits <= 256


def test_a_decaying_state_keeps_its_relative_accuracy():
    path = rf.trajectory(rf.RiccatiSystem.scalar(0, -1, -1), 1.0, [600.0], solver="arb")
    assert_encloses(path, [1 / (2 * mp.exp(600) - 1)])


def test_an_exact_unstable_equilibrium_stays_beside_a_moving_part():
    """y₁' = 2²⁰(y₁² − 1) from 1, and y₂' = 1 − y₂² from 0."""
    fast, zero = 2.0**20, np.zeros((2, 2))
    matrix = np.block([[zero, np.diag([-fast, 1])], [np.diag([-fast, 1]), zero]])
    matrix, y0 = disguised(np.random.default_rng(2), matrix, np.diag([1.0, 0]))
    truth = disguised(np.random.default_rng(2), matrix, np.diag([1, mp.tanh(2)]))[1]
    path = rf.trajectory(rf.RiccatiSystem(matrix, 2), y0, [2.0], solver="arb")
    assert_encloses(path, [truth])
    assert path.log_det == pytest.approx([float(mp.log(mp.cosh(2)) - 2 * fast)], rel=1e-15)


def test_a_dense_system_through_its_poles():
    rng, times = np.random.default_rng(0), [0.3, 7.0, -12.0]
    matrix, y0 = rng.normal(size=(5, 5)), rng.normal(size=(2, 3))
    frames = [mp.expm(mp.matrix(matrix.tolist()) * t) * mp.matrix(np.vstack([np.eye(3), y0]).tolist()) for t in times]
    path = rf.trajectory(rf.RiccatiSystem(matrix, 3), y0, times, through_poles=True, solver="arb")
    assert_encloses(path, [(x[3:, :] * x[:3, :] ** -1).tolist() for x in frames])
    assert path.log_det == pytest.approx([float(mp.log(abs(mp.det(x[:3, :])))) for x in frames], rel=1e-15)


def test_a_state_beyond_doubles_keeps_its_digits():
    with pytest.warns(rf.AccuracyWarning, match="too large for a double. Change the units"):
        path = rf.trajectory(rf.RiccatiSystem.scalar(0, 1, 0), 1.0, [1000.0], solver="arb")
    assert np.isnan(path.states).all()
    assert abs(mp.mpf(path.decimal[0, 0, 0]) / mp.exp(1000) - 1) < 1e-15


def test_no_states_beyond_an_undecided_escape():
    with pytest.warns(rf.AccuracyWarning, match="undecided.*max_work"):
        path = rf.trajectory(TANGENT, 0.0, [0.0, 1.0], solver=Arb(max_work=500))
    assert np.isnan(path.states[1])
