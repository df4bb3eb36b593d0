"""The public engine, as a sampler's author uses it."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import rdeframe as rf
from rdeframe.paths import (
    Draws,
    Endings,
    Fate,
    FlowMotion,
    Frames,
    Guarded,
    Paths,
    Propagator,
    Restarts,
    Snapshots,
    Total,
    run,
)
from rdeframe.paths.scalar import ScalarMotion

S = rf.RiccatiSystem.scalar
TURNING = rf.SwitchedSystem([S(1, 0, 1)] * 3, rate=4)  # y = tan t on every path.
STOPPING = {"flow": FlowMotion, "scalar": ScalarMotion, "guarded": lambda system: Guarded(FlowMotion(system))}


def ended(motion, y0, count=8, observers=(), **limits):
    endings, paths = Endings(count), motion.start(np.full((count, 1, 1), y0))
    run(motion, Draws(motion.system, np.random.default_rng(0)), paths, 0, observers=[endings, *observers], **limits)
    return endings


@pytest.mark.parametrize("make", STOPPING.values(), ids=STOPPING)
@pytest.mark.parametrize(
    ("system", "limits", "fate", "clock"),
    [
        (TURNING, {}, Fate.ESCAPED, np.pi / 2),
        (TURNING, {"horizon": 1.5}, Fate.AT_HORIZON, 1.5),
        (rf.SwitchedSystem([S(1, 0, 1)]), {}, Fate.ESCAPED, np.pi / 2),
        (rf.SwitchedSystem([S(1, 0, 1)]), {"horizon": 1.5}, Fate.AT_HORIZON, 1.5),
        (rf.SwitchedSystem([S(-1, 0, 1)]), {}, Fate.TRAPPED, 0.0),
        (rf.SwitchedSystem([S(-1, 0, 1), S(-4, 0, 1)], holding=0.5), {}, Fate.TRAPPED, 16.0),
        (rf.SwitchedSystem(TURNING.modes, holding=0.25), {"max_rounds": 3}, Fate.OUT_OF_WORK, 0.75),
    ],
)
def test_each_path_is_told_its_fate(make, system, limits, fate, clock):
    endings = ended(pickle.loads(pickle.dumps(make(system))), 0.0, **limits)
    assert endings.has(fate).all()
    np.testing.assert_allclose(endings.clocks, clock)
    np.testing.assert_allclose(endings.times, {Fate.ESCAPED: clock, Fate.TRAPPED: np.inf}.get(fate, np.nan))


def test_companions_cut_a_path_off_within_the_stay_in_which_rounding_takes_over():
    """y' = y² − 2 from next to √2, which repels. Rounding has grown to 1e-4 after 9.7, and to the state after 13."""
    system = rf.SwitchedSystem([S(-2, 0, 1)] * 2, holding=30.0)
    endings = ended(Guarded(FlowMotion(system)), np.sqrt(2))
    assert endings.has(Fate.OUT_OF_PRECISION).all()
    assert 3 < endings.clocks.min() <= endings.clocks.max() < 9.7


@pytest.mark.parametrize("make", STOPPING.values(), ids=STOPPING)
def test_snapshots_hold_each_time_once(make):
    motion, times, seen = make(TURNING), np.array([0, 0.3, 0.3, 1.0, 1.25]), np.zeros((8, 5))

    def record(mode, columns, stay):
        np.add.at(seen, (stay.after.rows, columns), 1 + motion.decode(stay.after.states)[:, 0, 0])

    ended(motion, 0.0, observers=[Snapshots(motion, times, record)], horizon=1.25, seeks_traps=False)
    np.testing.assert_allclose(seen, np.tile(1 + np.tan(times), (8, 1)))


@pytest.mark.parametrize("motion", [Frames(TURNING), Restarts(ScalarMotion(TURNING), None)], ids=["frames", "restarts"])
def test_totals_travel_with_their_paths_through_poles(motion):
    poles = np.zeros(8)

    def note(mode, paths, stay):
        poles[paths.rows] = stay.after.notes[Total.POLES]

    assert ended(motion, 0.0, observers=[note], horizon=20.0).has(Fate.AT_HORIZON).all()
    assert (poles == 6).all()  # π/2, …, 11π/2.


def test_weights_and_a_selection_keep_an_expectation():
    """Stays are drawn at half the rate and paths are doubled. No switch before the pole has the chance exp(−π/2)."""
    system, found = rf.SwitchedSystem([S(1, 0, 1), S()], generator=[[-1, 1], [0, 0]]), []

    class Slow(Draws):
        def stays(self, mode, paths):
            durations = 2 * self.rng.standard_exponential(paths.size)
            return durations, paths.changed(weights=paths.weights * 2 * np.exp(-durations / 2))

    def doubled(groups):
        copies = {mode: paths.only(np.arange(paths.size).repeat(2)) for mode, paths in groups.items()}
        return {mode: paths.changed(weights=paths.weights / 2) for mode, paths in copies.items()}

    motion = FlowMotion(system)
    paths = motion.start(np.zeros((20_000, 1, 1))).changed(weights=np.full(20_000, 1 / 20_000))
    observers = [lambda mode, paths, stay: found.append(stay.after.weights @ stay.has(Fate.ESCAPED))]
    run(motion, Slow(system, np.random.default_rng(0)), paths, 0, select=doubled, observers=observers)
    assert sum(found) == pytest.approx(np.exp(-np.pi / 2), rel=0.03)


@given(st.lists(st.integers(0, 5), max_size=30))
def test_paths_keep_their_notes_when_they_are_grouped_and_joined(modes):
    modes, rows = np.array(modes, dtype=np.intp), np.arange(len(modes))
    groups = Paths(rows, 2.0 * rows, 3.0 * rows[:, None], 4.0 * rows).noted(mode=modes).by_mode(modes)
    assert list(groups) == sorted(set(modes.tolist()))
    for mode, paths in groups.items():
        assert (paths.notes["mode"] == mode).all()
        np.testing.assert_array_equal(paths.rows, rows[modes == mode])
    if groups:
        whole = Paths.joined(list(groups.values()))
        np.testing.assert_array_equal(
            [whole.clocks, whole.states[:, 0], whole.weights], np.outer([2, 3, 4], whole.rows)
        )


@given(st.integers(2, 6), st.integers(0, 10**6), st.floats(1e-6, 1))
def test_the_propagator_agrees_with_scipy(order, seed, fraction):
    rng = np.random.default_rng(seed)
    matrix, frames = rng.normal(size=(order, order)), rng.normal(size=(order, 1, 1))
    own = Propagator(matrix, 1, np.ones(order))
    step = own.length * fraction
    truth = expm(matrix * step) @ frames[..., 0] * np.exp(-own.shift * step)
    for moved in own.moved(frames, np.array([fraction])), own.terms(frames, np.array([fraction])).sum(axis=0):
        np.testing.assert_allclose(moved[..., 0], truth, atol=1e-13)
    for level, (leap, log) in zip(range(5), own.doublings(fraction), strict=False):
        truth = expm(own.matrix * step * 2**level)
        np.testing.assert_allclose(leap * np.exp(log), truth, atol=1e-12 * np.abs(truth).max())
