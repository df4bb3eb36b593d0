"""Paths that start afresh at each pole: at a reset or, for a scalar without one, at the other end of the line."""

import math
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import PhaseLine, ScalarEquation, is_trapped
from rdeframe.paths import ledger
from rdeframe.paths.choice import motion_for
from rdeframe.paths.ledger import Total
from rdeframe.paths.motion import Motion
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.paths.reduction import reachable_matrices, with_matrices
from rdeframe.paths.scalar import ScalarMotion
from rdeframe.problems import SwitchedProblem
from rdeframe.systems import Jump, SwitchedSystem

_FAR = 1e45  # Tuning: it stands for infinity, unless an equilibrium is within the next factor of it.
_BEYOND = 1e20
_HUGE = 1e200  # Guard: a jump from there does not overflow.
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
        system: That of `inner`, unless it has jumps that `inner` does not know of.
    """

    inner: Motion
    reset: Floats | None
    system: SwitchedSystem = attrs.field(kw_only=True)

    @system.default
    def _of_inner(self) -> SwitchedSystem:
        return self.inner.system

    @classmethod
    def of(cls, problem: SwitchedProblem, reset: Floats | None) -> Self | None:
        """The motion for a problem; None if it calls for `Frames`, as a vector or matrix without a reset does."""
        system, modes = problem.system, np.flatnonzero(problem.weights).tolist()
        if PhaseLine.describes(system) or (reset is None and _is_stirred(system)):
            return cls.of_scalar(system, reset)
        if reset is None and system.jump_maps and all(is_trapped(system, problem.states, m).all() for m in modes):
            reset = np.zeros(system.state_shape)  # A filter has no pole, and keeps more digits as a covariance.
        if reset is None:
            return None
        both = attrs.evolve(problem, states=np.concatenate([problem.states, reset[None]]))
        return cls(motion_for(both), reset)

    @classmethod
    def of_scalar(cls, system: SwitchedSystem, reset: Floats | None = None) -> Self:
        """The motion for a scalar system, in closed form."""
        flows = SwitchedSystem(system.modes, rate=1.0) if system.jump_maps else system
        return cls(ScalarMotion(flows), reset, system=system)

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
        return self.inner.trapped(mode, states) if self._shares_system else Motion.trapped(self, mode, states)

    @np.errstate(all="ignore")
    def jump(self, jump: Jump, paths: Paths) -> Stay:
        """One that lands on a pole goes on from the reset. Without one, the scalar is as good as infinite."""
        if not self._shares_system:
            after = jump(np.clip(self.decode(paths.states), -_HUGE, _HUGE))
            states = self.encode(np.nan_to_num(after, nan=_HUGE, posinf=_HUGE, neginf=-_HUGE))
            return Stay.of(Fate.GOES_ON, np.zeros(paths.size), paths.changed(states=states))
        stay = self.inner.jump(jump, paths)
        landed = stay.has(Fate.ESCAPED)
        stay.fates[landed], stay.after.states[landed] = Fate.GOES_ON, self._restarts[0]
        return stay._replace(after=ledger.with_poles_now(stay.after, landed.astype(float)))

    @property
    def _shares_system(self) -> bool:
        return self.inner.system is self.system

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
        """None unless the starts and the four blocks of every mode and jump are diagonal."""
        system, k, matrices = problem.system, problem.system.k, reachable_matrices(problem)
        if system.state_shape != (k, k) or (problem.states * (1 - np.eye(k))).any():
            return None
        jumps = [jump.matrix for jump in system._distinct_jumps]
        every = np.array([*matrices, *(own for own in jumps if own is not None)])
        if len(every) < len(matrices) + len(jumps) or (every * np.tile(1 - np.eye(k), (2, 2))).any():
            return None
        channels = [with_matrices(system, every[:, i::k, i::k], 1) for i in range(k)]
        return cls(system, tuple(channels)) if not jumps or all(map(_is_stirred, channels)) else None

    @cached_property
    def _each(self) -> list[Restarts]:
        return [Restarts.of_scalar(channel) for channel in self.channels]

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

    def jump(self, jump: Jump, paths: Paths) -> Stay:
        pair = next(pair for pair, own in self.system.jump_maps.items() if own is jump)
        each = enumerate(self._each)
        stays = [own.jump(own.system.jump_maps[pair], paths.changed(states=paths.states[:, i])) for i, own in each]
        return stays[0]._replace(after=paths.changed(states=np.stack([stay.after.states for stay in stays], axis=1)))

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


def _is_stirred(system: SwitchedSystem) -> bool:
    """Whether it is a scalar that some mode turns all the way round, again and again.

    Else it may rest on a value that jumps keep too, or that they carry exactly onto a pole. Frames can tell that.
    """
    turns = system.state_shape == (1, 1) and [ScalarEquation.of(own.matrix).discriminant < 0 for own in system.modes]
    return bool(turns and (system.reachable @ np.array(turns)).all())


def _far_ends(system: SwitchedSystem) -> Floats:
    """−∞, where a mode with A12 < 0 comes back, and +∞."""
    points = [abs(point) for mode in system.modes for point in ScalarEquation.of(mode.matrix).equilibria]
    far = max(_FAR, _BEYOND * float(min(max(points, default=0), 10**280)))
    return np.array([-far, far]).reshape(2, 1, 1)
