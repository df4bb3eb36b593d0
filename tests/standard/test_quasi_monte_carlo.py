from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import combinations
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdeframe as rf
from rdeframe.paths import Fate, FlowMotion, minors
from rdeframe_standard.array_rqmc.look_ahead import Leaping, LookAhead
from rdeframe_standard.array_rqmc.pole_bounds import PoleBounds
from rdeframe_standard.sampling.coordinates import Coordinates
from tests.support.reference import MEANS, OTHER_MEANS, mean_of, rotations, rotations_mean

QMC = "quasi-monte-carlo"
SHAPES = st.sampled_from([(2, 1), (3, 1), (3, 2), (4, 2), (6, 3)])


@pytest.mark.parametrize("name", OTHER_MEANS)
def test_auto_picks_it_beyond_scalars_for_three_digits(name):
    case, result = MEANS[name], mean_of(name, rng=0)
    assert (result.solver, result.converged) == (QMC, True)
    assert result.error <= 1e-3 * result.time
    assert abs(result.time - case["mean"]) <= 2 * np.hypot(result.error, case.get("standard_error", 0))
    assert abs(result.std - case.get("std", result.std)) <= 2 * result.std_error


@pytest.mark.parametrize("rate", [1e-9, 1e-2, 1.0])
def test_any_rate_any_starting_mode_and_batches(rate):
    angles = np.array([0.0, 1.0])
    result = rf.mean_escape_time(rotations(rate), np.tan(angles), mode=[0.3, 0.7], solver=QMC, rtol=3e-3, rng=0)
    truth = 0.3 * rotations_mean(angles, rate) + 0.7 * rotations_mean(-angles, rate)
    assert (np.abs(result.time - truth) <= 2 * result.error).all()


@pytest.mark.parametrize("generator", [[[-2, 1, 1], [0.5, -1, 0.5], [3, 0, -3]], [[-2, 1, 1], [1, -1, 0], [0, 0, 0]]])
def test_several_modes_agree_with_collocation(generator):
    system = rf.SwitchedSystem([*rotations().modes, rf.RiccatiSystem.scalar(1, 1, 2)], generator=generator)
    result, truth = (rf.mean_escape_time(system, 0.0, solver=solver, rng=0) for solver in (QMC, "collocation"))
    assert abs(result.time - truth.time) <= 2 * result.error
    assert abs(result.std - truth.std) <= 2 * result.std_error


def test_a_state_too_large_for_minors():
    speeds = np.diag([1.0, 0.5, 0.5, 0.25, 0.25])
    modes = [rf.RiccatiSystem.from_blocks(0 * speeds, -s * speeds, s * speeds, 0 * speeds) for s in (1, -1)]
    result = rf.mean_escape_time(rf.SwitchedSystem(modes, rate=0.25), np.zeros((5, 5)), rtol=0.02, rng=0)
    assert abs(result.time - rotations_mean(0.0, 0.25)) <= 2 * result.error


def test_the_same_paths_give_a_far_smaller_error_than_independent_ones():
    even, plain = (mean_of("spirals", solver=rf.get_solver(name, paths=2**16), rng=0) for name in (QMC, "monte-carlo"))
    assert even.paths == plain.paths
    assert even.error < plain.error / 5


def test_results_do_not_depend_on_the_executor():
    solver = rf.get_solver(QMC, paths=2**17 + 2**13)
    alone = mean_of("spirals", solver=solver, rng=1)
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, get_context("spawn"))):
        with pool:
            shared = mean_of("spirals", solver=solver, rng=1, executor=pool)
        assert (shared.time, shared.error, shared.std) == (alone.time, alone.error, alone.std)


def test_budgets_and_cut_off_paths():
    with pytest.warns(rf.AccuracyWarning, match="budget ended"):
        result = mean_of("spirals", solver=rf.get_solver(QMC, max_paths=20_000), rtol=1e-6, rng=0)
    assert result.paths <= 20_000
    assert abs(result.time - MEANS["spirals"]["mean"]) <= 2 * result.error
    with pytest.warns(rf.AccuracyWarning, match="cut off"):
        result = mean_of("paper-rate-10", solver=rf.get_solver(QMC, max_switches=30), rng=0)
    assert np.isnan(result.time)
    assert 2.5 < result.lower < 3.2


@given(SHAPES, st.integers(0, 10**6))
def test_minors_are_determinants(shape, seed):
    frame = np.random.default_rng(seed).normal(size=shape)
    expected = [np.linalg.det(frame[list(rows)]) for rows in combinations(range(shape[0]), shape[1])]
    np.testing.assert_allclose(minors(frame[..., None])[:, 0], expected, atol=1e-12)


@pytest.mark.parametrize(("order", "k"), [(2, 1), (3, 1), (3, 2), (4, 2), (6, 3)])
def test_bounds_on_poles_hold_and_are_sharp(order, k):
    rng = np.random.default_rng(order * k)
    units = 8.0 ** rng.integers(-2, 3, order)
    mode = rf.RiccatiSystem(rng.normal(size=(order, order)) * units[:, None] / units, k)
    states = rng.normal(size=(500, order - k, k)) * units[k:, None] / units[:k]
    coordinates = Coordinates.of(rf.SwitchedSystem([mode]))
    bounds = PoleBounds.of([-mode.matrix, mode.matrix], coordinates, np.array([1.0, 2.0]))
    lower, upper = bounds(coordinates(np.concatenate([states[:9], states])), np.repeat([0, 1], [9, 500]))[:, 9:]
    poles = rf.escape_time(mode, states, horizon=2.0)
    assert ((lower <= poles.lower) & (poles.lower <= upper)).all()
    assert np.mean((upper < poles.time + 1e-3)[poles.time < 1.9]) > 0.9
    motion = FlowMotion(rf.SwitchedSystem([mode, mode], rate=4))
    look_ahead, durations = LookAhead(motion), rng.exponential(1, 500)
    paths = motion.start(states).noted(pole_free=look_ahead.bounds(coordinates(states), np.zeros(500, int))[0])
    ours, flows = (own.advance(0, paths, durations) for own in (Leaping.over(motion, look_ahead), motion))
    goes_on = flows.has(Fate.GOES_ON)
    np.testing.assert_array_equal(ours.fates, flows.fates)
    np.testing.assert_allclose(ours.spent, flows.spent, rtol=1e-10)
    np.testing.assert_allclose(ours.after.states[goes_on], flows.after.states[goes_on], rtol=1e-8)
