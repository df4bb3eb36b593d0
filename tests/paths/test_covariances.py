"""The motion of a filter's covariance, against mpmath, closed forms and the general motion."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

import rdeframe as rf
from rdeframe.flow import Flow, Passage
from rdeframe.paths import Draws, Endings, Fate, Guarded, direct_motion, motion_for, reduced, roots, run
from rdeframe.paths.covariance import CovarianceMotion
from rdeframe.paths.limited import LimitedMotion
from tests.support.filter_oracle import correlation_error
from tests.support.filter_paths import FAMILIES, exactly, modes_of, moved, passage_fault, problem_of, state_error

CHAIN = np.eye(3, k=1), np.diag([0, 0, 1.0]), np.eye(1, 3)
AXIS = np.eye(2, k=1), np.diag([0, 1.0]), 2 * np.eye(1, 2)
OTHER_AXIS = np.array([[0, 1], [-1, -0.25]]), np.diag([0, 3.0]), np.eye(1, 2)


def side_by_side(*plants):
    return [block_diag(*parts) for parts in zip(*plants, strict=True)]


def ended(motion, start, count=60, horizon=8.0):
    """With a fixed number of stays drawn for each path beforehand, so that motions can be compared path by path."""
    rng, endings = np.random.default_rng(0), Endings(count)
    uniforms = rng.random((2, count, 200))

    class Shared(Draws):
        def stays(self, mode, paths):
            return self.system.stay_laws[mode].times_at(-np.log(uniforms[0, paths.rows, paths.notes["n"]])), paths

        def successors(self, mode, paths):
            chances, own = self.system.jump_probabilities[mode].cumsum(), uniforms[1, paths.rows, paths.notes["n"]]
            return chances.searchsorted(own), paths.noted(n=paths.notes["n"] + 1)

    paths = motion.start(np.tile(start, (count, 1, 1))).noted(n=np.zeros(count, dtype=int))
    run(motion, Shared(motion.system, rng), paths, 0, horizon=horizon, observers=[endings], seeks_traps=False)
    return endings


def assert_same_ends(problem):
    truth = ended(LimitedMotion(problem.system, limits=problem.limits), problem.states[0])
    assert truth.has(Fate.ESCAPED).mean() > 0.05
    assert not truth.is_cut_off.any()
    [(_, smaller)] = reduced(problem)
    for own in {id(each): each for each in (problem, smaller)}.values():
        found = ended(pickle.loads(pickle.dumps(motion_for(own, horizon=0.0))), own.states[0])
        np.testing.assert_array_equal(found.reached, truth.reached)
        np.testing.assert_allclose(found.clocks, truth.clocks, rtol=1e-9)
    return smaller


@pytest.fixture
def steps(monkeypatch):
    """Counts the steps that paths take."""
    counted, step = [], roots.Step.__call__
    monkeypatch.setattr(roots.Step, "__call__", lambda self, own: counted.append(own.shape[2]) or step(self, own))
    return counted


@pytest.mark.parametrize("family", FAMILIES)
def test_a_structured_filter_has_its_states_and_passages(family):
    assert state_error(family, 1) < 1e-10
    assert passage_fault(family, 1) is None


def test_a_huge_unobserved_part_does_not_leak_into_the_rest():
    assert state_error(FAMILIES[0], 15) < 1e-11


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 16), st.floats(0, 4), st.floats(0, 4))
def test_two_stays_in_a_mode_are_one(seed, order, first, second):
    rng = np.random.default_rng(seed)
    a, b, c = (rng.normal(size=(order, order)) / order**0.5 for _ in range(3))
    motion, mode = direct_motion(problem_of(modes_of(a, b @ b.T, c), np.eye(order), [rf.Limit.trace(1e99)])), seed % 2
    whole, halves = (
        moved(motion, np.eye(order), [(mode, t) for t in ts]) for ts in ([first + second], [first, second])
    )
    assert correlation_error(halves[-1], whole[-1]) < 1e-10


@pytest.mark.parametrize("stiffness", [1.0, 1e8])
def test_a_long_or_stiff_stay_takes_few_steps(stiffness, steps):
    """Three integrators, and a state that follows the first."""
    a, w, c = side_by_side(CHAIN, (-stiffness, 1.0, 0.0))
    a[3, 0] = stiffness
    modes, stays = modes_of(a, w, c), [(1, 1e5 / 3), (0, 7.1)]
    found = moved(CovarianceMotion(rf.SwitchedSystem(modes, rate=1)), np.eye(4), stays)
    assert len(steps) < 2 * np.log2(1e5 * stiffness)
    assert correlation_error(found[:, :3, :3], exactly(modes_of(*CHAIN), np.eye(3), stays)) < 1e-9


def test_a_state_that_follows_a_huge_one_keeps_its_distance():
    """The sensor sees only the follower, so all then depends on a direction that is tiny beside the rest."""
    a, w, _ = side_by_side(CHAIN, (-1 / 64, 1.0, 0.0))
    a[3, 0] = 1 / 64
    modes, stays = modes_of(a, w, np.eye(4)[3:]), [(1, 3e4), (0, 0.3), (0, 5.0)]
    found = moved(CovarianceMotion(rf.SwitchedSystem(modes, rate=1)), np.eye(4), stays)
    assert correlation_error(found, exactly(modes, np.eye(4), stays)) < 1e-10


def test_a_long_stay_finds_its_crossing_in_few_steps(steps):
    """P₀₀ = 1 + t² + t³/3."""
    motion = direct_motion(problem_of(modes_of(*AXIS), np.eye(2), [rf.Limit.entry(0, 0, 1 + 9e12 + 9e18)]))
    stay = motion.advance(1, motion.start(np.eye(2)[None]), np.array([1e9]))
    assert stay.spent[0] == pytest.approx(3e6, rel=1e-11)
    assert len(steps) < 30


@pytest.mark.parametrize("excess", [-1e-8, 1e-8])
@pytest.mark.parametrize("peak", [1, 40])
def test_a_brief_crossing_is_found_and_a_near_miss_is_none(peak, excess):
    """Y₀₀ = exp(2gt)·sin² t peaks where tan t = −1/g."""
    g, start = 1 / 64, np.diag([0, 1.0])
    time = peak * np.pi - np.arctan(1 / g)
    limit = rf.Limit.entry(0, 0, np.exp(2 * g * time) * np.sin(time) ** 2 * (1 - excess))
    motion = direct_motion(problem_of(modes_of(np.array([[g, 1], [-1, g]]), 0 * start, start), start, [limit]))
    stay = motion.advance(1, motion.start(start[None]), np.array([time + 2]))
    assert stay.fates[0] == (Fate.ESCAPED if excess > 0 else Fate.GOES_ON)
    assert stay.spent[0] == pytest.approx(time - 1e-4 if excess > 0 else time + 2, abs=1e-6)


@pytest.mark.parametrize(
    ("limits", "order"),
    [
        ([rf.Limit.trace(14)], 4),
        ([rf.Limit.eigenvalue(6)], 4),
        ([rf.Limit.entry(2, 2, 3), rf.Limit.entry(0, 1, 1.5), rf.Limit.entry(0, 0, 0.71)], 2),
        ([rf.Limit.linear(np.eye(6) + np.eye(6, k=2), 14)], 6),
    ],
    ids=str,
)
def test_channels_end_where_the_whole_state_does(limits, order):
    problem = problem_of(modes_of(*side_by_side(AXIS, AXIS, OTHER_AXIS)), np.eye(6), limits)
    assert assert_same_ends(problem).system.k == order


def test_a_part_that_moves_may_have_the_other_sign():
    """Behind a change of coordinates, one variance is at rest and the other falls from its start."""
    turn, back = np.array([[1.0, 1], [1, 2]]), np.array([[2.0, -1], [-1, 1]])
    modes = [modes_of(turn @ np.diag([0, -rate]) @ back, np.zeros((2, 2)), np.eye(2))[1] for rate in (1, 0.125)]
    assert_same_ends(problem_of(modes, turn @ turn.T, [rf.Limit.trace(2.5)]))


def test_threads_share_a_motion():
    system, options = rf.SwitchedSystem(modes_of(*AXIS), rate=1), {"limit": rf.Limit.trace(9), "horizon": 5, "rng": 0}
    alone = rf.escape_probability(system, np.eye(2), **options)
    with ThreadPoolExecutor(3) as pool:
        assert rf.escape_probability(system, np.eye(2), executor=pool, **options).value == alone.value


def test_a_negative_covariance_and_a_crossing_while_the_sensor_works():
    a, w, c = side_by_side(AXIS, (0.1, 1.0, 0.0))
    a[2, 0] = 0.5
    modes = [rf.RiccatiSystem.from_blocks(-a.T, -on * c.T @ c, -w, a) for on in (1, 0)]
    assert_same_ends(problem_of(modes, -np.eye(3), [rf.Limit.trace(-40), rf.Limit.eigenvalue(-30)]))


@pytest.mark.parametrize("timing", [{"gaps": 0.7}, {"gaps": 0.5, "discrete": True}])
def test_sampled_channels_end_where_the_whole_state_does(timing):
    a, w, c = side_by_side(AXIS, AXIS, OTHER_AXIS)
    a = np.eye(6) + a / 2 if "discrete" in timing else a
    system = rf.models.sampled_filter(a, c, w, 1, arrival=0.6, **timing)
    problem = rf.MeanProblem(system, np.eye(6)[None], np.array([1.0, 0]), limits=(rf.Limit.trace(40.1),))
    assert assert_same_ends(problem).system.k == 4


@pytest.mark.parametrize("timing", [{"gaps": 1}, {"discrete": True}])
def test_whole_numbers_land_exactly_on_a_limit(timing):
    """Nothing arrives. The discrete traces are 2, 5, 11 and 22; the continuous one is 2 + 2t + t² + t³/3."""
    a, level = (np.eye(2) + AXIS[0], 22) if "discrete" in timing else (AXIS[0], 26)
    system = rf.models.sampled_filter(a, AXIS[2], 1, 1, arrival=0, start=1, **timing)
    found = rf.sample_escape_times(system, None, 2, limit=rf.Limit.trace(level), horizon=5)
    np.testing.assert_allclose(found.times, 3, rtol=1e-13)


def test_only_an_ill_conditioned_covariance_has_companions():
    """The sensor misses a growing direction only by the rounding of C."""
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    hidden = modes_of(turn @ np.diag([1, -1]) @ turn.T, np.eye(2), turn.T[1:])
    assert isinstance(motion_for(problem_of(hidden, np.eye(2), [rf.Limit.trace(1e40)])), Guarded)
    assert not isinstance(motion_for(problem_of(modes_of(*AXIS), np.eye(2), [rf.Limit.trace(25)])), Guarded)


@pytest.mark.parametrize(
    "equation",
    [(1, 0, 1), (-2, 1, -3), (1, 0, -1), (-1, 0, 1), (0, 0, 1), (1, 2, 0), (1, -2, 0), (3, 0, 0), (0, 1, -1)],
)
def test_a_scalar_takes_the_integral_of_its_slowness_to_a_level(equation):
    a, b, c = equation
    flow, starts = Flow.of(rf.RiccatiSystem.scalar(a, b, c)), np.array([-3, -0.4, 1e-12, 0.3, 1 + 1e-9, 7])
    rests = np.roots([c, b, a])
    for level in -2.0, 0.25, 1.0, 5.0:
        found = Passage(flow, [rf.Limit.entry(0, 0, level)]).look_ahead(starts[:, None, None], np.full(6, 1e20))
        for y, time, reached in zip(starts, *found, strict=True):
            is_barred = ((rests.imag == 0) & ((rests.real - y) * (rests.real - level) <= 0)).any()
            if is_barred or (a + b * y + c * y * y) * (level - y) < 0:
                assert (time, reached) == (1e20, -1)
            else:
                cuts = [y, *(y + (level - y) * 10.0 ** np.arange(-12, 0, 3)), level]
                with mp.workdps(25):
                    truth = float(mp.quad(lambda x: 1 / (a + b * x + c * x * x), cuts))
                assert (time, reached) == (pytest.approx(truth, rel=1e-12), 0)


def test_whole_paths_take_little_memory_beside_their_states():
    system = rf.SwitchedSystem(modes_of(*side_by_side(AXIS, OTHER_AXIS)), rate=0.1)
    rf.sample_paths(system, np.eye(4), [1.0], rng=0)
    tracemalloc.start()
    found = rf.sample_paths(system, np.eye(4), np.linspace(0.1, 4, 20), paths=10_000, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(found.states).all()
    assert peak < 1.5 * found.states.nbytes
