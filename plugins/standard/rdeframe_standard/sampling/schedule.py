"""Fixed times and certain successors: a schedule, which has one path for each starting mode and needs no sample.

Only rounding is left as an error. It is measured by four companions, whose states and stays are pushed either way by
more than rounding at every switch.
"""

import math

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.paths.draws import Switching
from rdeframe.paths.engine import is_trap_check_due
from rdeframe.paths.motion import Motion
from rdeframe_standard.sampling.intervals import FLOW_ERROR

_PUSH = 1e-13  # Tuning. Relative.
_PUSHES, _STRETCHES = _PUSH * np.array([[0, 1, 1, -1, -1], [0, 1, -1, 1, -1]])


def is_scheduled(system: rf.SwitchedSystem, weights: Floats) -> bool:
    """Whether nothing is left to chance after the starting mode, in a system that is not Markov."""
    return not system.is_markov and all(
        len(set(system.stay_laws[mode].bounds)) == 1 and np.count_nonzero(system.jump_probabilities[mode]) <= 1
        for mode in np.flatnonzero(system.reachable[weights > 0].any(axis=0))
    )


def scheduled_escape(motion: Motion, state: Floats, mode: int, max_switches: int) -> tuple[float, float, float]:
    """The escape time, which is inf if it is shown to be and nan if it is unknown; its error; and a lower bound."""
    switching, (rows, k) = Switching.of(motion.system), state.shape
    direction = np.random.default_rng(0).uniform(0.25, 0.75, size=(max(rows, k),) * 2)
    direction = (direction + direction.T)[:rows, :k]  # So a symmetric Y stays symmetric.
    times, survived = np.full(len(_PUSHES), np.nan), np.zeros(len(_PUSHES))
    paths, states = np.arange(len(_PUSHES)), state[None].repeat(len(_PUSHES), axis=0)
    for switches in range(max_switches + 1):
        states = states + np.abs(states) * np.multiply.outer(_PUSHES[paths], direction)
        if is_trap_check_due(switches, max_switches) and motion.trapped(mode, states).all():
            times[paths] = math.inf
            break
        stays = motion.system.stay_laws[mode].bounds[0] * (1 + _STRETCHES[paths])
        successor = switching.only_successor(mode)
        end = motion.absorb(mode, states, math.inf) if successor is None else motion.advance(mode, states, stays)
        times[paths] = survived[paths] + end.time
        survived[paths] += np.fmax(end.lower, end.time)
        if successor is None or not (goes_on := end.lower >= stays).any():
            break
        mode, paths, states = successor, paths[goes_on], end.states[goes_on]
    if np.isinf(times).all():
        return math.inf, 0.0, math.inf
    time, lower = float(times[0]), float(survived.min()) * (1 - FLOW_ERROR)
    if not np.isfinite(times).all():
        return math.nan, math.nan, lower
    return time, float(np.abs(times - time).max()) + FLOW_ERROR * time, lower
