import itertools
import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import solve_discrete_are

import rdeframe as rf

STILL, FIX = rf.RiccatiSystem(np.zeros((2, 2))), [[1, 1], [0, 1]]
ARRIVES, IS_LOST = [[0.8, 0.8], [0.8, 2.05]], [[0.8, 0], [0.8, 1.25]]


def kick(size):
    return [[1, 0], [size, 1]]


def repeated(matrix, gaps, mode=STILL):
    return rf.SwitchedSystem([mode], holding=[gaps], transitions=[[1]], jumps={(0, 0): matrix})


COUNTER = repeated(kick(1), stats.expon(scale=0.5))  # A Poisson process.
FIXES = repeated(FIX, stats.expon(scale=0.5), rf.RiccatiSystem.scalar(1, 1, 0))


@pytest.mark.parametrize("solver", ["monte-carlo", "quasi-monte-carlo", "splitting"])
def test_a_count_takes_an_erlang_time(solver):
    found = rf.mean_escape_time(COUNTER, 0.0, limit=[-1.0, 3.5], rtol=0.02, solver=solver, rng=1)
    assert abs(found.time - 2) <= 1.5 * found.error
    assert found.by_limit == pytest.approx([0, 1, 0], abs=0.02)


def test_fixes_at_random_times_have_the_mean_of_a_collocation():
    found = rf.mean_escape_time(FIXES, 1.0, limit=10.0, rtol=0.02, rng=1)
    assert abs(found.time - 23.693717908184563) <= found.error


def test_a_covariance_has_no_pole_under_measurements():
    found = rf.escape_probability(FIXES, 1.0, rng=0)
    assert (found.value, found.error, rf.mean_escape_time(FIXES, 1.0).time) == (0, 0, math.inf)


def test_a_jump_can_carry_a_path_out_of_the_modes_trap():
    settles = rf.RiccatiSystem.scalar(0, -1, 1)  # It escapes from y > 1, in the time log(y / (y − 1)).
    system = rf.SwitchedSystem([settles] * 2, generator=[[-1, 1], [0, 0]], jumps={(0, 1): kick(2)})
    found = rf.mean_escape_time(system, 0.0, rtol=0.01, rng=0)
    assert abs(found.time - 1 - math.log(2)) <= 1.5 * found.error


@pytest.mark.parametrize("clock", ["equation", "calendar"])
def test_splitting_finds_a_rare_count(clock):
    found = rf.escape_probability(COUNTER, 0.0, limit=11.5, horizon=1, rtol=0.1, rng=0, clock=clock)
    assert found.solver == "splitting"
    assert abs(found.value - stats.poisson(2).sf(11)) <= 1.5 * found.error


@pytest.mark.parametrize("solver", ["monte-carlo", "splitting"])
@pytest.mark.parametrize("horizon", [6.0, 6.5, 6.999])
def test_lost_packets_match_all_their_paths(solver, horizon):
    truth = 0.0
    for losses in itertools.product([0, 1], repeat=6):
        states = itertools.accumulate(losses, lambda y, lost: 1 + 1.5625 * (y if lost else y / (1 + y)), initial=1.0)
        truth += (max(states) >= 12) * 0.4 ** sum(losses) * 0.6 ** (6 - sum(losses))
    jumps = {(i, j): (ARRIVES, IS_LOST)[j] for i in (0, 1) for j in (0, 1)}
    system = rf.SwitchedSystem([STILL] * 2, holding=1.0, transitions=[[0.6, 0.4]] * 2, jumps=jumps)
    found = rf.escape_probability(system, 1.0, limit=12.0, horizon=horizon, atol=0.01, solver=solver, rng=2)
    assert abs(found.value - truth) <= 1.5 * found.error


@pytest.mark.parametrize("solver", ["monte-carlo", "splitting"])
def test_the_calendar_clock_makes_the_jumps_in_reverse(solver):
    # Doubling and then adding gives 3; in reverse it gives 4, which takes both switches.
    generator = [[-1, 1, 0], [0, -1, 1], [0, 0, 0]]
    system = rf.SwitchedSystem([STILL] * 3, generator=generator, jumps={(0, 1): np.diag([1, 2]), (1, 2): kick(1)})
    found = rf.escape_probability(system, 1.0, limit=3.5, horizon=2, clock="calendar", solver=solver, rng=0)
    assert abs(found.value - stats.poisson(2).sf(1)) <= 1.5 * found.error
    assert rf.escape_probability(system, 1.0, limit=3.5, horizon=2, rng=0).value == 0


def test_at_a_jumps_own_time_the_state_is_the_one_after_it():
    times = [0, 0.1 - 1e-9, 0.1, 0.3, 0.7, 0.75, 100.0]
    assert rf.sample_paths(repeated(kick(1), 0.1), 0.0, times, paths=1).states.tolist() == [[0, 0, 1, 3, 7, 7, 1000]]


def test_a_jump_onto_a_limit_reaches_it():
    assert rf.mean_escape_time(repeated(kick(0.5), 1.0), 0.0, limit=2.0).time == pytest.approx(4)
    found = rf.sample_escape_times(repeated(kick(0.5), 1.0), 0.0, 3, limit=[-1.0, 2.0], horizon=4)
    assert (found.times.tolist(), found.reached.tolist()) == ([4] * 3, [1] * 3)


def test_a_landing_that_rounding_decides_is_not_sure():
    with pytest.warns(rf.AccuracyWarning):  # Ten times 0.1 is above 1, but its sum in doubles is below.
        assert np.isnan(rf.sample_escape_times(repeated(kick(0.1), 1.0), 0.0, 1, limit=1.0).times).all()


def test_a_jump_is_a_pole_only_where_it_makes_u_singular():
    system = repeated([[1, -1], [0, 1]], 1.0)  # 1/y falls by one.
    assert rf.mean_escape_time(system, 1.0).time == pytest.approx(1)
    assert rf.sample_paths(system, 0.4, [2, 3], paths=1).states[0] == pytest.approx([2, -2])
    with pytest.warns(rf.AccuracyWarning):
        assert np.isnan(rf.sample_escape_times(system, 1 + 2**-52, 1, horizon=5).times).all()
    matrix = np.block([[np.eye(2), -np.array([[1, 1], [0, 0]]) / 4], [np.zeros((2, 2)), np.eye(2)]])
    wide = repeated(matrix, 1.0, rf.RiccatiSystem(np.zeros((4, 4)), 2))
    assert rf.sample_escape_times(wide, [[1, 5], [3, 7]], 1).times.tolist() == [1]


def test_a_limit_above_a_ceiling_is_never_reached():
    found = rf.mean_escape_time(repeated(ARRIVES, stats.expon()), 1.0, limit=3.0)  # y ← 1 + 1.5625 y / (1 + y) < 2.6
    assert (found.time, found.converged) == (math.inf, True)


def test_a_start_at_infinity_meets_its_jumps():
    system = repeated(kick(1), 0.5, rf.RiccatiSystem.scalar(0, 0, -1))  # y = 1/t, and then 3 after the jump.
    assert rf.sample_paths(system, math.inf, [0.25, 0.5], paths=1).states[0] == pytest.approx([4, 3])


def test_an_executor_changes_no_sample():
    with ProcessPoolExecutor(1) as pool:
        found = rf.sample_escape_times(FIXES, 1.0, 50, limit=4.0, rng=3, executor=pool)
    assert found.times.tolist() == rf.sample_escape_times(FIXES, 1.0, 50, limit=4.0, rng=3).times.tolist()


def tracker(**sampling):
    return rf.models.sampled_filter([[0, 1], [0, 0]], [1, 0], np.diag([0, 1]), 1, start=0, **sampling)


def test_a_limit_just_above_a_sampled_filters_peak_is_never_reached():
    step, noise = np.array([[1, 1], [0, 1]]), np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    peak = solve_discrete_are(step.T, np.array([[1], [0]]), noise, 1)[0, 0]
    above, below = (rf.Limit.entry(0, 0, peak * factor) for factor in (1.01, 0.99))
    assert rf.mean_escape_time(tracker(gaps=1), limit=above).time == math.inf
    assert rf.mean_escape_time(tracker(gaps=1), limit=below).time < 10
    assert rf.mean_escape_time(tracker(gaps=1, arrival=0.9), limit=above, rtol=0.1, rng=0).time < 20


@pytest.mark.parametrize(("size", "is_trapped"), [(0.45, True), (0.47, False)])
def test_kicks_with_a_dwell_time_trap_a_scalar_up_to_a_size(size, is_trapped):
    # After the shortest stay, y' = y² − y has taken y to y / (y + e²(1 − y)). That map and a kick have a fixed point up
    # to the size tanh(1/2) = 0.462.
    system = repeated(kick(size), stats.uniform(2, 1e-3), rf.RiccatiSystem.scalar(0, -1, 1))
    assert (rf.mean_escape_time(system, 0.0, rtol=0.1, rng=0).time == math.inf) == is_trapped


@given(st.integers(0, 2**32))
def test_no_path_from_a_state_that_is_held_escapes(seed):
    rng = np.random.default_rng(seed)
    modes = [rf.RiccatiSystem.scalar(rng.normal(), -rng.exponential(3), rng.normal()) for _ in range(2)]
    laws = [(stats.expon(loc=0.5), stats.uniform(0, 1), 1.0)[rng.integers(3)] for _ in modes]
    system = rf.SwitchedSystem(modes, holding=laws, jumps={(0, 1): np.eye(2) + rng.normal(size=(2, 2)) / 3})
    limits, starts = (rf.Limit.trace(3),)[: rng.integers(2)], rng.normal(size=(8, 1, 1)) / 2
    starts = starts[rf.paths.is_held(system, limits, starts, 0)].repeat(20, axis=0)
    motion, endings = (
        rf.paths.direct_motion(rf.MeanProblem(system, starts, [1, 0], limits=limits)),
        rf.paths.Endings(len(starts)),
    )
    rf.paths.run(
        motion,
        rf.paths.Draws(system, rng),
        motion.start(starts),
        0,
        max_rounds=12,
        observers=[endings],
        seeks_traps=False,
    )
    assert not endings.has(rf.paths.Fate.ESCAPED).any()
