"""The eigenvalues of a rational matrix, and the sums of k of them, which are the rates in det U."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple, Self

from flint import acb, arb, fmpq, fmpq_mat, fmpq_poly

from rdeframe_arb.budget import Budget
from rdeframe_arb.reasons import ImpreciseError


class RealPart(NamedTuple):
    """A name for a real part: a rational, plus whole multiples of numbers that are known only by their labels.

    Equal names prove equal real parts, which balls never can.
    """

    rational: fmpq
    multiples: frozenset[tuple[tuple[int, int], int]] = frozenset()


class Rate(NamedTuple):
    """A complex number, with a name for its real part if it has one."""

    ball: acb
    real_part: RealPart | None

    def growth_over(self, other: "Rate") -> arb:
        """Re(self − other), which is exactly zero for a known tie."""
        is_tie = self.real_part is not None and other.real_part is not None and self.real_part == other.real_part
        return arb(0) if is_tie else self.ball.real - other.ball.real


class Spectrum(NamedTuple):
    """The distinct eigenvalues, as the roots of irreducible polynomials.

    Attributes:
        factors: Each polynomial, with the multiplicity of its roots and the size of their largest Jordan block.
    """

    factors: list[tuple[fmpq_poly, int, int]]

    @classmethod
    def of_matrix(cls, matrix: fmpq_mat) -> Self:
        factors = matrix.charpoly().factor()[1]
        if all(power == 1 for _, power in factors):
            return cls([(factor, 1, 1) for factor, _ in factors])
        minimal = matrix.minpoly()
        return cls([(f, power, max(e for e in range(power + 1) if minimal % f**e == 0)) for f, power in factors])

    @classmethod
    def of_operator(cls, operator: fmpq_poly) -> Self:
        """That of the companion matrix."""
        return cls([(factor, power, power) for factor, power in operator.factor()[1]])

    @property
    def sizes(self) -> list[tuple[int, int]]:
        """The multiplicity and the largest Jordan block of each eigenvalue."""
        return [(power, index) for factor, power, index in self.factors for _ in range(factor.degree())]

    def order_bound(self, k: int, most: int) -> int | None:
        """A bound on the order of the differential equation for det U; None if it is above `most`.

        By Cauchy–Binet, det U has a term p(t) exp(Σ mᵢλᵢ t) for each way to pick k eigenvalues. Picking m from a
        generalised eigenspace of dimension a, with Jordan blocks up to size b, adds at most m·min(a − m, b − 1) to
        the degree of p.
        """
        sizes = self.sizes
        bound = sum(
            1 + sum(m * min(a - m, b - 1) for m, (a, b) in zip(pick, sizes, strict=True))
            for pick in islice(_picks([a for a, _ in sizes], k), most + 1)
        )
        return bound if bound <= most else None

    def eigenvalues(self, budget: Budget) -> list[Rate]:
        """In the order of `sizes`."""
        budget.spend(sum(30 * factor.degree() ** 2 for factor, _, _ in self.factors))
        return [root for label, (factor, _, _) in enumerate(self.factors) for root in _roots(factor, label)]

    def sums(self, k: int, budget: Budget) -> list[Rate]:
        """The sum for each way to pick k eigenvalues."""
        eigenvalues, sums = self.eigenvalues(budget), []
        for pick in _picks([a for a, _ in self.sizes], k):
            ball, rational, multiples = acb(0), fmpq(0), Counter[tuple[int, int]]()
            for count, (value, name) in zip(pick, eigenvalues, strict=True):
                assert name is not None
                if count:
                    ball, rational = ball + count * value, rational + count * name.rational
                    multiples.update({label: count * multiple for label, multiple in name.multiples})
            sums.append(Rate(ball, RealPart(rational, frozenset(item for item in multiples.items() if item[1]))))
        return sums


def _picks(available: Sequence[int], count: int) -> Iterator[tuple[int, ...]]:
    """All m with 0 ≤ mᵢ ≤ availableᵢ and Σ mᵢ = count."""
    if not available:
        yield ()
        return
    for first in range(max(count - sum(available[1:]), 0), min(available[0], count) + 1):
        yield from ((first, *rest) for rest in _picks(available[1:], count - first))


def _roots(polynomial: fmpq_poly, label: int) -> list[Rate]:
    """The roots of an irreducible polynomial. Conjugates share a real part, and mirror images have opposite ones."""
    degree = polynomial.degree()
    mean = -polynomial[degree - 1] / polynomial[degree] / degree
    if degree == 1:
        return [Rate(acb(arb(mean)), RealPart(mean))]
    centred = polynomial(fmpq_poly([mean, 1]))
    is_even = not any(centred.coeffs()[1::2])
    roots = []
    for index, (root, _) in enumerate((fmpq_poly(centred.coeffs()[::2]) if is_even else centred).complex_roots()):
        is_real = root.imag.is_zero()  # Arb gives that for real roots, and only for them.
        if is_even and is_real and root.real < 0:
            roots += [Rate(acb(arb(mean), sign * (-root.real).sqrt()), RealPart(mean)) for sign in (1, -1)]
        elif root.imag > 0 or (is_real and (not is_even or root.real > 0)):
            offset = root.sqrt() if is_even else root
            for sign in (1, -1) if is_even else (1,):
                value, name = arb(mean) + sign * offset, RealPart(mean, frozenset({((label, index), sign)}))
                roots += [Rate(value, name)] if is_real else [Rate(value, name), Rate(value.conjugate(), name)]
    if len(roots) != degree:
        raise ImpreciseError
    return roots
