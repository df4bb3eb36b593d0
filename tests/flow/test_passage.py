"""Motion up to a limit, against closed forms and against exponentials on a fine grid."""

import math

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import rdeframe as rf
from rdeframe.flow import OUT_OF_PRECISION, Flow, Passage, frames_of, states_of
from rdeframe.systems import Limit
from tests.support import structured_plants

CIRCLE = rf.RiccatiSystem([[0, 0, 0], [0, 0, 1], [0, -1, 0]])  # From (0, 1), Y = (sin t, cos t).
TANGENT = rf.RiccatiSystem.scalar(1, 0, 1)


def advance(system, limits, start, duration):
    start = np.reshape(start, (1, *system.state_shape)).astype(float)
    return Passage(Flow.of(system), limits).advance(start, np.array([float(duration)]))


def random_case(kind, rng):
    a, b, c = rng.normal(size=(3, 3, 3))
    starts = rng.normal(size=(12, 3, 3))
    if kind in ("dense", "linear"):
        system = rf.RiccatiSystem.from_blocks(a, b * (kind == "dense"), c, rng.normal(size=(3, 3)))
        return system, starts / 3, [Limit.linear(rng.normal(size=(3, 3)), 3), Limit.entry(0, 1, -2)]
    a12 = b @ b.T if kind != "game" else b + b.T
    limits = [Limit.trace(6)] if kind == "filter" else [Limit.eigenvalue(3)]
    return rf.RiccatiSystem.from_blocks(-a.T, a12 / 4, c @ c.T, a), starts @ starts.mT / 4, limits


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["dense", "linear", "filter", "filter's eigenvalue", "game"])
def test_a_state_stops_at_the_first_crossing_on_a_fine_grid(kind, seed):
    system, starts, limits = random_case(kind, np.random.default_rng(seed))
    passage, tick, count = Passage(Flow.of(system), limits), 2e-3, 1000
    found = passage.advance(starts, np.full(len(starts), tick * count))
    step, states, first = expm(system.matrix * tick), starts, np.full(len(starts), np.nan)
    for n in range(count):
        frames = step @ frames_of(states)
        states = states_of(frames)
        has_ended = np.linalg.det(frames[:, :3]) <= 0
        for limit in limits:
            if limit.kind == "eigenvalue":
                has_ended |= (np.linalg.eigvalsh(states) > 3).sum(axis=1) != (np.linalg.eigvalsh(starts) > 3).sum(
                    axis=1
                )
            else:
                has_ended |= (limit.quantity(states) > limit.level) != (limit.quantity(starts) > limit.level)
        first[has_ended & np.isnan(first)] = (n + 0.5) * tick
    np.testing.assert_allclose(found.time, first, atol=tick / 2)
    np.testing.assert_allclose(found.states[np.isnan(first)], states[np.isnan(first)], rtol=1e-8, atol=1e-10)
    for index, limit in enumerate(limits):
        np.testing.assert_allclose(limit.quantity(found.states[found.reached == index]), limit.level, rtol=1e-9)


@pytest.mark.parametrize("depth", [1e-3, 1e-7, 1e-11])
def test_a_brief_crossing_is_a_hit_and_a_near_miss_is_none(depth):
    hit, miss = (advance(CIRCLE, [Limit.entry(0, 0, 1 + side * depth)], [0, 1], 20) for side in (-1, 1))
    assert hit.time == pytest.approx(math.asin(1 - depth), abs=1e-14 / math.sqrt(depth) + 1e-11)
    assert (hit.reached, miss.reached, miss.lower, miss.reason) == (0, -1, 20, "")


def test_a_tangency_is_undecided():
    found = advance(CIRCLE, [Limit.entry(0, 0, 1)], [0, 1], 20)
    assert (found.reason, found.reached) == (OUT_OF_PRECISION, -1)
    assert np.isnan(found.time)
    assert math.pi / 2 - 1e-5 < found.lower < math.pi / 2


@pytest.mark.parametrize(("level", "reached"), [(1e6, 0), (1e30, 0), (-1, 1)])
def test_a_pole_carries_y_through_every_level_on_its_way(level, reached):
    found = advance(TANGENT, [Limit.trace(level)], 0, 2)
    assert found.reached == reached
    assert found.time == pytest.approx(math.atan(level) if level > 0 else math.pi / 2, rel=1e-12)


@pytest.mark.parametrize("kind", ["linear", "eigenvalue"])
def test_a_pole_in_a_direction_that_the_limit_does_not_see(kind):
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    both = block_diag(turn, turn)
    matrix = both @ np.block([[np.zeros((2, 2)), np.diag([1, 0])], [np.diag([-1, 1]), np.zeros((2, 2))]]) @ both.T
    limit = (
        Limit.eigenvalue(5)
        if kind == "eigenvalue"
        else Limit.linear(np.outer(turn[1], turn[1]) * [[1, -1], [-1, 1]], 5)
    )
    found = advance(rf.RiccatiSystem(matrix, 2), [limit], np.zeros((2, 2)), 2)  # Y = turn·diag(−tan t, t)·turnᵀ
    assert (found.reached, found.time) == (1, pytest.approx(math.pi / 2, rel=1e-10))


def test_stiffness_and_a_long_rest_take_few_steps():
    system = rf.RiccatiSystem([[0, 0, 1e-3], [1e7, -1e7, 0], [0, 1e-3, 0]])  # y₀ is soon 1, and y₁ = tanh(t/1000).
    passage, starts = Passage(Flow.of(system), [Limit.entry(1, 0, 0.9)]), np.array([[[3.0], [0]], [[3], [2]]])
    found = passage.advance(starts, np.full(2, 1e8), max_steps=2000)
    assert found.time[0] == pytest.approx(1000 * math.atanh(0.9), rel=1e-6)
    assert found.states[1].ravel() == pytest.approx([1, 1])


def test_a_jump_has_reached_what_lies_between_its_ends():
    limits = [Limit.eigenvalue(2), Limit.trace(2.5)]
    passage = Passage(Flow(np.zeros((4, 4)), 2), limits)
    after = np.array([np.diag(each) for each in ([1, 1.2], [1.5, 1.5], [3, 3], [2, 0], [np.nan, 1])])
    assert passage.reached(np.tile(np.eye(2), (5, 1, 1)), after).tolist() == [-1, 1, 0, 0, -1]


def test_empty_batches_and_bad_durations():
    passage = Passage(Flow.of(TANGENT), [Limit.trace(1)])
    assert not len(passage.advance(np.empty((0, 1, 1)), np.empty(0)).time)
    assert passage.advance(np.zeros((1, 1, 1)), np.zeros(1)).states == 0
    with pytest.raises(rf.InputError, match="finite"):
        passage.advance(np.zeros((1, 1, 1)), np.array([np.inf]))


def test_a_pole_that_rounding_decides_is_undecided_with_limits_too():
    swing = rf.RiccatiSystem([[0, 0, -1, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 0]])  # U = (1 + cos t)/2
    found = advance(swing, [Limit.entry(2, 0, 1)], [0.5, 0, 0], 4)
    assert (found.reason, found.reached) == (OUT_OF_PRECISION, -1)
    assert 3 < found.lower < math.pi


@pytest.mark.filterwarnings("ignore::rdeframe.AccuracyWarning")
@pytest.mark.parametrize("family", structured_plants.FAMILIES)
def test_long_steps_of_a_filter_pass_no_limit(family):
    rng = np.random.default_rng(0)
    plant = family(rng)
    order, roots = len(plant.a), rng.normal(size=(3, *plant.a.shape))
    for gain in (0, 1):
        system = rf.RiccatiSystem.from_blocks(-plant.a, gain * plant.b @ plant.b.T, plant.c.T @ plant.c, plant.a.T)
        starts, times = roots @ roots.mT, np.geomspace(1e-3, 50, 200)
        path = rf.trajectory(system, starts, times)
        highest = np.linalg.eigvalsh(np.nan_to_num(path.states))[..., -1]
        for values, make in (np.trace(path.states, axis1=2, axis2=3), Limit.trace), (highest, Limit.eigenvalue):
            level = 1.2 * np.trace(starts, axis1=1, axis2=2).max() * rng.uniform(1, 20)
            safe = Passage(Flow.of(system), [make(level)]).look_ahead(starts, np.full(3, 50.0)).time
            assert (safe > 0).all()
            assert not ((times < safe[:, None]) & (values - order * path.error > level)).any()
