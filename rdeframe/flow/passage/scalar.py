"""The time that y' = f(y) = a + by + cy² takes to a level L, which is ∫ dy/f.

    log(1 + κx)/κ,  x = (L − y)/(c (L − p)(y − q))    with the equilibria p and q, where κ = c (q − p) ≥ 0,
    atan2(w |L − y|, (y − p)(L − p) + w²)/(|c| w)     with the complex roots p ± iw.

For c = 0 the first has κ = |b|, and x = (L − y)/f(y) if b > 0, or (L − y)/f(L) if not. No term cancels, so a time is
accurate next to an equilibrium too. The level is reached if f(L) points on from y, and x is positive.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow.scalar import ScalarEquation, distance
from rdeframe.systems import Limit

_MODERATE = 1e30  # Guard: products of a few numbers within this factor of 1 stay in the range of doubles.


class Way(NamedTuple):
    """To one level. With real roots x is factor·(L − y), over y − `point` if there is one."""

    level: Fraction
    direction: int
    point: Fraction | None
    factor: float
    rate: float
    width: float = 0.0

    def times(self, y: Floats) -> Floats:
        """From each y: inf for never, and nan where y is on the level or on an equilibrium, or out of range."""
        gap, offset = -distance(y, self.level), 1.0 if self.point is None else distance(y, self.point)
        if self.width:
            x = np.abs(gap / np.hypot(offset, self.width))
            times = np.arctan2(self.width * np.abs(gap), offset * self.factor + self.width**2) / self.rate
        else:
            x = gap / offset * self.factor
            times = np.log1p(self.rate * x) / self.rate if self.rate else x
        is_sound = (gap != 0) & (np.abs(x) < _MODERATE**6) & (np.abs(y) < _MODERATE**6)
        return np.where(is_sound, np.where((gap * self.direction > 0) & (x > 0), times, np.inf), np.nan)


def way_to(equation: ScalarEquation, limit: Limit) -> Way | None:
    """None if their numbers are extreme."""
    a, b, c, weights = equation.constant, equation.linear, equation.quadratic, limit.weights_for((1, 1))
    assert weights is not None
    level = Fraction(limit.level) / Fraction(weights.item())
    slope = a + level * (b + level * c)
    if not all(not each or 1 / _MODERATE < abs(each) < _MODERATE for each in (a, b, c, level, slope)):
        return None
    direction, rests = (slope > 0) - (slope < 0), equation.equilibria
    if not slope:
        return Way(level, 0, None, 0.0, 0.0)
    if not c:
        return Way(level, direction, rests[0] if b > 0 else None, float(1 / (b if b > 0 else slope)), abs(float(b)))
    if rests:
        p, q = rests if c > 0 else rests[::-1]
        return Way(level, direction, q, float(1 / (c * (level - p))), float(c * (q - p)))
    p, rate = -b / (2 * c), math.sqrt(-equation.discriminant) / 2
    return Way(level, direction, p, float(level - p), rate, rate / abs(float(c)))
