"""Where a scalar switched system can go if its stays have a least or a greatest length.

The flow φᵢ(t, y) of mode i rises with y and is monotone in t, so the highest paths use only the shortest and the
longest stays, sᵢ and lᵢ. If the numbers Uᵢ satisfy

    φᵢ(t, Uᵢ) ≤ Uⱼ  without a pole at +∞,    for t = sᵢ and t = lᵢ, and for each mode j that can follow i,

then a path that enters mode i below Uᵢ never escapes upward. The greatest such numbers are the limit of an iteration
backward in time from +∞, and from above any iterate an escape is possible. An iteration forward from a start gives
the highest states in which each mode is entered. The lower side is the same for −y. A limit takes the place of +∞:
a stay that begins and ends below it never reaches it.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow.invariance.scalar_stay import MODERATE, ScalarStay
from rdeframe.flow.scalar import ScalarEquation
from rdeframe.systems import SwitchedSystem

_SLACK = 1e-12  # Part of the proof: it covers the rounding of one stay, in its length and in the states at its ends.
# Tuning.
_MARGINS = 1e-9, 1e-4  # Each step goes this much too far, so that the iteration ends. The second is for slow ones.
_SETTLED = 1e-14
_WORK = 20_000  # Stays in one iteration.


class _Mode(NamedTuple):
    """An equation, bounds on its stays, the extreme stays that are sure to be possible, and the modes after it."""

    equation: ScalarEquation
    bounds: tuple[float, ...]
    possible: tuple[float, ...]
    successors: tuple[int, ...]


class Envelopes:
    """Intervals of the states in which modes are entered. Each is an array with (low, high) at [mode], and low > high
    where there is no state.

    Attributes:
        unit: A small scale of y, for absolute tolerances.
    """

    def __init__(self, modes: tuple[_Mode, ...], low: float, high: float) -> None:
        equations = [mode.equation for mode in modes]
        levels = [abs(end) for end in (low, high) if 0 < abs(end) < math.inf]
        sizes = levels + [abs(x) for e in equations for x in (e.constant, e.linear, e.quadratic) if x]
        self._count, self._sides, self.unit = len(modes), [], 1.0
        if all(1 / MODERATE < size < MODERATE for size in sizes):
            self.unit = min([*levels, *(scale for e in equations for scale in _scales(e))], default=1.0)
            self._sides = [_Side(modes, sign, self.unit, (low, high)) for sign in (-1, 1)]

    @staticmethod
    def of(system: SwitchedSystem, low: float = -math.inf, high: float = math.inf) -> "Envelopes":
        """For paths that escape at `low` and at `high`."""
        modes = []
        for mode, law, row in zip(system.modes, system.stay_laws, system.jump_probabilities, strict=True):
            possible = tuple(law.possible_near(np.array([0.0, math.inf])).tolist())
            modes.append(_Mode(ScalarEquation.of(mode.matrix), law.bounds, possible, tuple(row.nonzero()[0].tolist())))
        return _envelopes(tuple(modes), low, high)

    @cached_property
    def traps(self) -> Floats:
        """Strictly inside these, a path never escapes."""
        return self._both([side.safe_ceilings() for side in self._sides], -math.inf)

    @cached_property
    def possible_traps(self) -> Floats:
        """Outside these, a path can escape."""
        return _tidied(self._both([side.ceilings(0.0)[0] for side in self._sides], math.inf))

    def hull(self, y: float, mode: int) -> Floats:
        """No path from this start enters a mode outside these."""
        sides = [side.highest(side.sign * y, mode, reached=False) for side in self._sides]
        return _tidied(self._both(sides, math.inf))

    def reached(self, y: float, mode: int) -> Floats:
        """Paths from this start enter each mode arbitrarily near to both of these, unless they are infinite."""
        return self._both([side.highest(side.sign * y, mode, reached=True) for side in self._sides], -math.inf)

    def _both(self, sides: list[list[float]], default: float) -> Floats:
        return np.array(sides or np.full((2, self._count), default)).T * [-1, 1]


_envelopes = lru_cache(maxsize=32)(Envelopes)


class _Side:
    """The upper envelopes of sign·y."""

    def __init__(self, modes: tuple[_Mode, ...], sign: int, unit: float, ends: tuple[float, float]) -> None:
        self.sign, self._modes, self._unit = sign, modes, unit
        self._floor, self._ceiling = sorted(sign * end for end in ends)
        terms = [(sign * m.equation.constant, m.equation.linear, sign * m.equation.quadratic) for m in modes]
        self._forward = [ScalarStay(ScalarEquation(a, b, c)) for a, b, c in terms]
        self._backward = [ScalarStay(ScalarEquation(-a, -b, -c)) for a, b, c in terms]
        self._rounds = max(_WORK // sum(1 + len(mode.successors) // 16 for mode in modes), 2)

    def safe_ceilings(self) -> list[float]:
        """Numbers Uᵢ that satisfy the inequalities in spite of rounding."""
        for margin in _MARGINS:
            levels, has_ended = self.ceilings(margin)
            if has_ended:
                return levels
        return [-math.inf] * len(self._modes)

    def ceilings(self, margin: float) -> tuple[list[float], bool]:
        """The last backward iterate, and whether a whole round left it as it was. No margin means no slack either."""
        slack = _SLACK if margin else 0.0
        ceiling = self._lowered(self._ceiling, slack)
        levels = [ceiling] * len(self._modes)
        for _ in range(self._rounds):
            has_moved = False
            for index, (mode, backward) in enumerate(zip(self._modes, self._backward, strict=True)):
                level = self._lowered(min((levels[j] for j in mode.successors), default=ceiling), slack)
                if level == math.inf and backward.c >= 0:  # This mode has no pole at +∞.
                    continue
                if level > -math.inf:
                    times = (mode.bounds[0] * (1 - slack), mode.bounds[1] * (1 + slack)) if margin else mode.possible
                    level = self._lowered(min(backward(level, time) for time in times), slack)
                if level < self._lowered(levels[index], 0.0 if margin else _SETTLED):
                    levels[index], has_moved = self._lowered(level, margin), True
            if not has_moved:
                return levels, True
        return levels, False

    def highest(self, y: float, start: int, *, reached: bool) -> list[float]:
        """The forward iterate, which is −inf for a mode that is not entered."""
        levels = [y if mode == start else -math.inf for mode in range(len(self._modes))]
        for _ in range(self._rounds):
            has_moved = False
            for index, (mode, forward) in enumerate(zip(self._modes, self._forward, strict=True)):
                if levels[index] == -math.inf:
                    continue
                ends = [forward(levels[index], time) for time in (mode.possible if reached else mode.bounds)]
                level = max((end for end in ends if not reached or self._is_inside(end)), default=-math.inf)
                if level == -math.inf and not (reached or forward.c):  # A linear mode has only overflowed.
                    level = -MODERATE
                level = min(level, self._ceiling)
                for successor in mode.successors:
                    if self._lowered(level, _SETTLED) > levels[successor]:
                        levels[successor], has_moved = level, True
            if not has_moved:
                return levels
        return levels if reached else [self._ceiling] * len(levels)

    def _is_inside(self, y: float) -> bool:
        """Whether a stay that ends here has met no pole, and no limit in spite of rounding."""
        return self._lowered(self._floor, -_SLACK) < y < self._lowered(self._ceiling, _SLACK)

    def _lowered(self, level: float, share: float) -> float:
        return level if math.isinf(level) else level - share * (abs(level) + self._unit)


def _tidied(intervals: Floats) -> Floats:
    """An interval that lies wholly at infinity holds no state."""
    intervals[(intervals[:, 0] == math.inf) | (intervals[:, 1] == -math.inf)] = math.inf, -math.inf
    return intervals


def _scales(equation: ScalarEquation) -> Iterator[float]:
    """The sizes of y at which two of the equation's terms are equal."""
    a, b, c = abs(equation.constant), abs(equation.linear), abs(equation.quadratic)
    for low, high, power in (a, b, 1.0), (b, c, 1.0), (a, c, 0.5):
        if low and high:
            yield float(low / high) ** power
