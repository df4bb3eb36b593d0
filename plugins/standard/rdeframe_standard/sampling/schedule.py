"""Fixed times and certain successors: a schedule, which has one path for each starting mode and needs no sample.

Only rounding is left as an error. It is measured by the companions of a guarded motion, and by two more paths, whose
stays are all a little longer or shorter.
"""

import math

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.paths import Draws, Fate, Motion, Paths, Stay
from rdeframe_standard.sampling.independent import PathStarts
from rdeframe_standard.sampling.statistics import FLOW_ERROR

_STRETCHES = 1 + np.array([0.0, 1e-13, -1e-13])  # Rounding model: more than that of a stay's length.


def is_scheduled(system: rf.SwitchedSystem, weights: Floats) -> bool:
    """Whether nothing is left to chance after the starting mode, in a system that is not Markov."""
    return not system.is_markov and all(
        len(set(system.stay_laws[mode].bounds)) == 1 and np.count_nonzero(system.jump_probabilities[mode]) <= 1
        for mode in np.flatnonzero(system.reachable[weights > 0].any(axis=0))
    )


class _Stretched(Draws):
    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        return self.system.stay_laws[mode].bounds[0] * _STRETCHES[paths.rows], paths


def scheduled_escape(motion: Motion, state: Floats, mode: int, max_switches: int) -> tuple[float, float, float, int]:
    """The escape time, which is inf if it is shown to be and nan if it is unknown; its error; and a lower bound.

    Last comes the limit or pole that is reached, as `Endings` has it; or −1, also if rounding could decide which.
    """
    count, pole_errors = len(_STRETCHES), np.zeros(len(_STRETCHES))

    def note(mode: int, paths: Paths, stay: Stay) -> None:
        pole_errors[paths.rows] = stay.after.notes.get("pole_error", 0.0)

    starts = PathStarts(state[None].repeat(count, axis=0), np.full(count, mode))
    endings = starts.follow(motion, _Stretched(motion.system, np.random.default_rng(0)), max_switches, note)
    if endings.has(Fate.TRAPPED).all():
        return math.inf, 0.0, math.inf, -1
    time, lower = float(endings.clocks[0]), float((endings.lower - pole_errors).min()) * (1 - FLOW_ERROR)
    if not endings.has(Fate.ESCAPED).all():
        return math.nan, math.nan, lower, -1
    reached = int(endings.reached[0]) if motion.limits and not np.ptp(endings.reached) else -1
    return time, float((np.abs(endings.clocks - time) + pole_errors).max()) + FLOW_ERROR * time, lower, reached
