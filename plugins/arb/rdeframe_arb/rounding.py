"""Between doubles, rationals, balls and text."""

import math
import sys
from fractions import Fraction

from flint import arb, fmpq

LARGEST = fmpq(*sys.float_info.max.as_integer_ratio())


def rational(double: float) -> fmpq:
    return fmpq(*float(double).as_integer_ratio())


def nearest(value: fmpq) -> float:
    """The nearest finite double."""
    value = max(min(value, LARGEST), -LARGEST)
    return float(Fraction(int(value.p), int(value.q)))


def below(value: fmpq) -> float:
    """The largest double that is at most `value`."""
    double = nearest(value)
    return double if rational(double) <= value else math.nextafter(double, -math.inf)


def above(value: fmpq) -> float:
    """The least double that is at least `value`."""
    double = nearest(value)
    return double if rational(double) >= value else math.nextafter(double, math.inf)


def double_with_error(ball: arb) -> tuple[float, float]:
    """A double next to a finite ball, and a bound on its distance from every point of it. Either may overflow."""
    double = float(ball)
    if not math.isfinite(double):
        return double, math.inf
    distance = (ball - arb(double)).abs_upper()
    error = float(distance)
    while not arb(error) >= distance:
        error = math.nextafter(error, math.inf)
    return double, error


def floor_of(ball: arb) -> int:
    """The floor of a finite ball's midpoint."""
    mantissa, exponent = map(int, ball.mid().man_exp())
    return mantissa << exponent if exponent >= 0 else mantissa >> -exponent


def log2_of(ball: arb) -> int:
    """The least e with |midpoint| < 2ᵉ, for a finite ball; 0 for the midpoint 0."""
    mantissa, exponent = map(int, ball.mid().man_exp())
    return mantissa.bit_length() + exponent


def power_of_two(exponent: int) -> fmpq:
    return fmpq(2) ** exponent


def decimal(ball: arb, digits: int) -> str:
    """Up to `digits` digits, as far as the ball fixes them to within one unit in the last."""
    return str(ball.str(digits, radius=False))
