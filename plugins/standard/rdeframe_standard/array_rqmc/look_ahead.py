"""What bounds on the poles ahead allow: stays that are drawn below a pole, and stays that are made in one step.

A stay that is known to hold no pole needs none of the flow's guarded steps. The frame is multiplied by exp(At) from a
table, at the nearest of its times, and by the Taylor series of the rest.
"""

from functools import cached_property

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow import Flow
from rdeframe.paths import Fate, Motion, Paths, Stay
from rdeframe_standard.array_rqmc.pole_bounds import PoleBounds, exponentials
from rdeframe_standard.sampling.coordinates import Coordinates

# All tuning.
_LOOK_AHEAD, _FAR_ENOUGH = 8.0, 4.0  # In mean stays.
_MAX_ORDER = 8  # For a step from the table.
_FEWEST = 256  # Paths, below which the flow's fixed cost is all that counts.
_BLOCK = 4096


class LookAhead:
    """Bounds on the poles of a mode that does not absorb.

    Only stays without memory can be drawn below such a bound. Under other laws the bounds just speed the steps up.
    With limits there are none, since a stay can end before its pole.

    Attributes:
        relative_reach: How far the bounds reach, as a share of what is far enough; at most one. Below one, the
            mode is left so slowly that a switch before a pole may be rare.
    """

    def __init__(self, motion: Motion, mode: int, coordinates: Coordinates) -> None:
        system = motion.system
        self._law, self._is_markov, self._units = system.stay_laws[mode], system.is_markov, motion.units[..., None]
        stay = min(self._law.typical, 1e300)
        self.poles = (
            None if motion.limits else PoleBounds.of(system.modes[mode].matrix, coordinates, _LOOK_AHEAD * stay)
        )
        reach = self.poles.horizon if self.poles else _LOOK_AHEAD * Flow.of(system.modes[mode]).time_scale
        self.relative_reach = min(max(reach / (_FAR_ENOUGH * stay), 1e-300), 1.0) if system.is_markov else 1.0

    def bounds(self, points: Floats) -> tuple[Floats, Floats]:
        """For each state, a time without a pole, and the chance of a switch before a pole is certain."""
        if not self.poles:
            return np.zeros(points.shape[1]), np.ones(points.shape[1])
        lower, upper = self.poles(points)
        return lower, self._law.chance_by(upper) if self._is_markov else np.ones(len(lower))

    @cached_property
    def _table(self) -> Floats:
        """exp(At) at [entry, time], for the times of the bounds."""
        assert self.poles
        order = len(self.poles.propagator.matrix)
        return exponentials(self.poles.propagator, self.poles.step, order)[0].reshape(-1, order * order).T.copy()

    @np.errstate(all="ignore")
    def moved(self, states: Floats, durations: Floats) -> Floats:
        """Y after durations that hold no pole, for k ≤ 2."""
        assert self.poles
        (count, rows, k), propagator = states.shape, self.poles.propagator
        index, frames = (durations / self.poles.step + 0.5).astype(np.intp), np.empty((k + rows, k, count))
        frames[:k], frames[k:] = np.eye(k)[..., None], states.transpose(1, 2, 0) / self._units
        moved = propagator.moved(frames, (durations - index * self.poles.step) / propagator.length)
        moved = np.einsum("ijn,jkn->ikn", self._table.take(index, axis=1).reshape(k + rows, k + rows, count), moved)
        if k == 1:
            return (moved[1:] / moved[0] * self._units).transpose(2, 0, 1)
        (a, b), (c, d) = moved[:2]
        inverse = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
        return (np.einsum("ijn,jkn->ikn", moved[2:], inverse) * self._units).transpose(2, 0, 1)


@attrs.frozen(eq=False)
class Leaping(Motion):
    """A plain motion that takes each path's note `pole_free` in one step, and leaves the rest to `inner`."""

    inner: Motion
    look_aheads: dict[int, LookAhead]

    @classmethod
    def over(cls, motion: Motion, look_aheads: dict[int, LookAhead]) -> Motion:
        """The motion itself where this would not be quicker, or would bypass what it does for rounding."""
        is_small = sum(motion.system.state_shape) <= _MAX_ORDER and motion.system.k <= 2
        return cls(motion.system, motion, look_aheads) if is_small and motion.is_plain else motion

    def encode(self, values: Floats) -> Floats:
        return values

    def decode(self, states: Floats) -> Floats:
        return states

    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        if paths.size < _FEWEST or not (look_ahead := self.look_aheads[mode]).poles:
            return self.inner.advance(mode, paths, durations)
        known, states = np.minimum(durations, paths.notes["pole_free"]), np.empty_like(paths.states)
        for start in range(0, paths.size, _BLOCK):
            block = slice(start, start + _BLOCK)
            states[block] = look_ahead.moved(paths.states[block], known[block])
        stay = Stay.of(Fate.GOES_ON, durations.copy(), paths.changed(states=states))
        if len(rows := (known < durations).nonzero()[0]):
            begun = self.inner.start(np.where(known[rows, None, None], states[rows], paths.states[rows]))
            stay.put(rows, rest := self.inner.advance(mode, begun, durations[rows] - known[rows]))
            stay.spent[rows] = np.where(rest.has(Fate.GOES_ON), durations[rows], known[rows] + rest.spent)
        return stay
