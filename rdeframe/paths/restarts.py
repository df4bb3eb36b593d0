"""Paths that start afresh at each pole: at a reset or, for a scalar without one, at the other end of the line."""

import math
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import ScalarEquation
from rdeframe.paths import ledger
from rdeframe.paths.choice import motion_for
from rdeframe.paths.ledger import Total
from rdeframe.paths.motion import Motion
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.paths.reduction import reachable_matrices, with_matrices
from rdeframe.paths.scalar import ScalarMotion
from rdeframe.problems import SwitchedProblem
from rdeframe.systems import SwitchedSystem

_FAR = 1e45  # Tuning: it stands for infinity, unless an equilibrium is within the next factor of it.
_BEYOND = 1e20
_MOST_LISTED = 2**21  # Tuning: poles at once, which bounds the memory.
_SHORT_OF_POLE = 1 - 1e-12  # Guard: rounding must not turn the rest of a stay into one more whole cycle.


class _Poles(NamedTuple):
    """Those of one stay: the paths that have any, the time of the first, and how many follow it at which intervals."""

    rows: Indices
    first: Floats
    later: Floats
    period: Floats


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
        (stay, poles), totals = self.cycles(mode, paths, durations), ledger.copied(paths)
        if len(poles.rows):
            ledger.enter_poles(totals, poles.rows, poles.first, np.ones(len(poles.rows)))
            ledger.enter_cycles(totals, poles.rows, poles.later, poles.period)
        totals[Total.SINCE_POLE] += durations
        return stay._replace(after=stay.after.noted(**totals))

    def cycles(self, mode: int, paths: Paths, durations: Floats) -> tuple[Stay, _Poles]:
        """The stay without its totals, and its poles."""
        stay = self.inner.advance(mode, paths, durations)
        rows = stay.has(Fate.ESCAPED).nonzero()[0]
        poles = _Poles(rows, stay.spent[rows], np.zeros(len(rows)), np.zeros(len(rows)))
        if len(rows):
            side = int(self.system.modes[mode].matrix[0, -1] > 0)
            restarted = paths.only(rows).changed(states=self._restarts[[side] * len(rows)])
            left = np.maximum(durations[rows] - poles.first, 0.0)
            last = self.inner.advance(mode, restarted, left)
            if len(again := last.has(Fate.ESCAPED).nonzero()[0]):
                poles.period[again] = period = last.spent[again]
                poles.later[again] = later = np.maximum(left[again] // period, 1.0)
                rest = np.clip(left[again] - later * period, 0.0, _SHORT_OF_POLE * period)
                last.put(again, self.inner.advance(mode, restarted.only(again), rest))
            last.fates[last.has(Fate.ESCAPED)] = Fate.OUT_OF_PRECISION
            stay.put(rows, last._replace(spent=np.where(last.is_cut_off, poles.first, durations[rows])))
        return stay, poles

    def absorb(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        """The paths go on to the horizon, which must be finite."""
        return self.advance(mode, paths, durations)


@attrs.frozen(eq=False)
class Oscillators(Motion):
    """A diagonal Y whose entries are separate scalars that pass through infinity. It totals the poles of them all.

    Attributes:
        channels: The system of each entry.
    """

    channels: tuple[SwitchedSystem, ...]

    @classmethod
    def of(cls, problem: SwitchedProblem) -> Self | None:
        """None unless the starts and the four blocks of every mode are diagonal."""
        system, k, matrices = problem.system, problem.system.k, reachable_matrices(problem)
        if system.state_shape != (k, k) or (problem.states * (1 - np.eye(k))).any():
            return None
        if (matrices * np.tile(1 - np.eye(k), (2, 2))).any():
            return None
        return cls(system, tuple(with_matrices(system, matrices[:, i::k, i::k], 1) for i in range(k)))

    @cached_property
    def _each(self) -> list[Restarts]:
        return [Restarts(ScalarMotion(channel), None) for channel in self.channels]

    def start(self, values: Floats) -> Paths:
        return ledger.opened(Motion.start(self, values))

    def encode(self, values: Floats) -> Floats:
        return np.stack([own.encode(values[:, i : i + 1, i : i + 1]) for i, own in enumerate(self._each)], axis=1)

    def decode(self, states: Floats) -> Floats:
        values = np.zeros((len(states), *self.system.state_shape))
        for i, own in enumerate(self._each):
            values[:, i, i] = own.decode(states[:, i])[:, 0, 0]
        return values

    def trapped(self, mode: int, states: Floats) -> Flags:
        return np.all([own.trapped(mode, states[:, i]) for i, own in enumerate(self._each)], axis=0)

    def steps_per_time(self, mode: int, stay: float) -> float:
        """Each pole is listed."""
        equations = (ScalarEquation.of(channel.modes[mode].matrix) for channel in self.channels)
        return math.fsum(
            math.sqrt(min(max(-own.discriminant, Fraction(0)), Fraction(10**300))) for own in equations
        ) / (2 * math.pi)

    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        totals, states = ledger.copied(paths), paths.states.copy()
        pieces = math.ceil(durations.sum() * self.steps_per_time(mode, math.inf) / _MOST_LISTED) or 1
        for _ in range(pieces):
            each = []
            for i, own in enumerate(self._each):
                stay, poles = own.cycles(mode, paths.changed(states=states[:, i]), durations / pieces)
                states[:, i] = stay.after.states
                each.append(poles)
            rows, first, later, period = map(np.concatenate, zip(*each, strict=True))
            counts = later.astype(np.intp) + 1
            owners = np.arange(len(rows)).repeat(counts)
            times = first[owners] + (np.arange(len(owners)) - (counts.cumsum() - counts)[owners]) * period[owners]
            ledger.enter_poles(totals, rows[owners], times, np.ones(len(times)))
            totals[Total.SINCE_POLE] += durations / pieces
        return Stay.of(Fate.GOES_ON, durations.copy(), paths.changed(states=states).noted(**totals))

    def absorb(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        """The paths go on to the horizon, which must be finite. Whoever wants their states asks `advance` for them."""
        return Stay.of(Fate.GOES_ON, durations.copy(), paths)


def _far_ends(system: SwitchedSystem) -> Floats:
    """−∞, where a mode with A12 < 0 comes back, and +∞."""
    points = [abs(point) for mode in system.modes for point in ScalarEquation.of(mode.matrix).equilibria]
    far = max(_FAR, _BEYOND * float(min(max(points, default=0), 10**280)))
    return np.array([-far, far]).reshape(2, 1, 1)
