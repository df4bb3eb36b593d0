"""The scalar equation y' = a + by + cy², solved in closed form to a few units in the last place."""

import math
from fractions import Fraction
from functools import cached_property, lru_cache

import attrs
import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.flow.outcome import Outcome

SCALAR = "the scalar closed form has no pole"
_RELATIVE_ERROR = 8 * EPS


def _square_root(value: Fraction) -> Fraction:
    """Exact if the root is rational, else good to 300 bits."""
    return Fraction(math.isqrt((value.numerator * value.denominator) << 600), value.denominator << 300)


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
        outcome.escapes(slice(None), time, time * (1 - _RELATIVE_ERROR), time * (1 + _RELATIVE_ERROR))
        outcome.never(np.isinf(time), SCALAR)

    def escape_times(self, y: Floats) -> Floats:
        """The escape time from each y, inf for never."""
        if not self.quadratic:
            return np.full(y.shape, np.inf)
        if self.quadratic < 0:
            return ScalarEquation(-self.constant, self.linear, -self.quadratic).escape_times(-y)
        c, rests = _double(self.quadratic), self.equilibria
        with np.errstate(all="ignore"):
            if not rests:
                frequency = _square_root(-self.discriminant) / 2
                offset = distance(y, -self.linear / (2 * self.quadratic))
                return np.arctan2(_double(frequency / self.quadratic), offset) / _double(frequency)
            lead, width = distance(y, rests[1]), _double(rests[1] - rests[0])
            ratio, rate = width / lead, _double((rests[1] - rests[0]) * self.quadratic)
            # The ratio overflows next to the equilibrium, and underflows far from it.
            logarithm = np.where(np.isinf(ratio), np.log(width) - np.log(lead), np.log1p(ratio))
            times = np.where(ratio < EPS, 1 / (c * lead), logarithm / rate)
        return np.where(lead > 0, np.minimum(times, 1e308), np.inf)


@lru_cache(maxsize=256)
def _equation(a11: float, a12: float, a21: float, a22: float) -> ScalarEquation:
    return ScalarEquation(Fraction(a21), Fraction(a22) - Fraction(a11), Fraction(-a12))
