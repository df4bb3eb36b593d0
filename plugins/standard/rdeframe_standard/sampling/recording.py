"""Whole paths: an observer of the simulator that notes the state and the mode at given times."""

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import EPS, Floats
from rdeframe.paths.choice import passing_motion
from rdeframe.paths.engine import Group, Observer, PathStarts, simulate
from rdeframe.paths.frames import Frames
from rdeframe.paths.motion import Motion, Stay

# Tuning.
_PUSH = 64 * EPS  # More than the rounding of one stay.
_PARTED = 1e-4  # |ΔY| / (1 + |Y|²) in balanced units, from which a path and its pushed copy count as apart.


def whole_paths(problem: rf.PathProblem, motion: Motion, max_switches: int) -> rf.SamplePaths:
    """Simulate the problem's paths, and record them at its times. `motion` serves if they end at their poles."""
    if problem.through_poles:
        return _through_poles(problem, max_switches)
    return _recorded(problem, motion, float(problem.times[-1]), max_switches)


@np.errstate(all="ignore")
def _through_poles(problem: rf.PathProblem, max_switches: int) -> rf.SamplePaths:
    """Frames are cut off after as many steps as switches, and where a copy that is pushed at each stay parts."""
    motion, times = passing_motion(problem, problem.reset, counts=False), problem.times
    horizon, firsts, known = float(times[-1]), np.full(problem.count, np.nan), np.full(problem.count, np.inf)

    def note_first_poles(mode: int, group: Group, stay: Stay) -> None:
        own = (np.isnan(firsts) & np.isinf(known))[group.rows].nonzero()[0]
        if len(own):
            (rows, now, states), durations = group.only(own), stay.lower[own]
            plain = motion.up_to_pole(mode, states, durations)
            firsts[rows] = now + plain.time
            known[rows] = np.where(np.isnan(plain.time) & (plain.lower < durations), now + plain.lower, np.inf)

    if isinstance(motion, Frames):
        horizon = min(horizon, max_switches * min(map(motion.stride, range(len(problem.weights)))))
    found = _recorded(problem, motion, horizon, max_switches, note_first_poles)
    lower = np.minimum(known, horizon if found.lower is None else found.lower)
    if isinstance(motion, Frames):
        pushed = _recorded(problem, Frames(problem.system, counts=False, push=_PUSH), horizon, max_switches)
        units = motion.axes[motion.system.k :, None] / motion.axes[: motion.system.k]
        gap, size = (np.abs(own / units).max(axis=(2, 3)) for own in (pushed.states - found.states, found.states))
        lower = np.minimum(
            lower, np.where(gap > _PARTED * (1 + size**2), np.append(0.0, times[:-1]), np.inf).min(axis=1)
        )
    found.states[times > lower[:, None]], found.modes[times > lower[:, None]] = np.nan, -1
    return attrs.evolve(found, escapes=np.where(firsts <= lower, firsts, np.nan), lower=lower)


def _recorded(
    problem: rf.PathProblem, motion: Motion, horizon: float, max_switches: int, observer: Observer | None = None
) -> rf.SamplePaths:
    system, times = problem.system, problem.times
    states = np.full((problem.count, len(times), *system.state_shape), np.nan)
    modes = np.full((problem.count, len(times)), -1)

    def record(mode: int, group: Group, stay: Stay) -> None:
        if observer:
            observer(mode, group, stay)
        first, last = np.searchsorted(times, group.now), np.searchsorted(times, group.now + _known_for(stay))
        last[stay.lower >= horizon - group.now] = np.searchsorted(times, horizon, side="right")
        if not (counts := last - first).any():
            return
        paths = np.repeat(np.arange(len(counts)), counts)
        columns = np.arange(len(paths)) + np.repeat(last - np.cumsum(counts), counts)
        reached = motion.advance(mode, group.states[paths], times[columns] - group.now[paths])
        states[group.rows[paths], columns], modes[group.rows[paths], columns] = motion.decode(reached.states), mode

    rng = np.random.default_rng(problem.seed)
    starts = PathStarts.drawn(problem.states.repeat(problem.count, axis=0), problem.weights, rng)
    escapes, lower = simulate(system, starts, horizon, max_switches, rng, motion, record, stop_at_traps=False)
    escapes[np.isinf(escapes)] = np.nan
    states[times > escapes[:, None]] = np.nan
    return rf.SamplePaths(
        times=times, states=states, modes=modes, escapes=escapes, lower=np.minimum(lower, horizon), seed=problem.seed
    )


def _known_for(stay: Stay) -> Floats:
    return np.fmax(stay.lower, stay.time)
