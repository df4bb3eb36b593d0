"""The real zeros of one factor, in rising order.

Every step either excludes a zero, or crosses a disc whose zeros are counted. Guesses only choose what to test.
Times are rationals, so the search goes on from where it is when the precision rises.
"""

from typing import NamedTuple

from flint import arb, fmpq

from rdeframe_arb.balls.expansion import Expansion, Function
from rdeframe_arb.budget import Budget
from rdeframe_arb.factors import Factor
from rdeframe_arb.rounding import floor_of, log2_of, power_of_two

# All tuning.
_NEARLY_WHOLE = 0.3  # How far an estimated multiplicity may be from a whole number.
_GRID = 1021  # A guess is rounded to this share of a radius. It is odd, so that a centre is seldom exactly a pole.


class Disc(NamedTuple):
    """An open disc with a real centre, which holds exactly `zeros` complex zeros and has none on its edge.

    Zeros that are not real come in conjugate pairs. So a single zero is real, and an odd number includes a real one.
    """

    centre: fmpq
    radius: fmpq
    zeros: int

    @property
    def lower(self) -> fmpq:
        return self.centre - self.radius

    @property
    def upper(self) -> fmpq:
        return self.centre + self.radius


class Zeros:
    """A search along the time axis.

    Attributes:
        factor: The function.
        reached: All zeros in (0, reached] are in discs that were found.
        found: The discs that nobody has taken yet.
        argument: Why there is no zero after `reached`; empty unless that is shown.
    """

    def __init__(self, factor: Factor, first_step: fmpq, budget: Budget) -> None:
        self.factor, self.reached, self.argument = factor, fmpq(0), ""
        self.found: list[Disc] = []
        self._step, self._budget = first_step, budget
        self._enclosed: tuple[int, Function] | None = None

    def go_back(self, factor: Factor) -> None:
        """Forget the discs that were found, and search from the first again, in a function with the same zeros."""
        self.reached, self._step = self.found[0].lower, self.found[0].radius
        self.factor, self.found, self.argument, self._enclosed = factor, [], "", None

    def advance(self) -> None:
        """Try one step. If this asks for more precision, all that is known still holds."""
        if self._enclosed is None or self._enclosed[0] != self._budget.bits:
            self._enclosed = self._budget.bits, self.factor.enclosed(self._budget)
        function = self._enclosed[1]
        initial = 0 if self.reached else self.factor.order_at_start
        if not initial and function.is_clear(self.reached, self._step):
            self._take_step(function)
        elif function.widest is not None and self._step > function.widest:
            self._step /= 2
        else:
            local = function.expansion(self.reached, self._step)
            # From infinity, a disc with only as many zeros as there are at t = 0 has no other.
            if local.has_zeros(initial) if initial else local.is_clear_ahead():
                self._take_step(function)
                return
            local.require_accuracy(initial)
            if initial or not self._close_in(function, local):
                self._step /= 2 ** _halvings(*local.coefficients[initial : initial + 2])

    def _take_step(self, function: Function) -> None:
        self.reached, self._step = self.reached + self._step, 2 * self._step
        if function.is_clear_for_ever(self.reached):
            self.argument = function.argument

    def _close_in(self, function: Function, local: Expansion) -> bool:
        """Try a disc that starts here, around the zeros that seem to lie ahead. Say whether that made progress."""
        if not (guess := _zeros_ahead(local)):
            return False
        radius = self._step * guess[0]
        outer = Disc(self.reached + radius, radius, guess[1])
        if function.widest is not None and radius > function.widest:
            return False
        if not (around := function.expansion(outer.centre, radius)).has_zeros(outer.zeros):
            return False
        # A cluster is followed further as the precision rises, since it may yet come apart.
        bits = self._budget.goal if outer.zeros == 1 else max(self._budget.goal, self._budget.bits // (2 * outer.zeros))
        inner, is_small = _contracted(function, outer, around, bits)
        if is_small:
            self.found.append(inner)
            self.reached, self._step = outer.upper, power_of_two(log2_of(arb(radius)))
        elif inner is not outer:
            self.reached, self._step = inner.lower, inner.radius / 2
        return is_small or inner is not outer


def _halvings(value: arb, slope: arb) -> int:
    """How often to halve a step that failed: until the tangent changes the value only a few times over."""
    ratio = slope.abs_lower() / value.abs_upper()
    return max(log2_of(ratio) - 2, 1) if ratio.is_finite() else 1


def _zeros_ahead(local: Expansion) -> tuple[fmpq, int] | None:
    """δ and m such that the function looks like (z − δ)ᵐ, as in Schröder's iteration; None unless that is near."""
    b0, b1, b2 = (b.mid() for b in local.coefficients[:3])
    estimate = b1 * b1 / (b1 * b1 - 2 * b0 * b2)
    if not 1 - _NEARLY_WHOLE < estimate < len(local.coefficients) - 1:
        return None
    count = round(float(estimate))
    distance = -estimate * b0 / b1
    if not (abs(estimate - count) < _NEARLY_WHOLE and 0 < distance < 2 * count):
        return None
    unit = power_of_two(log2_of(distance)) / _GRID
    return floor_of(distance / arb(unit)) * unit, count


def _contracted(function: Function, disc: Disc, local: Expansion, bits: int) -> tuple[Disc, bool]:
    """A disc inside this one with the same zeros, and whether its radius is down to 2⁻ᵇⁱᵗˢ of its centre.

    Newton's method on the derivative of order m − 1 finds the centre of m zeros. The ratio of the radii is squared
    after a success, and goes back to its square root after a failure.
    """
    gain, m = 2, disc.zeros
    while disc.radius * 2**bits > disc.centre:
        if gain < 1:
            return disc, False
        gain = min(gain, log2_of(arb(disc.radius * 2**bits / disc.centre)) + 1)
        radius = power_of_two(log2_of(arb(disc.radius)) - 1 - gain)
        move = -local.coefficients[m - 1] / (m * local.coefficients[m]) * arb(disc.radius)
        inner = Disc(disc.centre + floor_of(move / arb(radius) * _GRID) * radius / _GRID, radius, m)
        is_inside = disc.lower < inner.lower and inner.upper < disc.upper
        if is_inside and (closer := function.expansion(inner.centre, radius)).has_zeros(m):
            disc, local, gain = inner, closer, 2 * gain
        else:
            gain //= 2
    return disc, True
