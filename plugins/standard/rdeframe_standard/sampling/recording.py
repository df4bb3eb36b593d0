"""Whole paths: the state and the mode at given times."""

import numpy as np

import rdeframe as rf
from rdeframe.checks import Indices
from rdeframe.paths import (
    Draws,
    Endings,
    Fate,
    Frames,
    Guarded,
    Motion,
    Observer,
    Paths,
    Restarts,
    Snapshots,
    Stay,
    run,
)
from rdeframe_standard.sampling.independent import PathStarts

_ENTRIES = 2**17  # Tuning: of the states that are followed at once, so that they take little memory beside the result.


@np.errstate(all="ignore")
def whole_paths(problem: rf.PathProblem, stopping: Motion, max_switches: int) -> rf.SamplePaths:
    """Simulate the problem's paths, and record them at its times. The motion `stopping` ends paths at their escapes."""
    system, times, count, rng = problem.system, problem.times, problem.count, np.random.default_rng(problem.seed)
    starts = PathStarts.drawn(np.broadcast_to(problem.states, (count, *system.state_shape)), problem.weights, rng)
    motion, horizon = _passing_motion(problem, max_switches) if problem.through_poles else (stopping, float(times[-1]))
    states, modes = np.full((count, len(times), *system.state_shape), np.nan), np.full((count, len(times)), -1)
    lower = np.full(count, horizon)

    def record(mode: int, columns: Indices, stay: Stay) -> None:
        rows, values = stay.after.rows, motion.decode(stay.after.states)
        states[rows, columns], modes[rows, columns] = values, mode
        lost = stay.is_cut_off | (np.isinf(values).any(axis=(1, 2)) & stay.has(Fate.GOES_ON))
        np.minimum.at(lower, rows[lost], np.append(0.0, times)[columns[lost]])

    endings = firsts = Endings(count)
    observers: list[Observer] = [endings, Snapshots(motion, times, record)]
    if problem.through_poles:
        observers.append(firsts := _FirstPoles(stopping, stopping.start(starts.states.copy())))
    draws, size = Draws(system, rng), _ENTRIES // problem.states.size + 1
    for first in range(0, count, size):
        paths, entered = motion.start(starts.states[first : first + size].copy()), starts.modes[first : first + size]
        paths, rounds = paths.changed(rows=first + paths.rows), max_switches + 1
        run(motion, draws, paths, entered, horizon=horizon, max_rounds=rounds, observers=observers, seeks_traps=False)
    lower = np.min([lower, endings.lower, np.where(firsts.is_cut_off, firsts.clocks, np.inf)], axis=0)
    states[times > lower[:, None]], modes[times > lower[:, None]] = np.nan, -1
    escapes = np.where(firsts.has(Fate.ESCAPED) & (firsts.clocks <= lower), firsts.clocks, np.nan)
    reached = np.where(np.isnan(escapes), -1, firsts.reached) if problem.limits else None
    return rf.SamplePaths(
        times=times, states=states, modes=modes, escapes=escapes, lower=lower, reached=reached, seed=problem.seed
    )


def _passing_motion(problem: rf.PathProblem, max_switches: int) -> tuple[Motion, float]:
    """A motion that goes on through poles, and how far to run it. Frames may take as many steps as switches."""
    if restarts := Restarts.of(problem, problem.reset):
        return restarts, float(problem.times[-1])
    frames = Frames(problem.system, counts=False)
    return Guarded(frames), min(
        float(problem.times[-1]), max_switches * min(map(frames.stride, range(len(problem.weights))))
    )


class _FirstPoles(Endings):
    """An observer that takes paths of its own through the stays that it sees, until they end."""

    def __init__(self, motion: Motion, paths: Paths) -> None:
        super().__init__(paths.size)
        self._motion, self._paths = motion, paths

    def __call__(self, mode: int, paths: Paths, stay: Stay) -> None:
        if len(chosen := self.has(Fate.GOES_ON)[paths.rows].nonzero()[0]):
            rows = paths.rows[chosen]
            own = self._motion.advance(mode, self._paths.only(rows), stay.spent[chosen])
            if stay.switched is not None:
                successors = np.broadcast_to(stay.successors, paths.size)[chosen]
                switched = stay.switched[chosen] & own.has(Fate.GOES_ON)
                own = self._motion.switch(mode, Stay(own.fates, own.spent, own.after, successors, switched))
            self.fates[rows], self.clocks[rows] = own.fates, paths.clocks[chosen] + own.spent
            self._paths.states[rows] = own.after.states
