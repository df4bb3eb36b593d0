"""The scalar equation y' = a + by + cy², solved in closed form to a few units in the last place.

For c > 0 the escape time is ∫ dy/(a + by + cy²) from the start y to infinity:

    atan2(w, y − p)/(cw)         with the complex roots p ± iw,
    log(1 + w/(y − p))/(cw)      with the real roots p − w and p < y, which is 1/(c(y − p)) for w = 0.

From y ≤ p with real roots there is no pole. For c < 0, −y obeys such an equation.
"""

import math
from fractions import Fraction
from functools import cached_property, lru_cache

import attrs
import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.flow.outcome import OUT_OF_PRECISION, Outcome

SCALAR = "the scalar closed form has no pole"

_RELATIVE_ERROR = 8 * EPS  # Proof, if log1p and atan2 are good to two units: few roundings, and none is magnified.
_SMALLEST = 5e-324  # Proof: the absolute error of a time that underflows.
_ROOT_BITS = 300  # Margin: far more than the 106 bits to which `distance` uses an irrational equilibrium.
_NEGLIGIBLE = 2**60  # Proof: 1 + x rounds to 1, or to x, if the two differ by this factor.
_MODERATE = 1e50  # Guard: products of a few numbers within this factor of 1 stay in the range of doubles.
_LATEST = 1e308  # Guard: stands for any finite time that is too late for a double.


def _square_root(value: Fraction) -> Fraction:
    """Exact if the root is rational, else good to _ROOT_BITS bits."""
    return Fraction(
        math.isqrt((value.numerator * value.denominator) << 2 * _ROOT_BITS), value.denominator << _ROOT_BITS
    )


def _double(value: Fraction) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def distance(y: Floats, point: Fraction) -> Floats:
    """y − point, accurate to rounding even where the two are neighbouring doubles."""
    high = _double(point)
    return y - high if math.isinf(high) else (y - high) - float(point - Fraction(high))


@attrs.frozen(slots=False, cache_hash=True)
class ScalarEquation:
    """y' = constant + linear·y + quadratic·y², with its coefficients as exact fractions.

    Whether there are equilibria, and on which side of them a start lies, is never left to rounding.
    """

    constant: Fraction
    linear: Fraction
    quadratic: Fraction

    @staticmethod
    def of(matrix: Floats) -> "ScalarEquation":
        """From a 2×2 matrix."""
        return _equation(*matrix.ravel().tolist())

    @cached_property
    def discriminant(self) -> Fraction:
        """linear² − 4·constant·quadratic."""
        return self.linear**2 - 4 * self.constant * self.quadratic

    @cached_property
    def equilibria(self) -> tuple[Fraction, ...]:
        """The finite real zeros in rising order, a double one twice. None if y' is constant."""
        if not self.quadratic:
            return (-self.constant / self.linear,) if self.linear else ()
        discriminant = self.discriminant
        if discriminant < 0:
            return ()
        root = _square_root(discriminant)
        half = -(self.linear + (root if self.linear >= 0 else -root)) / 2
        return tuple(sorted([half / self.quadratic, self.constant / half if half else half]))

    def record(self, y: Floats, outcome: Outcome) -> None:
        """Write the escape time from each y into `outcome`."""
        time = self.escape_times(y)
        upper = time * (1 + _RELATIVE_ERROR) + _SMALLEST
        outcome.escapes(slice(None), time, np.maximum(time * (1 - _RELATIVE_ERROR) - _SMALLEST, 0.0), upper)
        outcome.never(np.isinf(time), SCALAR)
        if (too_late := time == _LATEST).any():
            outcome.time[too_late], outcome.upper[too_late], outcome.reason[too_late] = np.nan, np.inf, OUT_OF_PRECISION

    def escape_times(self, y: Floats) -> Floats:
        """The escape time from each y: inf for never, and 1e308 for anything later than that."""
        if not self.quadratic:
            return np.full(y.shape, np.inf)
        if self.quadratic < 0:
            return self._mirrored.escape_times(-y)
        size = np.abs(y)
        extreme = (size > _MODERATE) | ((size < 1 / _MODERATE) & (size > 0)) | (not self._is_moderate)
        times = np.empty(y.shape)
        if not extreme.all():
            times[...] = self._moderate_times(np.where(extreme, 0.0, y))
        times[extreme] = [self._rational_time(Fraction(start)) for start in y[extreme].tolist()]
        return times

    @cached_property
    def _mirrored(self) -> "ScalarEquation":
        return ScalarEquation(-self.constant, self.linear, -self.quadratic)

    @cached_property
    def _is_moderate(self) -> bool:
        """Whether nothing on the way to a time can overflow or underflow."""
        return all(not c or 1 / _MODERATE < abs(c) < _MODERATE for c in (self.constant, self.linear, self.quadratic))

    @cached_property
    def _root_and_width(self) -> tuple[Fraction, Fraction]:
        """The larger equilibrium and its distance from the other; or a complex pair's two parts."""
        if roots := self.equilibria:
            return roots[1], roots[1] - roots[0]
        return -self.linear / (2 * self.quadratic), _square_root(-self.discriminant) / (2 * self.quadratic)

    @np.errstate(all="ignore")
    def _moderate_times(self, y: Floats) -> Floats:
        point, width = self._root_and_width
        offset, rate = distance(y, point), float(width * self.quadratic)
        if not self.equilibria:
            return np.arctan2(float(width), offset) / rate
        times = np.log1p(float(width) / offset) / rate if width else 1 / (float(self.quadratic) * offset)
        return np.where(offset > 0, times, np.inf)

    def _rational_time(self, y: Fraction) -> float:
        """The same for one start, where doubles would leave their range."""
        point, width = self._root_and_width
        offset = y - point
        if offset <= 0 and self.equilibria:
            return math.inf
        if width < offset / _NEGLIGIBLE:
            return min(_double(1 / (self.quadratic * offset)), _LATEST)
        if not self.equilibria:
            angle = math.atan2(1, _double(offset / width))
        elif (ratio := width / offset) < _NEGLIGIBLE:
            angle = math.log1p(ratio)
        else:
            angle = math.log(ratio.numerator // ratio.denominator)
        return min(_double(Fraction(angle) / (width * self.quadratic)), _LATEST)


@lru_cache(maxsize=256)
def _equation(a11: float, a12: float, a21: float, a22: float) -> ScalarEquation:
    return ScalarEquation(Fraction(a21), Fraction(a22) - Fraction(a11), Fraction(-a12))
