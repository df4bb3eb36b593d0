"""Bounds on the poles ahead of the paths in one mode."""

import numpy as np

from rdeframe.checks import Floats
from rdeframe.paths.draws import Switching
from rdeframe.paths.motion import Motion, Stay
from rdeframe_standard.array_rqmc.pole_bounds import PoleBounds
from rdeframe_standard.array_rqmc.pole_free import PoleFreeSteps
from rdeframe_standard.sampling.coordinates import Coordinates

# Tuning, in mean stays.
_LOOK_AHEAD = 8.0
_FAR_ENOUGH = 4.0


class LookAhead:
    """Bounds on the poles of a mode that does not absorb, and the steps that they allow.

    Only stays without memory can be drawn below such a bound. Under other laws the bounds just speed the steps up.

    Attributes:
        relative_reach: How far the bounds reach, as a share of what is far enough; at most one. Below one, the
            mode is left so slowly that a switch before a pole may be rare.
    """

    def __init__(self, motion: Motion, mode: int, coordinates: Coordinates) -> None:
        self._motion, self._mode, self._switching = motion, mode, Switching.of(motion.system)
        is_markov = motion.system.is_markov
        stay = self._switching.time_per_switch(mode) if is_markov else motion.system.stay_laws[mode].typical
        self._bounds = bounds = PoleBounds.of(motion.system.modes[mode].matrix, coordinates, _LOOK_AHEAD * stay)
        self._steps = bounds and PoleFreeSteps.of(motion, mode, bounds, coordinates)
        reach = bounds.horizon if bounds else _LOOK_AHEAD * motion.flows[mode].time_scale
        self.relative_reach = min(max(reach / (_FAR_ENOUGH * stay), 1e-300), 1.0) if is_markov else 1.0

    def bounds(self, points: Floats) -> tuple[Floats, Floats]:
        """For each state, a time without a pole, and the chance of a switch before a pole is certain."""
        if not self._bounds:
            return np.zeros(points.shape[1]), np.ones(points.shape[1])
        lower, upper = self._bounds(points)
        is_markov = self._motion.system.is_markov
        return lower, self._switching.chance_by(self._mode, upper) if is_markov else np.ones(len(lower))

    def advance(self, states: Floats, durations: Floats, pole_free: Floats) -> Stay:
        if self._steps:
            return self._steps.advance(states, durations, pole_free)
        return self._motion.advance(self._mode, states, durations)
