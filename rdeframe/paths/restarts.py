"""Paths that start afresh at each pole: at a reset or, for a scalar without one, at the other end of the line."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats
from rdeframe.flow import ScalarEquation
from rdeframe.paths import ledger
from rdeframe.paths.choice import motion_for
from rdeframe.paths.ledger import Total
from rdeframe.paths.motion import Motion
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.paths.scalar import ScalarMotion
from rdeframe.problems import SwitchedProblem
from rdeframe.systems import SwitchedSystem

_FAR = 1e45  # Tuning: it stands for infinity, unless an equilibrium is within the next factor of it.
_BEYOND = 1e20
_SHORT_OF_POLE = 1 - 1e-12  # Guard: rounding must not turn the rest of a stay into one more whole cycle.


@attrs.frozen(eq=False)
class Restarts(Motion):
    """Carries the paths of another motion on from their poles, and keeps the notes that `Total` names.

    Within a stay, all cycles from one pole to the next are alike, so they are counted by a division.

    Attributes:
        inner: Moves paths up to their poles.
        reset: Y after a pole, with shape (d−k, k); None for a scalar that passes through infinity.
    """

    inner: Motion
    reset: Floats | None
    system: SwitchedSystem = attrs.field(init=False)

    @system.default
    def _of_inner(self) -> SwitchedSystem:
        return self.inner.system

    @classmethod
    def of(cls, problem: SwitchedProblem, reset: Floats | None) -> Self | None:
        """The motion for a problem; None if its state is no scalar and has no reset, which calls for `Frames`."""
        if problem.system.state_shape == (1, 1):
            return cls(ScalarMotion(problem.system), reset)
        if reset is None:
            return None
        both = attrs.evolve(problem, states=np.concatenate([problem.states, reset[None]]))
        return cls(motion_for(both), reset)

    @cached_property
    def _restarts(self) -> Floats:
        """The states after a pole in a mode with A12 < 0, and in any other."""
        return self.encode(_far_ends(self.system) if self.reset is None else self.reset[None].repeat(2, axis=0))

    def start(self, values: Floats) -> Paths:
        return ledger.opened(self.inner.start(values))

    def encode(self, values: Floats) -> Floats:
        return self.inner.encode(values)

    def decode(self, states: Floats) -> Floats:
        return self.inner.decode(states)

    def trapped(self, mode: int, states: Floats) -> Flags:
        return self.inner.trapped(mode, states)

    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        stay, totals = self.inner.advance(mode, paths, durations), ledger.copied(paths)
        if len(rows := stay.has(Fate.ESCAPED).nonzero()[0]):
            ledger.enter_poles(totals, rows, stay.spent[rows], np.ones(len(rows)))
            side = int(self.system.modes[mode].matrix[0, -1] > 0)
            restarted = paths.only(rows).changed(states=self._restarts[[side] * len(rows)])
            left = np.maximum(durations[rows] - stay.spent[rows], 0.0)
            last = self.inner.advance(mode, restarted, left)
            if len(again := last.has(Fate.ESCAPED).nonzero()[0]):
                period = last.spent[again]
                cycles = np.maximum(left[again] // period, 1.0)
                ledger.enter_cycles(totals, rows[again], cycles, period)
                rest = np.clip(left[again] - cycles * period, 0.0, _SHORT_OF_POLE * period)
                last.put(again, self.inner.advance(mode, restarted.only(again), rest))
            last.fates[last.has(Fate.ESCAPED)] = Fate.OUT_OF_PRECISION
            stay.put(rows, last._replace(spent=np.where(last.is_cut_off, stay.spent[rows], durations[rows])))
        totals[Total.SINCE_POLE] += durations
        return stay._replace(after=stay.after.noted(**totals))

    def absorb(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        """The paths go on to the horizon, which must be finite."""
        return self.advance(mode, paths, durations)


def _far_ends(system: SwitchedSystem) -> Floats:
    """−∞, where a mode with A12 < 0 comes back, and +∞."""
    points = [abs(point) for mode in system.modes for point in ScalarEquation.of(mode.matrix).equilibria]
    far = max(_FAR, _BEYOND * float(min(max(points, default=0), 10**280)))
    return np.array([-far, far]).reshape(2, 1, 1)
