"""Scalar paths that keep their distance from an equilibrium, however small it gets.

Where modes share an equilibrium, log|y − y*| is a random walk, which slow switching takes far below any double.
So a state is the triple (anchor, sign, log|y − anchor|), where the anchor is an equilibrium or zero.

Let y' = f(y) = a + by + cy² have the equilibria p and q, with f'(p) = −κ ≤ 0, and let g = (1 − e^(−κt))/κ. Then

    y(t) − p = (y − p) e^(−κt) / D,    y(t) − q = (y − q) / D,    D = e^(−κt) − c (y − q) g.

Each distance is only scaled, so it keeps its relative accuracy. The pole is where D vanishes.
"""

import math
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import PhaseLine, ScalarEquation, distance
from rdeframe.paths.motion import Motion
from rdeframe.paths.no_return import no_return_level
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.systems import SwitchedSystem

_CLOSE = Fraction(1, 10**6)  # Tuning. Relative; equilibria that are further apart leave a double ten digits.
_LARGEST = 1e300


class _Logs(NamedTuple):
    """Numbers sign·exp(size), which neither overflow nor underflow."""

    sign: Floats
    size: Floats

    @classmethod
    def of(cls, values: Floats) -> "_Logs":
        return cls(np.sign(values), np.log(np.abs(values)))

    def plus(self, other: "_Logs") -> "_Logs":
        top = np.maximum(np.maximum(self.size, other.size), -np.finfo(float).max)
        total = self.sign * np.exp(self.size - top) + other.sign * np.exp(other.size - top)
        return _Logs(np.sign(total), top + np.log(np.abs(total)))


def has_close_equilibria(system: SwitchedSystem, starts: Floats) -> bool:
    """Whether an equilibrium of one mode lies on or next to that of another, or to a start."""
    points = sorted(p for mode in system.modes for p in set(ScalarEquation.of(mode.matrix).equilibria))
    if not all(abs(point) < _LARGEST for point in points):
        return False
    shared = any(q - p <= _CLOSE * max(abs(p), abs(q)) for p, q in pairwise(points))
    return shared or any((np.abs(distance(starts, p)) <= float(_CLOSE * abs(p))).any() for p in points)


@attrs.frozen(eq=False)
class ScalarMotion(Motion):
    """The closed form above. States have shape (n, 3). Its rounding is no more than that of the stays' lengths."""

    @cached_property
    def _line(self) -> PhaseLine:
        return PhaseLine(self.system)

    @cached_property
    def _anchors(self) -> list[Fraction]:
        return [*self._line.points, Fraction(0)]

    @property
    def _origin(self) -> int:
        return len(self._line.points)

    @cached_property
    def _high(self) -> Floats:
        return np.array([float(anchor) for anchor in self._anchors])

    @cached_property
    def _low(self) -> Floats:
        return np.array([float(anchor - Fraction(float(anchor))) for anchor in self._anchors])

    @cached_property
    def _levels(self) -> dict[tuple[int, int], float]:
        return {}

    @np.errstate(all="ignore")
    def encode(self, values: Floats) -> Floats:
        offsets = np.array([distance(values[:, 0, 0], anchor) for anchor in self._anchors])
        nearest = np.abs(offsets).argmin(axis=0)
        return _states(nearest, _Logs.of(offsets[nearest, np.arange(len(values))]))

    @np.errstate(all="ignore")
    def decode(self, states: Floats) -> Floats:
        anchors = np.nan_to_num(states[:, 0]).astype(np.intp)
        return (self._high[anchors] + states[:, 1] * np.exp(states[:, 2]))[:, None, None]

    @np.errstate(all="ignore")
    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        time = self._escape_times(mode, paths.states)
        escaped = time <= durations
        moved = np.where(escaped[:, None], paths.states, self._moved(mode, paths.states, durations))
        return Stay(escaped.view(np.int8), np.minimum(time, durations), paths.changed(states=moved))

    @np.errstate(all="ignore")
    def absorb(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        time = self._escape_times(mode, paths.states)
        stay, never = Stay((time <= durations).view(np.int8), np.minimum(time, durations), paths), np.isinf(time)
        stay.fates[never], stay.spent[never] = Fate.TRAPPED, 0.0
        return stay

    @np.errstate(all="ignore")
    def trapped(self, mode: int, states: Floats) -> Flags:
        offsets = [self._offsets(states, index) for index in range(self._origin)]
        cells = sum((offset.sign.astype(np.intp) + 1 for offset in offsets), np.zeros(len(states), np.intp))
        held = ~self._line.can_escape[cells, mode]
        for index, offset in enumerate(offsets):
            held |= offset.size < self._no_return_level(mode, index)
        if not self.system.is_markov:
            held |= Motion.trapped(self, mode, states)
        return held

    @cached_property
    def _rests(self) -> list[tuple[int, ...]]:
        """For each mode, the anchors p and q; p alone if the equation is linear; or none."""
        found = []
        for equation in self._line.equations:
            rests = equation.equilibria[:: -1 if equation.quadratic < 0 else 1]
            found.append(tuple(min(range(self._origin), key=lambda i: abs(self._anchors[i] - p)) for p in rests))
        return found

    def _offsets(self, states: Floats, anchor: int) -> _Logs:
        """y − anchor."""
        own = states[:, 0].astype(np.intp)
        gaps = (self._high[own] - self._high[anchor]) + (self._low[own] - self._low[anchor])
        return _Logs.of(gaps).plus(_Logs(states[:, 1], states[:, 2]))

    def _values(self, states: Floats) -> Floats:
        return np.clip(self.decode(states)[:, 0, 0], -_LARGEST, _LARGEST)

    def _escape_times(self, mode: int, states: Floats) -> Floats:
        equation, rests = self._line.equations[mode], self._rests[mode]
        if len(rests) < 2:
            return equation.escape_times(self._values(states))
        lead, rate = self._lead(equation, self._offsets(states, rests[1])), _rate(equation)
        time = np.logaddexp(0.0, math.log(rate) - lead.size) / rate if rate else np.exp(-lead.size)
        return np.where(lead.sign > 0, np.minimum(time, np.finfo(float).max), np.inf)

    def _lead(self, equation: ScalarEquation, offset: _Logs) -> _Logs:
        """c (y − q)."""
        c = float(equation.quadratic)
        return _Logs(math.copysign(1, c) * offset.sign, offset.size + math.log(abs(c)))

    def _moved(self, mode: int, states: Floats, durations: Floats) -> Floats:
        equation, rests = self._line.equations[mode], self._rests[mode]
        a, b, c = float(equation.constant), float(equation.linear), float(equation.quadratic)
        if not (b or c):
            return _states(states[:, 0], _Logs(states[:, 1], states[:, 2]).plus(_Logs.of(a * durations)))
        # As one Möbius map, which is the accurate form where no equilibrium is near.
        y, rate = self._values(states), _rate(equation)
        g = (np.tanh if rests else np.tan)(rate * durations / 2) * (2 / rate) if rate else durations
        plain = _states(self._origin, _Logs.of((y + g * (a + b * y / 2)) / (1 - g * (b / 2 + c * y))))
        if not rests:
            return plain
        anchored = self._anchored(equation, rests, states, durations)
        is_far = (states[:, 0] == self._origin) & (rate * durations < 1) & (plain[:, 2] < anchored[:, 2])
        return np.where(is_far[:, None], plain, anchored)

    def _anchored(self, equation: ScalarEquation, rests: tuple[int, ...], states: Floats, durations: Floats) -> Floats:
        from_p, rate = self._offsets(states, rests[0]), _rate(equation)
        if len(rests) == 1:
            return _states(rests[0], _Logs(from_p.sign, from_p.size + float(equation.linear) * durations))
        from_q, decay = self._offsets(states, rests[1]), -rate * durations
        lead, g = self._lead(equation, from_q), -np.expm1(decay) / rate if rate else durations
        scale = _Logs(np.ones(len(decay)), decay).plus(_Logs(-lead.sign, lead.size + np.log(g))).size
        near_p = _states(rests[0], _Logs(from_p.sign, from_p.size + (decay - scale)))
        near_q = _states(rests[1], _Logs(from_q.sign, from_q.size - scale))
        return np.where((near_p[:, 2] < near_q[:, 2])[:, None], near_p, near_q)

    def _no_return_level(self, mode: int, anchor: int) -> float:
        if (mode, anchor) not in self._levels:
            modes = np.flatnonzero(self.system.reachable[mode])
            is_shared = not self._line.signs[2 * anchor + 1, modes].any()
            level = no_return_level(self.system, modes, self._anchors[anchor]) if is_shared else -math.inf
            self._levels[mode, anchor] = level
        return self._levels[mode, anchor]


def _rate(equation: ScalarEquation) -> float:
    """The root of |b² − 4ac|, which is κ where there are equilibria."""
    size = abs(equation.discriminant)
    half = (size.numerator.bit_length() - size.denominator.bit_length()) // 2  # The square may be out of range.
    return math.ldexp(math.sqrt(size / Fraction(4) ** half), half)


def _states(anchors: Indices | Floats | int, offsets: _Logs) -> Floats:
    return np.stack(np.broadcast_arrays(anchors, *offsets), axis=1)
