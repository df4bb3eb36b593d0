"""Stays that are made in several modes at once, and by a ladder: against each mode's own flow, and exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import rdeframe as rf
from rdeframe.flow import Flow, lanes
from rdeframe.flow.ladder import Ladder
from rdeframe.paths import Draws, Endings, FlowMotion, Guarded, run
from tests.support.plant_oracle import TrueOrbit, game_matrix
from tests.support.structured_plants import FAMILIES
from tests.support.switched_plants import first_pole


def symmetric(rng, *shape):
    normal = rng.normal(size=shape)
    return (normal + normal.mT) / 2


def hamiltonian(rng, k):
    """With indefinite weights, in units that are far apart."""
    a, units = rng.normal(size=(k, k)), 4.0 ** rng.integers(-3, 4, k)
    axes = np.append(units, 1 / units)
    return np.block([[-a, symmetric(rng, k, k)], [symmetric(rng, k, k), a.T]]) * axes[:, None] / axes


def assert_same_stays(flows, states, durations, modes, kind=Flow):
    together = kind.together([kind(flow.matrix, flow.k) for flow in flows]).advance(states, durations, modes)
    for mode, span in lanes.spans(modes):
        alone = flows[mode].advance(states[span], durations[span])
        np.testing.assert_allclose(together.time[span], alone.time, rtol=1e-9)
        lasted = np.isnan(alone.time)
        ours, theirs = (own[lasted] / flows[mode].tables.state_unit for own in (together.states[span], alone.states))
        assert (together.lower[span] == durations[span])[lasted].all()
        assert (np.abs(ours - theirs).max(axis=(1, 2)) <= 1e-10 * (1 + np.abs(theirs).max(axis=(1, 2))) ** 2).all()
    return together


def random_stays(rng, flows, count, is_symmetric):
    modes, shape = np.sort(rng.integers(len(flows), size=count)), flows[0].tables.state_unit.shape
    states = symmetric(rng, count, *shape) if is_symmetric else rng.normal(size=(count, *shape))
    states *= 10.0 ** rng.uniform(-3, 1, (count, 1, 1)) * np.array([flow.tables.state_unit for flow in flows])[modes]
    return (
        (states + states.mT) / 2 if is_symmetric else states,
        rng.exponential(1, count) * (rng.random(count) < 0.95),
        modes,
    )


@settings(max_examples=12)
@given(st.sampled_from([2, 3, 5]), st.integers(0, 10**6))
def test_a_ladder_agrees_with_the_flows_whatever_the_signs(k, seed):
    rng = np.random.default_rng(seed)
    flows = [Flow(hamiltonian(rng, k), k) for _ in range(3)]
    states = assert_same_stays(flows, *random_stays(rng, flows, 300, True)).states
    assert np.array_equal(states, states.mT, equal_nan=True)


@pytest.mark.parametrize(("order", "k"), [(2, 1), (3, 1), (5, 2), (7, 4), (36, 18)])
def test_modes_without_symmetry_step_together(order, k):
    rng = np.random.default_rng(order)
    flows = [Flow(rng.normal(size=(order, order)) * 2.0**mode, k) for mode in range(-2, 2)]
    assert_same_stays(flows, *random_stays(rng, flows, 2000 // order, False))


@pytest.mark.parametrize("seed", range(4))
def test_the_envelopes_hold_between_the_rungs(seed):
    ladder = Ladder(hamiltonian(rng := np.random.default_rng(seed), 3)[None], 3)
    rungs, matrix = ladder.rungs(1e3), ladder.series[0, :, 1].reshape(6, 6)
    values, vectors = np.linalg.eig(matrix)
    for rung in range(1, min(rungs.highest[0], 40) + 1):
        times = rng.uniform(0, rungs.lengths[rung], 50)
        tops = ((vectors[:3] * np.exp(times[:, None, None] * values)) @ np.linalg.inv(vectors)).real
        feedback = np.linalg.solve(tops[..., :3], tops[..., 3:])
        for sign, barrier in zip((1, -1), rungs.barriers[..., rung].transpose(2, 0, 1), strict=True):
            assert np.linalg.eigvalsh(np.linalg.inv(barrier) - sign * feedback).min() > 0


@pytest.mark.parametrize("family", FAMILIES)
def test_structured_games_against_exact_arithmetic(family):
    """From a start without the plant's structure, since keeping that is the work of `motion_for`."""
    plant = family(rng := np.random.default_rng(0))
    k, matrix = len(plant.a), game_matrix(plant, 4.0)
    start, durations = np.eye(k) / 8 + 1 / 16, rng.uniform(0, 4, 6)
    found = Flow.together([Flow(matrix.astype(float), k)]).advance(
        start[None].repeat(6, 0), durations, np.zeros(6, int)
    )
    orbit = TrueOrbit(matrix, np.vstack([np.eye(k), start]), Fraction(4))
    pole = first_pole(orbit, 4.0)
    np.testing.assert_allclose(found.time, np.where(durations > pole, pole, np.nan), atol=1e-6)
    for state, duration in zip(found.states[durations < pole], durations[durations < pole], strict=True):
        truth = orbit.state(duration)[0]  # The error of its frame is magnified by the square of its size.
        assert np.abs(state - truth).max() <= 2e-14 * (1 + np.abs(truth).max()) ** 2


def test_a_pair_of_poles_or_a_double_one_is_not_passed():
    """Y = I·tan t has det U = cos² t, and the second system has poles 10⁻⁴ apart."""
    speeds = [np.diag([1.0, fast]) for fast in (1.0, 1.0001)]
    flows = [Flow(np.block([[0 * own, -own], [own, 0 * own]]), 2) for own in speeds]
    found = Flow.together(flows).advance(np.zeros((2, 2, 2)), np.array([np.pi, 1e6]), np.arange(2))
    np.testing.assert_allclose(found.time, [np.pi / 2, np.pi / 2.0002], rtol=1e-12)


@pytest.mark.parametrize("stiffness", [1.0, 2.0**15, 2.0**30])
def test_a_long_or_stiff_stay_takes_a_few_steps(stiffness):
    """y' = s(1 − y²) beside y' = 1 − 3y + y²/4."""
    q, a, s = np.diag([stiffness, 1]), np.diag([0, -1.5]), np.diag([stiffness, -0.25])
    times = np.array([0.3, 1.7, 1e3])
    ladder = Ladder(np.block([[-a, s], [q, a]])[None], 2)
    ladder.max_steps = 8
    states, left = ladder.climb(np.zeros((3, 2, 2)), times, np.zeros(3, int))
    low, high = 6 - np.sqrt(32), 6 + np.sqrt(32)
    slow = -np.expm1(-np.sqrt(8) * times) * low / (1 - low / high * np.exp(-np.sqrt(8) * times))
    assert not left.any()
    np.testing.assert_allclose(states.diagonal(axis1=1, axis2=2).T, [np.tanh(stiffness * times), slow], rtol=1e-13)


def test_a_large_state_near_its_attractor_needs_no_general_flow(monkeypatch):
    """Ten masses whose actuators just hold a disturbance. The truth is from short steps by SciPy's exponential."""
    springs, one = 2 * np.eye(10) - np.eye(10, k=1) - np.eye(10, k=-1), np.eye(10)
    a, reach = np.block([[0 * one, one], [-springs, -springs / 10]]), np.zeros(20)
    reach[[10, 15, 19]] = 1, -1 / 16, 1
    matrix = np.block([[-a, np.diag(reach)], [np.diag(np.repeat([1.0, 0.0], 10)), a.T]])
    step, truth = expm(matrix / 4), np.zeros((20, 20))
    for _ in range(4 * 80):
        frame = step[:, :20] + step[:, 20:] @ truth
        truth = np.linalg.solve(frame[:20].T, frame[20:].T)
    monkeypatch.delattr(Flow, "advance")
    found = Flow.together([Flow(matrix, 20)]).advance(np.zeros((1, 20, 20)), np.array([80.0]), np.zeros(1, int))
    assert np.abs(found.states[0] - truth).max() <= 1e-9 * np.abs(truth).max()


def test_no_path_is_moved_from_starts_that_are_trapped(monkeypatch):
    modes = [
        rf.RiccatiSystem.from_blocks(-np.eye(2, k=1).T, on * np.diag([1, 0]), np.diag([0, 1]), np.eye(2, k=1))
        for on in (1, 0)
    ]
    system, start = rf.SwitchedSystem(modes, rate=1), np.ones((2, 2))
    monkeypatch.delattr(Draws, "stays")
    assert rf.mean_escape_time(system, start, rng=0).time == np.inf
    assert rf.escape_probability(system, start, horizon=5.0, rtol=0.1, rng=0).value == 0


def test_elimination_on_lanes_exchanges_where_it_must():
    frames = np.random.default_rng(0).normal(size=(300, 9, 4))
    frames[::3, 0, 0] *= 1e-14
    expected = frames[:, 4:] @ np.linalg.inv(frames[:, :4])
    np.testing.assert_allclose(lanes.to_stack(lanes.quotient(lanes.to_lanes(frames))), expected, rtol=1e-8)


@pytest.mark.parametrize("guarded", [False, True])
def test_many_equal_modes_are_one_mode(guarded):
    mode, start = rf.RiccatiSystem(hamiltonian(np.random.default_rng(1), 3), 3), np.zeros((3, 3))
    pole = rf.escape_time(mode, start).time
    system = rf.SwitchedSystem([mode] * 20, generator=(np.ones((20, 20)) - 20 * np.eye(20)) / (4 * pole))
    motion, endings = Guarded(FlowMotion(system)) if guarded else FlowMotion(system), Endings(200)
    run(
        motion,
        Draws(system, np.random.default_rng(0)),
        motion.start(start[None].repeat(200, 0)),
        0,
        observers=[endings],
    )
    np.testing.assert_allclose(endings.times, pole, rtol=1e-11)
