"""A real analytic function on a disc, and what that says about its zeros."""

from typing import NamedTuple, Protocol

from flint import arb, fmpq

from rdeframe_arb.reasons import ImpreciseError

TERMS = 24  # Tuning: the length of an expansion, beyond the order of the zero at t = 0.
_LEAST_ACCURACY = 256  # Tuning: a coefficient that decides a test should exceed the rounding errors by this factor.


class Expansion(NamedTuple):
    """|g(z) − Σ bⱼ zʲ| ≤ `tail` for all complex |z| ≤ 1, where g(z) is f(centre + radius·z) times a factor.

    The factor is analytic, real for real z, and never zero, so that g has the zeros of f.

    Attributes:
        coefficients: The real bⱼ.
        tail: The bound.
    """

    coefficients: list[arb]
    tail: arb

    def has_zeros(self, count: int) -> bool:
        """Whether Pellet's test shows exactly m = `count` complex zeros in the disc, and none on its edge.

        If |bₘ| > tail + Σⱼ≠ₘ |bⱼ|, Rouché's theorem gives g as many zeros as bₘzᵐ.
        """
        others = sum((abs(b) for j, b in enumerate(self.coefficients) if j != count), self.tail)
        return bool(abs(self.coefficients[count]) > others)

    def is_clear_ahead(self) -> bool:
        """Whether there is no zero for real 0 ≤ z ≤ 1, as |b₀| > tail + Σ |bⱼ| over the bⱼ of the other sign."""
        first, *rest = self.coefficients
        sign = 1 if first > 0 else -1
        return bool(sign * first > sum(((-sign * b).max(0) for b in rest), self.tail))

    def require_accuracy(self, power: int) -> None:
        """Ask for more bits if rounding hides this coefficient, which no smaller disc would mend."""
        noise = sum(b.rad() for b in self.coefficients[: power + 1])
        if not abs(self.coefficients[power]) > _LEAST_ACCURACY * noise:
            raise ImpreciseError


class Function(Protocol):
    """A factor f of det U, enclosed at one precision.

    Attributes:
        widest: The radius beyond which an expansion is of no use; None if there is none.
        argument: Why there is no later zero, once `is_clear_for_ever`.
    """

    widest: fmpq | None
    argument: str

    def expansion(self, centre: fmpq, radius: fmpq) -> Expansion:
        """f on a disc."""

    def is_clear(self, start: fmpq, length: fmpq) -> bool:
        """Whether a bound that stiffness does not spoil excludes zeros from [start, start + length]."""

    def is_clear_for_ever(self, start: fmpq) -> bool:
        """Whether zeros are excluded from [start, ∞), for start > 0."""
