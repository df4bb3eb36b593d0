"""Poles, states and errors of systems that vary: in pieces, stiffly, or too unstably for doubles."""

import math

import numpy as np
import pytest

import rdeframe as rf
from rdeframe import models
from rdeframe.testing.varying import hard_varying_escapes
from tests.support import varying_families as families

TURN = np.array([[0.0, -1], [1, 0]])


def within(work):
    """A solver that gives up, and so warns, beyond this much work."""
    return rf.get_solver("chebyshev", max_pieces=work)


def holds(found, poles):
    return len(found.times) == len(poles) and ((found.lower <= poles) & (poles <= found.upper)).all()


@pytest.mark.parametrize("family", families.FAMILIES)
def test_a_slice_of_the_sweep(family):
    for seed in range(2):
        verdict = families.judged(family(np.random.default_rng([families.FAMILIES.index(family), seed])), scan=20)
        assert verdict.fault is None
        assert family in families.ILL_CONDITIONED or not verdict.is_unsure


@pytest.mark.parametrize("case", hard_varying_escapes(), ids=lambda case: case.name)
def test_the_kits_hard_cases_are_decided(case):
    result = rf.solve(case.problem)[0]
    assert result.lower <= case.truth <= result.upper <= result.lower + 1e-10 or result.lower == 4 < case.truth


@pytest.mark.parametrize("backward", [False, True])
def test_thousands_of_jumps_an_ulp_from_their_breakpoints(backward):
    """y' = v + y² with v = w² turns arctan(y/w) at the speed w."""
    step, speeds = 0.002, np.random.default_rng(0).uniform(0.1, 0.5, 2000)
    y, breakpoints = 0.0, step * np.arange(1, 2001)
    for w in speeds[::-1] if backward else speeds:
        y = w * math.tan(math.atan(y / w) + w * step)
    if backward:
        system = models.risk_sensitive(
            0, 0, 1, lambda t: speeds[int(t / step)] ** 2, 1, theta=1, horizon=4, breakpoints=breakpoints
        )
    else:
        system = rf.TimeVaryingSystem(lambda t: [[0, -1], [speeds[int(t / step)] ** 2, 0]], breakpoints=breakpoints)
    path = rf.trajectory(system, 0.0, 4, solver=within(5000))
    assert abs(path.states - y) <= path.error < 1e-9


@pytest.mark.parametrize("shape", [np.floor, lambda t: np.abs(t % 2 - 1)])
def test_undeclared_jumps_and_kinks_are_located_and_not_bisected(shape):
    calls = []

    def matrix_at(times):
        calls.extend(times)
        return shape(times * 3)[:, None, None] * TURN

    path = rf.trajectory(rf.TimeVaryingSystem(matrix_at, vectorized=True), 0.0, 10 / 3, through_poles=True)
    assert abs(path.states - np.tan(shape(np.arange(10) + 0.5).sum() / 3)) <= path.error < 1e-10
    assert len(calls) < 2000


def test_the_shift_adds_no_kinks():
    def matrix_at(t):
        first, second = -1 + math.sin(10 * t) / 2, -1 + math.cos(10 * t) / 2
        return [[0, -1, 0, 0], [1e-4, 0, 0, 0], [1, 0, first, 0], [1, 0, 0, second]]

    result = rf.escape_time(rf.TimeVaryingSystem(matrix_at), np.zeros(3))
    assert result.lower <= 50 * np.pi <= result.upper < result.lower + 1e-7


@pytest.mark.parametrize("stiffness", [1e3, 1e7, 1e13])
def test_the_work_hardly_grows_with_the_stiffness(stiffness):
    system = rf.TimeVaryingSystem(lambda t: [[0, -1], [1 + stiffness * math.tan(t), -stiffness]])
    times = np.linspace(0, 1, 11)
    path = rf.trajectory(system, 0.0, times, solver=within(1500))
    assert (np.abs(path.states - np.tan(times)) <= path.error).all()
    assert path.error.max() < 1e-12
    assert path.log_det == pytest.approx(np.log(np.cos(times)), abs=1e-13)


def test_a_heat_equations_regulator_takes_few_steps():
    """With A = a(t)L, Q = a(t)I and R = I/a(t), each mode of L follows p' = 1 + 2λp − p² in the time ∫a dt."""
    order, times = 20, np.linspace(0, 1, 11)
    laplacian = (order + 1) ** 2 * (np.eye(order, k=1) + np.eye(order, k=-1) - 2 * np.eye(order))
    model = models.regulator(
        lambda t: (1 + t) * laplacian, np.eye(order), lambda t: 1 + t, lambda t: 1 / (1 + t), horizon=1
    )
    found = model.solve(times, solver=within(400))  # Explicit pieces would number 1,300.
    waves = np.pi * np.arange(1, order + 1) / (order + 1)
    rates, modes = (2 * (order + 1) * np.sin(waves / 2)) ** 2, np.sin(np.outer(np.arange(1, order + 1), waves))
    tanh = np.tanh(np.outer(1.5 - times - times**2 / 2, np.hypot(rates, 1)))
    truth = modes * (tanh / (np.hypot(rates, 1) + rates * tanh))[:, None] @ modes.T * (2 / (order + 1))
    assert (np.abs(found.P - truth).max(axis=(1, 2)) <= found.error).all()
    assert found.error.max() < 1e-12


def test_a_stiff_system_escapes_where_its_equilibrium_folds():
    """y' = s(t − 1 + y²) is Airy's equation, and 2.338... is the first zero of Ai(−x)."""
    result = rf.escape_time(rf.TimeVaryingSystem(lambda t: [[0, -1e9], [1e9 * (t - 1), 0]]), 0.0, horizon=2)
    assert result.lower <= 1 + 2.338107410459767e-6 <= result.upper < result.lower + 1e-12


def test_implicit_steps_do_not_follow_a_solution_that_repels():
    """y = 0 repels only from 0.699 to 0.701, but by a factor of exp(1333)."""
    brief = rf.TimeVaryingSystem(lambda t: [[0, -1], [1, 1e12 * (1e-6 - (t - 0.7) ** 2)]])
    assert 0.699 < rf.escape_time(brief, 0.0, horizon=2).time < 0.6992
    with pytest.warns(rf.AccuracyWarning, match="rounding errors"):
        path = rf.trajectory(rf.TimeVaryingSystem(lambda t: [[0, -1], [1 - 1e7 * math.tan(t), 1e7]]), 0.0, 1.0)
    assert np.isnan(path.states)


def test_cheap_control_along_a_turning_direction():
    """As R → 0, P → (I − bbᵀ)·p for b = (cos t, sin t). With A = 0 and Q = I, p' = p² − 1."""
    model = models.regulator(np.zeros((2, 2)), lambda t: [math.cos(t), math.sin(t)], 1, 1e-8, horizon=2)
    path = rf.trajectory(model, None, 2.0, rtol=1e-4, solver=within(5000))
    assert path.states == pytest.approx(np.diag([0, math.tanh(2)]), abs=3e-4)


@pytest.mark.parametrize("horizon", [1.0, 1.4])
def test_a_large_nilpotent_matrix(horizon):
    """The frame is (x·u + p·v, p·u + x·v), for constant u and v' = −u/c."""
    c, s0 = math.sqrt(1 - 0.97**2), math.atanh(0.97)

    def matrix_at(t):
        x, p = math.cosh(s0 + t / c), math.sinh(s0 + t / c)
        return np.array([[-x * p, x * x], [-p * p, x * p]]) / c

    path = rf.trajectory(rf.TimeVaryingSystem(matrix_at), np.inf, horizon, solver=within(5000))
    slope, ratio = math.tanh(s0 + horizon / c), -1 / 0.97 - horizon / c
    assert path.escape.status == "beyond-horizon"
    assert abs(path.states - (slope + ratio) / (1 + slope * ratio)) <= path.error < 1e-6


def test_errors_are_carried_through_the_poles():
    """J = sin t·exp(sin 2t/2 − t) decays, so each pole is known exp(2π) times less well than the last."""
    field = models.jacobi_field(lambda t: 1 + 4 * math.sin(2 * t) - 4 * math.sin(t) ** 4)
    with pytest.warns(rf.AccuracyWarning, match="listed only up to"):
        found = rf.find_poles(field, None, 30)
    assert len(found.times) >= 3
    assert holds(found, np.pi * np.arange(1, found.complete_to // np.pi + 1))
    with pytest.warns(rf.AccuracyWarning, match="nothing is known"):
        path = rf.trajectory(field, None, [1, 30], through_poles=True)
    assert path.poles == pytest.approx(found.times)
    assert np.isnan(path.states).tolist() == [False, True]


def test_a_warning_counts_from_the_start():
    field = models.jacobi_field(lambda t: 6 / math.cosh(t - 20) ** 2 - 1)
    with pytest.warns(rf.AccuracyWarning, match=r"nothing is known from 3\d\.\d+ after the start"):
        path = rf.trajectory(field, 1.0, [10, 40], through_poles=True)
    assert path.poles == pytest.approx([20], abs=1e-12)


def test_multiplicities():
    found = rf.find_poles(models.jacobi_field(lambda t: np.diag([4.0, 1, 1])), None, 7)
    assert holds(found, np.pi / 2 * np.arange(1, 5))
    assert (found.multiplicities.tolist(), found.complete_to) == ([1, 3, 1, 3], 7)
    flat = rf.find_poles(rf.TimeVaryingSystem(lambda t: [[0, 3 * (t - 1) ** 2], [0, 0]]), -1.0, 3)  # U = (1 − t)³.
    assert holds(flat, [1])
    assert flat.multiplicities.tolist() == [3]


@pytest.mark.parametrize("order", [1, 2])
def test_poles_on_the_ends_of_pieces_are_listed_once(order):
    system = rf.TimeVaryingSystem(lambda t: np.kron(np.pi * TURN, np.eye(order)), order, breakpoints=np.arange(16) / 2)
    found = rf.find_poles(system, np.zeros((order, order)), 7.5)
    assert holds(found, np.arange(8) + 0.5)
    assert (found.multiplicities == order).all()


def test_a_pole_that_is_only_touched_is_not_claimed():
    system = rf.TimeVaryingSystem(lambda t: TURN * np.pi / 2 * (1 if t < 1 else -1), breakpoints=[1])
    with pytest.warns(rf.AccuracyWarning, match="too close to singular"):
        assert rf.escape_time(system, 0.0, horizon=2).lower == pytest.approx(1)


def test_many_poles_and_a_batch():
    found = rf.find_poles(rf.TimeVaryingSystem(lambda t: 2 * t * TURN), np.tan([0.0, 1.0]), 20)
    for own, angle in zip(found, [0, 1], strict=True):
        assert holds(own, np.sqrt(np.arange(np.pi / 2 - angle, 400, np.pi)))


def test_an_eigenvalue_by_the_number_of_poles():
    """With s = t², u'' + p·u = 0 in s has the eigenvalues (nπ)²."""
    found = rf.critical_parameter(
        lambda p: rf.TimeVaryingSystem(lambda t: [[0, 2 * t], [-2 * t * p, 0]]), (50, 120), np.inf, horizon=1, pole=3
    )
    assert abs(found.value - 9 * np.pi**2) <= found.error < 1e-8


@pytest.mark.parametrize("weight", [1e14, 1e30, np.inf])
def test_huge_and_infinite_terminal_weights(weight):
    """P⁻¹ is the Gramian of a chain of integrators, with entries ±τ^(i+j+1)/((i + j + 1)·i!·j!)."""
    model, powers = models.regulator(lambda t: np.eye(4, k=-1), np.eye(4, 1), 0, 1, horizon=2), np.arange(4)
    start = rf.Subspace(np.eye(8, 4, -4)) if weight == np.inf else weight * np.eye(4)
    column = (-2.0) ** powers / [1, 1, 2, 6]
    gramian = 2 * np.outer(column, column) / (powers[:, None] + powers + 1)
    path = rf.trajectory(model, start, 2.0)
    assert path.states == pytest.approx(np.linalg.inv(gramian), rel=1e-9)
    assert (path.states == path.states.T).all()


def test_a_start_that_never_leaves_infinity():
    for coupling in ([[1, 0], [0, 0]], [[-1, 0], [0, 0]]):
        system = rf.TimeVaryingSystem(lambda t, g=coupling: np.kron([[0, 1], [0, 0]], g), 2)
        with pytest.raises(rf.InputError, match="does not leave"):
            rf.escape_time(system, rf.Subspace(np.eye(4, 2, -2)), horizon=1)


def test_noisy_coefficients_widen_the_bracket():
    result = rf.escape_time(rf.TimeVaryingSystem(lambda t: np.float32([[0, -1], [t * t, 0]])), 0.0, horizon=3)
    assert result.lower <= 2.003147359426885 <= result.upper < result.lower + 1e-4
