"""Stays that are known to hold no pole, made in one step in place of the flow's several guarded ones.

The frame is multiplied by exp(At) from a table, at the nearest of its times, and by the Taylor series of the rest.
"""

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow import Flow
from rdeframe.paths.motion import Motion, Stay
from rdeframe_standard.array_rqmc.pole_bounds import PoleBounds, exponentials
from rdeframe_standard.sampling.coordinates import Coordinates

_DEGREE = 5  # The rest is below 1/256 in units of 1/‖A‖, so the first term left out is below 1e-17.
# Tuning.
_MAX_ORDER = 8
_FEWEST = 256  # Paths, below which the flow's fixed cost is all that counts.
_BLOCK = 4096


@attrs.frozen(eq=False)
class PoleFreeSteps:
    """One mode's table, in the units `axes`.

    Attributes:
        table: exp(At) at [entry, time], for the times of `bounds`.
    """

    motion: Motion
    mode: int
    bounds: PoleBounds
    axes: Floats
    table: Floats

    @classmethod
    def of(cls, motion: Motion, mode: int, bounds: PoleBounds, coordinates: Coordinates) -> "PoleFreeSteps | None":
        """None where this would not be quicker, or would bypass a motion or a flow that is wanted for its own sake."""
        order = len(bounds.matrix)
        if order > _MAX_ORDER or coordinates.k > 2 or (type(motion), type(motion.flows[mode])) != (Motion, Flow):
            return None
        table = exponentials(bounds.matrix, bounds.step, order)[0].reshape(-1, order * order).T.copy()
        return cls(motion, mode, bounds, coordinates.axes, table)

    def advance(self, states: Floats, durations: Floats, pole_free: Floats) -> Stay:
        """As `Motion.advance`, given a time for each state within which it has no pole."""
        if len(states) < _FEWEST:
            return self.motion.advance(self.mode, states, durations)
        stay = Stay(np.full(len(states), np.nan), durations.copy(), np.empty_like(states))
        known = np.minimum(durations, pole_free)
        for start in range(0, len(states), _BLOCK):
            block = slice(start, start + _BLOCK)
            stay.states[block] = self._moved(states[block], known[block])
        if len(rows := (known < durations).nonzero()[0]):
            rest = durations[rows] - known[rows]
            end = self.motion.advance(
                self.mode, np.where(known[rows, None, None], stay.states[rows], states[rows]), rest
            )
            stay.time[rows], stay.states[rows] = known[rows] + end.time, end.states
            stay.lower[rows] = np.where(end.lower >= rest, durations[rows], known[rows] + end.lower)
        return stay

    @np.errstate(all="ignore")
    def _moved(self, states: Floats, durations: Floats) -> Floats:
        count, _, k = states.shape
        order, units = len(self.axes), (self.axes[k:, None] / self.axes[:k])[..., None]
        index = (durations / self.bounds.step + 0.5).astype(np.intp)
        rest, frames = durations - index * self.bounds.step, np.empty((order, k, count))
        frames[:k], frames[k:] = np.eye(k)[..., None], states.transpose(1, 2, 0) / units
        moved = frames
        for power in range(_DEGREE, 0, -1):
            moved = (self.bounds.matrix / power @ moved.reshape(order, -1)).reshape(frames.shape)
            moved *= rest
            moved += frames
        moved = np.einsum("ijn,jkn->ikn", self.table.take(index, axis=1).reshape(order, order, count), moved)
        if k == 1:
            return (moved[1:] / moved[0] * units).transpose(2, 0, 1)
        (a, b), (c, d) = moved[:2]
        inverse = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
        return (np.einsum("ijn,jkn->ikn", moved[2:], inverse) * units).transpose(2, 0, 1)
