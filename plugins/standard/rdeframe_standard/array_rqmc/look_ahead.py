"""What bounds on the poles ahead allow: stays that are drawn below a pole, and stays that are made in one step.

A stay that is known to hold no pole needs none of the flow's guarded steps. The frame is multiplied by exp(At) from a
table, at the nearest of its times, and by the Taylor series of the rest.
"""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.flow import Flow, quotient, spans
from rdeframe.paths import Fate, Motion, Paths, Stay
from rdeframe_standard.array_rqmc.pole_bounds import PoleBounds, exponentials
from rdeframe_standard.sampling.coordinates import Coordinates

_NEGLIGIBLE = 1e-18  # Proof: a term of the series that is below rounding.
# Tuning.
_LOOK_AHEAD, _FAR_ENOUGH = 8.0, 4.0  # In mean stays.
_MAX_ORDER = 8  # For a step from the table.
_FEWEST = 256  # Paths, below which the flow's fixed cost is all that counts.
_BLOCK_ENTRIES = 2**16  # Of the exponentials at once, so that they stay in the cache.


@attrs.frozen(eq=False)
class LookAhead:
    """Bounds on the poles of a motion's modes. Its tables are built in each process that needs them.

    Only stays without memory can be drawn below such a bound. Under other laws the bounds just speed the steps up.
    With limits there are none, since a stay can end before its pole.
    """

    motion: Motion

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates.of_paths(self.motion)

    @cached_property
    def poles(self) -> PoleBounds | None:
        matrices = [mode.matrix for mode in self.motion.system.modes]
        if self.motion.limits or all(map(self.motion.is_still, range(len(matrices)))):
            return None
        return PoleBounds.of(matrices, self.coordinates, _LOOK_AHEAD * self._stays)

    @cached_property
    def relative_reach(self) -> Floats:
        """How far each mode's bounds reach, as a share of what is far enough; at most one.

        Below one, the mode is left so slowly that a switch before a pole may be rare.
        """
        system = self.motion.system
        if not system.is_markov:
            return np.ones(len(system.modes))
        reach = _LOOK_AHEAD * np.array([Flow.of(mode).time_scale for mode in system.modes])
        reach = np.where(self.poles.speeds > 0, self.poles.horizons, reach) if self.poles else reach
        return np.clip(reach / (_FAR_ENOUGH * self._stays), 1e-300, 1.0)

    @cached_property
    def _stays(self) -> Floats:
        return np.minimum([law.typical for law in self.motion.system.stay_laws], 1e300)

    @cached_property
    def _rates(self) -> Floats:
        return np.array([law.rate for law in self.motion.system.stay_laws], dtype=float)

    @cached_property
    def _exponentials(self) -> tuple[Floats, Floats]:
        """exp(At) at [entry, mode × time] for the times of the bounds, and at [mode, entry, power] between them."""
        assert self.poles
        order, count, tables, series = len(self.motion.axes), self.poles.rows.shape[1], [], []
        for own, step in zip(self.poles.propagators, self.poles.steps.tolist(), strict=True):
            tables.append(exponentials(own, step, order, count)[0])
            series.append(own.series * ((step / own.length) ** np.arange(len(own.series)))[:, None, None])
        sizes = np.abs(series).max(axis=(0, 2, 3)) / 2 ** np.arange(len(series[0]))  # The nearest time is taken.
        kept = np.array(series)[:, : max(np.count_nonzero(sizes > _NEGLIGIBLE), 2)]
        return np.reshape(tables, (-1, order**2)).T.copy(), kept.reshape(len(kept), -1, order**2).mT.copy()

    @cached_property
    def _keeps_symmetry(self) -> bool:
        return self.motion.system.k > 1 and all(Flow.of(mode).keeps_symmetry for mode in self.motion.system.modes)

    def bounds(self, points: Floats, modes: Indices) -> tuple[Floats, Floats]:
        """For each state, a time without a pole, and the chance of a switch before a pole is certain."""
        if not self.poles:
            return np.zeros(len(modes)), np.ones(len(modes))
        lower, upper = self.poles(points, modes)
        return lower, -np.expm1(-self._rates[modes] * upper) if self.motion.system.is_markov else np.ones(len(lower))

    @np.errstate(all="ignore")
    def moved(self, states: Floats, durations: Floats, modes: Indices) -> Floats:
        """Y after durations that hold no pole, in modes that are in rising order."""
        assert self.poles
        (count, rows, k), (table, series), units = states.shape, self._exponentials, self.motion.units[..., None]
        powers, short = np.empty((series.shape[2], count)), np.empty((k + rows, k + rows, count))
        index = np.rint(steps := durations / self.poles.steps[modes])
        powers[0], powers[1] = 1.0, steps - index
        for power in range(2, len(powers)):
            np.multiply(powers[power - 1], powers[1], out=powers[power])
        for mode, span in spans(modes):
            np.matmul(series[mode], powers[:, span], out=short.reshape(-1, count)[:, span])
        long = table.take(index.astype(np.intp) + modes * self.poles.rows.shape[1], axis=1)
        frames = np.einsum("ijn,jkn->ikn", short[:, k:], np.divide(states.transpose(1, 2, 0), units, order="C"))
        frames += short[:, :k]
        moved = quotient(np.einsum("ijn,jkn->ikn", long.reshape(short.shape), frames)) * units
        if self._keeps_symmetry and (states == states.mT).all():
            moved = (moved + moved.swapaxes(0, 1)) / 2
        return moved.transpose(2, 0, 1)


@attrs.frozen(eq=False)
class Leaping(Motion):
    """A plain motion that takes each path's note `pole_free` in one step, and leaves the rest to `inner`."""

    inner: Motion
    look_ahead: LookAhead

    @classmethod
    def over(cls, motion: Motion, look_ahead: LookAhead) -> Motion:
        """The motion itself where this would not be quicker, or would bypass what it does for rounding."""
        is_small = sum(motion.system.state_shape) <= _MAX_ORDER
        return cls(motion.system, motion, look_ahead) if is_small and motion.is_plain and look_ahead.poles else motion

    def encode(self, values: Floats) -> Floats:
        return values

    def decode(self, states: Floats) -> Floats:
        return states

    def mixes(self, mode: int, durations: Floats) -> bool:
        return self.inner.mixes(mode, durations)

    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        if paths.size < _FEWEST or self.is_still(mode):
            return self.inner.advance(mode, paths, durations)
        return self._leap(np.full(paths.size, mode), paths, durations, lambda _, *own: self.inner.advance(mode, *own))

    def advance_mixed(self, modes: Indices, paths: Paths, durations: Floats) -> Stay:
        if paths.size < _FEWEST:
            return self.inner.advance_mixed(modes, paths, durations)
        return self._leap(modes, paths, durations, lambda rows, *own: self.inner.advance_mixed(modes[rows], *own))

    def _leap(
        self, modes: Indices, paths: Paths, durations: Floats, finish: Callable[[Indices, Paths, Floats], Stay]
    ) -> Stay:
        """`finish` takes the rows whose stays go on from there."""
        known, states = np.minimum(durations, paths.notes["pole_free"]), np.empty_like(paths.states)
        size = _BLOCK_ENTRIES // len(self.axes) ** 2
        for at in (slice(start, start + size) for start in range(0, paths.size, size)):
            states[at] = self.look_ahead.moved(paths.states[at], known[at], modes[at])
        stay = Stay.of(Fate.GOES_ON, durations.copy(), paths.changed(states=states))
        if len(rows := (known < durations).nonzero()[0]):
            begun = self.inner.start(np.where(known[rows, None, None], states[rows], paths.states[rows]))
            stay.put(rows, rest := finish(rows, begun, durations[rows] - known[rows]))
            stay.spent[rows] = np.where(rest.has(Fate.GOES_ON), durations[rows], known[rows] + rest.spent)
        return stay
