"""Whole paths: an observer of the simulator that notes the state and the mode at given times."""

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe_standard.switched.sampling.motion import Motion, Stay
from rdeframe_standard.switched.sampling.paths import Group, PathStarts, simulate


def whole_paths(problem: rf.PathProblem, motion: Motion, max_switches: int) -> rf.SamplePaths:
    """Simulate the problem's paths, and record them at its times."""
    system, times, horizon = problem.system, problem.times, float(problem.times[-1])
    states = np.full((problem.count, len(times), *system.state_shape), np.nan)
    modes = np.full((problem.count, len(times)), -1)

    def record(mode: int, group: Group, stay: Stay) -> None:
        first, last = np.searchsorted(times, group.now), np.searchsorted(times, group.now + _known_for(stay))
        last[stay.lower >= horizon - group.now] = len(times)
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
