"""Paths that start afresh at each pole: at a reset or, for a scalar without one, at the other end of the line."""

from typing import Any

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.flow import ScalarEquation
from rdeframe.paths import ledger
from rdeframe.paths.motion import Motion, Stay

_FAR = 1e45  # Tuning: it stands for infinity, unless an equilibrium is within the next factor of it.
_BEYOND = 1e20
_SHORT_OF_POLE = 1 - 1e-12  # Guard: rounding must not turn the rest of a stay into one more whole cycle.


class Restarts(Motion):
    """Carries on the paths of another motion. A state is that motion's, flattened, and then a `ledger`.

    Within a stay, all cycles from one pole to the next are alike, so they are counted by a division.

    Args:
        inner: Moves paths up to their poles.
        reset: Y after a pole, with shape (d−k, k); None for a scalar that passes through infinity.
    """

    def __init__(self, inner: Motion, reset: Floats | None) -> None:
        super().__init__(inner.system, inner.flow_of)
        self._inner, self._reset = inner, reset
        self._restarts = inner.encode(_far_ends(inner.system) if reset is None else reset[None].repeat(2, axis=0))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._inner, self._reset)

    def encode(self, values: Floats) -> Floats:
        return ledger.opened(self._inner.encode(values))

    def decode(self, states: Floats) -> Floats:
        return self._inner.decode(self._own(states))

    def advance(self, mode: int, states: Floats, durations: Floats) -> Stay:
        first, moved = self.up_to_pole(mode, states, durations), states.copy()
        ends, is_known = first.states.reshape(len(states), -1), first.lower >= durations
        if len(rows := np.isfinite(first.time).nonzero()[0]):
            ledger.enter_poles(moved, rows, first.time[rows], np.ones(len(rows)))
            restart = self._restarts[[int(self.system.modes[mode].matrix[0, -1] > 0)] * len(rows)]
            left = np.maximum(durations[rows] - first.time[rows], 0.0)
            last = self._inner.advance(mode, restart, left)
            if len(again := np.isfinite(last.time).nonzero()[0]):
                period = last.time[again]
                cycles = np.maximum(left[again] // period, 1.0)
                ledger.enter_cycles(moved, rows[again], cycles, period)
                left[again] = np.clip(left[again] - cycles * period, 0.0, _SHORT_OF_POLE * period)
                rest = self._inner.advance(mode, restart[again], left[again])
                last.states[again], last.lower[again] = rest.states, rest.lower
            ends[rows], is_known[rows] = last.states.reshape(len(rows), -1), last.lower >= left
        moved[:, : -ledger.WIDTH] = ends
        moved[:, ledger.AGE] += durations
        moved[~is_known] = np.nan
        return Stay(np.full(len(states), np.nan), durations * is_known, moved)

    def up_to_pole(self, mode: int, states: Floats, durations: Floats) -> Stay:
        """The stay of the inner motion, which ends at a pole."""
        return self._inner.advance(mode, self._own(states), durations)

    def absorb(self, mode: int, states: Floats, horizon: float) -> Stay:
        return self.advance(mode, states, np.full(len(states), horizon))

    def trapped(self, mode: int, states: Floats) -> Flags:
        return self._inner.trapped(mode, self._own(states))

    def _own(self, states: Floats) -> Floats:
        return np.ascontiguousarray(states[:, : -ledger.WIDTH]).reshape(len(states), *self._restarts.shape[1:])


def _far_ends(system: rf.SwitchedSystem) -> Floats:
    """−∞, where a mode with A12 < 0 comes back, and +∞."""
    points = [abs(point) for mode in system.modes for point in ScalarEquation.of(mode.matrix).equilibria]
    far = max(_FAR, _BEYOND * float(min(max(points, default=0), 10**280)))
    return np.array([-far, far]).reshape(2, 1, 1)
