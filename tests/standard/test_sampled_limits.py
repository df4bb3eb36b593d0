"""Limits under switching, in the samplers."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rdeframe as rf
from rdeframe import Limit
from rdeframe.paths import is_held
from rdeframe_standard import MonteCarlo, QuasiMonteCarlo

SAMPLERS = ["monte-carlo", "quasi-monte-carlo", "splitting"]
scalar = rf.RiccatiSystem.scalar
OUTAGES = [[-0.25, 0.25], [1, -1]]
P0 = np.array([[5.0, 3, 1], [3, 2, 1], [1, 1, 2]])


def kalman(a, w, g):
    a = np.array(a, float)
    return rf.RiccatiSystem.from_blocks(-a.T, np.array(g, float), np.array(w, float), a)


def hidden_filter(**switching):
    """P = y·P0, where y is the variance of `scalar_filter`."""
    information = np.linalg.inv(P0).round()
    return rf.SwitchedSystem([kalman(np.eye(3) / 2, P0, g * information) for g in (1, 0)], **switching)


def scalar_filter(**switching):
    return rf.SwitchedSystem([scalar(1, 1, -1), scalar(1, 1, 0)], **switching)


def tracker(gains=(4, 0), axes=1, **switching):
    a, w, g = (np.kron(np.eye(axes), each) for each in ([[0, 1], [0, 0]], np.diag([0, 1]), np.diag([1, 0])))
    return rf.SwitchedSystem([kalman(a, w, gain * g) for gain in gains], **switching)


def drifting(speeds, **switching):
    """A vector whose entries both move at each speed."""
    return rf.SwitchedSystem([rf.RiccatiSystem([[0, 0, 0], [v, 0, 0], [v, 0, 0]], 1) for v in speeds], **switching)


def assert_near(value, error, truth, slack=0.0):
    assert np.all(np.abs(value - np.asarray(truth)) <= 2 * error + slack), (value, error, truth)


@pytest.mark.parametrize("solver", SAMPLERS)
def test_two_ends_and_their_shares(solver):
    system = drifting([1.2, -0.8, 0.2], generator=[[-1, 0, 1], [0, -1, 1], [1, 1, -2]])
    limits = [Limit.entry(0, 0, 0), Limit.linear([1, 1], 6)]
    found = rf.mean_escape_time(system, [1, 1], limit=limits, rtol=0.02, rng=1, solver=solver)
    assert found.converged
    assert_near(found.time, found.error, 3.980114737586782)  # From the backward equation.
    assert_near(found.by_limit, found.by_limit_error, [0.22779402439588234, 0.7722059756041176, 0])
    assert found.by_limit_error.max() < 0.02


def test_a_matrix_filter_that_hides_a_scalar_one():
    system = hidden_filter(generator=OUTAGES)
    found = rf.mean_escape_time(system, P0, limit=Limit.trace(180), rtol=0.04, rng=1)
    assert found.converged
    assert_near(found.time, found.error, 36.90170785660641)  # From the scalar's backward equation.


def test_a_tracker_with_outages():
    system = tracker(axes=2, generator=[[-0.2, 0.2], [1, -1]])
    found = rf.mean_escape_time(system, np.eye(4), limit=Limit.trace(25), rtol=0.05, rng=1)
    assert_near(found.time, found.error, 43.557, slack=0.13)  # An independent simulation, to ±0.066.


def test_a_navigator_on_a_mission():
    a = np.zeros((12, 12))
    a[:3, 3:6] = a[3:6, 9:] = np.eye(3)
    a[3:6, 6:9], a[9:, 9:] = [[0, -9.81, 0], [9.81, 0, 0.5], [0, -0.5, 0]], -np.eye(3) / 300
    noise, fixes = np.diag(np.repeat([0, 1e-4, 1e-9, 1e-8], 3)), np.diag(np.repeat([0.25, 0, 0, 0], 3))
    system = rf.SwitchedSystem(
        [kalman(a, noise, fixes), kalman(a, noise, 0 * a)], generator=[[-1 / 60, 1 / 60], [0.05, -0.05]]
    )
    start, limit = np.diag(np.repeat([1, 1e-2, 1e-6, 1e-5], 3)), Limit.entry(0, 0, 100)
    found = rf.escape_probability(
        system, start, horizon=600, limit=limit, atol=0.06, rng=1, solver=MonteCarlo(paths=300)
    )
    assert_near(found.value, found.error, 0.26958)  # An independent simulation, to ±0.0014.


@pytest.mark.parametrize("clock", ["equation", "calendar"])
@pytest.mark.slow
def test_probabilities_agree_with_the_scalar_transform(clock):
    shared = {"horizon": [2, 5], "clock": clock}
    truth = rf.escape_probability(scalar_filter(generator=OUTAGES), 1, limit=10, atol=1e-4, solver="laplace", **shared)
    limits = [Limit.trace(-1), Limit.trace(90)]
    found = rf.escape_probability(hidden_filter(generator=OUTAGES), P0, limit=limits, atol=0.02, rng=1, **shared)
    assert_near(found.value, found.error, truth.value)
    assert_near(found.by_limit, found.by_limit_error, np.outer(truth.value, [0, 1, 0]))


@pytest.mark.parametrize("clock", ["equation", "calendar"])
@pytest.mark.slow
def test_splitting_finds_rare_passages_and_their_shares(clock):
    switching, shared = {"generator": [[-1, 1], [1, -1]]}, {"horizon": 24, "clock": clock}
    walk = rf.SwitchedSystem([scalar(1, 0, 0), scalar(-1, 0, 0)], **switching)
    truth = rf.escape_probability(walk, 0, limit=[-20, 21], rtol=1e-3, solver="laplace", **shared)
    limits = [Limit.entry(0, 0, -20), Limit.entry(1, 0, 21)]
    found = rf.escape_probability(drifting([1, -1], **switching), [0, 0], limit=limits, rtol=0.2, rng=1, **shared)
    assert (found.solver, found.converged, truth.value < 1e-5) == ("splitting", True, True)
    assert_near(found.value, found.error, truth.value)
    assert_near(found.by_limit, found.by_limit_error, truth.by_limit)
    assert found.by_limit_error.max() < 0.3 * truth.value


def test_equal_modes_agree_with_one_equation_for_a_batch():
    mode = rf.RiccatiSystem.from_blocks(np.zeros((2, 2)), -np.diag([2.0, 0]), np.diag([2.0, 1]), np.zeros((2, 2)))
    starts = np.array([np.diag([0.0, 0]), np.diag([0, 4.5]), np.diag([-3, 5.5]), np.diag([-30, 0.0])])
    system, limits = rf.SwitchedSystem([mode, mode], rate=3), [Limit.entry(1, 1, 5), Limit.entry(0, 0, -1)]
    truth = rf.escape_time(mode, starts, limit=limits)
    assert truth.reached.tolist() == [2, 0, 1, 1]
    samples = rf.sample_escape_times(system, starts, 8, limit=limits, rng=1)
    np.testing.assert_allclose(samples.times, truth.time[:, None].repeat(8, axis=1), rtol=1e-9)
    assert (samples.reached == truth.reached[:, None]).all()
    means = rf.mean_escape_time(system, starts[1:3], limit=limits, rng=1, solver="monte-carlo")
    assert_near(means.time, means.error, truth.time[1:3])
    assert_near(means.by_limit, means.by_limit_error, np.eye(3)[:2])


def test_whole_paths_end_at_the_limit():
    system, limit = tracker(rate=0.5), Limit.trace(10)
    paths = rf.sample_paths(system, np.eye(2), np.linspace(0, 6, 61), paths=50, limit=limit, rng=1)
    escaped = np.isfinite(paths.escapes)
    assert 0 < escaped.sum() < 50
    assert paths.reached.tolist() == np.where(escaped, 0, -1).tolist()
    traces = limit.quantity(paths.states)
    assert np.nanmax(traces) < 10
    assert (np.isnan(traces) == (paths.times > paths.escapes[:, None])).all()


def test_a_schedule_is_exact():
    system = drifting([2, -1], holding=[1.0, 1.0])  # It passes 0, 2, 1, 3, 2 and 4, or 0 and −1.
    found = rf.mean_escape_time(
        system, [0, 0], mode=[0.25, 0.75], limit=[Limit.entry(0, 0, 3.5), Limit.entry(1, 0, -0.5)]
    )
    assert found.time == pytest.approx(0.25 * 4.75 + 0.75 * 0.5, rel=1e-10)
    assert found.by_limit.tolist() == [0.25, 0.75, 0]


@pytest.mark.parametrize("solver", SAMPLERS)
@pytest.mark.parametrize("is_scalar", [True, False])
def test_other_holding_times(solver, is_scalar):
    """It rises for uniform times and rests for one. By the renewal function, a rise of one has e − 1 rests."""
    holding = [stats.uniform(0, 1), 1.0]
    system = rf.SwitchedSystem([scalar(1, 0, 0), scalar(0, 0, 0)], holding=holding)
    system, start = (system, 0) if is_scalar else (drifting([1, 0], holding=holding), [0, 0])
    found = rf.mean_escape_time(system, start, limit=Limit.entry(0, 0, 1), rtol=0.02, rng=1, solver=solver)
    assert found.converged
    assert_near(found.time, found.error, math.e)


@pytest.mark.parametrize("solver", SAMPLERS)
@pytest.mark.parametrize("limit", [Limit.trace(20), Limit.eigenvalue(20), Limit.entry(0, 1, -20), Limit.trace(0.05)])
def test_a_filter_that_always_has_a_sensor_never_reaches_a_far_limit(solver, limit):
    assert rf.mean_escape_time(tracker((4, 1), rate=1), np.eye(2), limit=limit, solver=solver).time == math.inf


def test_stable_vectors_never_reach_a_far_limit():
    modes = [rf.RiccatiSystem([[0, 0, 0], [v, -1, 0.5], [0, -0.5, -1]], 1) for v in (1, -1)]
    found = rf.escape_probability(rf.SwitchedSystem(modes, rate=1), [0, 0], limit=Limit.entry(0, 0, 5))
    assert (found.value, found.error, found.by_limit.tolist()) == (0, 0, [0, 0])


def test_a_rare_failure_that_leaves_the_limit_behind_makes_the_mean_infinite():
    system = tracker((4, 2, 0), generator=[[-1, 1, 0], [1, -1 - 1e-9, 1e-9], [0, 0, 0]])
    assert rf.mean_escape_time(system, 50 * np.eye(2), limit=Limit.trace(5), rng=1).time == math.inf


@pytest.mark.parametrize(
    "solver", [MonteCarlo(max_switches=100, paths=64), QuasiMonteCarlo(max_switches=100, paths=64)]
)
def test_a_limit_beyond_the_longest_outage_gives_no_finite_mean(solver):
    system = tracker(holding=[stats.uniform(5, 1), stats.uniform(0, 1)])
    with pytest.warns(rf.AccuracyWarning, match="may be infinite"):
        found = rf.mean_escape_time(system, np.eye(2), limit=Limit.trace(100), rng=1, solver=solver)
    assert math.isnan(found.time)
    assert np.isnan(found.by_limit).all()


def test_scalars_with_bounded_outages_never_reach_a_far_limit():
    system = scalar_filter(holding=[stats.uniform(5, 1), stats.uniform(0, 1)])
    assert rf.mean_escape_time(system, 1, limit=100, rng=1).time == math.inf


def test_a_scalar_that_may_drift_away_gives_no_finite_mean():
    """Nearly every path reaches the level at once, and the others fall for ever."""
    system = rf.SwitchedSystem([scalar(1, 0, 0), scalar(-2, 0, 0)], holding=[stats.gamma(2), stats.gamma(2)])
    with warnings.catch_warnings(action="ignore"):
        found = rf.mean_escape_time(system, 0, limit=1e-3, rng=1, solver=MonteCarlo(paths=100, max_switches=100))
    assert not math.isfinite(found.time)


@pytest.mark.parametrize("is_scalar", [True, False])
def test_a_limit_ends_an_outage_with_a_heavy_tail(is_scalar):
    holding = [stats.expon(scale=4), stats.pareto(0.8)]
    given = (scalar_filter(holding=holding), 1) if is_scalar else (tracker(holding=holding), np.eye(2))
    assert rf.mean_escape_time(*given, limit=Limit.trace(20), rtol=0.05, rng=1, solver="monte-carlo").converged


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([1, -1]), st.floats(-2, 2))
def test_no_path_leaves_a_state_that_is_held(seed, sign, log_level):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(6, 2, 2))
    squares, level = sign * roots @ roots.mT, sign * 10**log_level
    a = rng.normal(size=(2, 2)) - np.eye(2)
    system = rf.SwitchedSystem([kalman(a, squares[0], squares[1]), kalman(a, squares[2], squares[3])], rate=1)
    starts = squares[4] * np.geomspace(1e-2, 10, 4)[:, None, None]
    for limit in Limit.trace(level), Limit.eigenvalue(level), Limit.linear(roots[5], level):
        states = starts[is_held(system, [limit], starts, 0)].repeat(16, axis=0)
        for mode in system.modes * 4 if len(states) else ():
            moved = rf.flow.Passage(rf.flow.Flow.of(mode), [limit]).advance(
                states, rng.exponential(size=len(states)) ** 2
            )
            assert (moved.reached == -1).all()
            states = moved.states


def test_a_threshold_stays_a_pole_for_the_samplers():
    class Watching(MonteCarlo):
        supports = MonteCarlo.supports

        def compute(self, problem):
            seen.append(len(problem.limits))
            return super().compute(problem)

    neuron, seen = rf.models.Neuron([-1, 1], rate=1, threshold=3), []
    for limit in None, 2.5:
        rf.mean_escape_time(neuron, limit=limit, rng=1, solver=Watching(paths=100), rtol=1)
    assert seen == [0, 2]
