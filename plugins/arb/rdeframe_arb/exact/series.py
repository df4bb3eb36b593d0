"""The Taylor series of det U at t = 0. A series is a polynomial that is known below some power, its length."""

from math import factorial

from flint import fmpq_poly

from rdeframe_arb.budget import Budget
from rdeframe_arb.exact.system import ExactSystem

_BITS_PER_OPERATION = 40  # Tuning: the cost of a product of series, by its size.


def valuation(series: fmpq_poly) -> int:
    """The lowest power in a series that is not zero."""
    return next(power for power in range(series.length()) if series[power] != 0)


def determinant_series(system: ExactSystem, length: int, budget: Budget) -> fmpq_poly:
    """det U."""
    pivots, product = _pivots(system, length, budget), fmpq_poly([1])
    for pivot in pivots:
        product = product.mul_low(pivot, length)
    return product if len(pivots) == system.k else fmpq_poly()


def order_at_start(system: ExactSystem, budget: Budget) -> int:
    """The order of the zero of det U at t = 0. If det U is always zero, the budget ends the search."""
    length = 1
    while len(pivots := _pivots(system, length, budget)) < system.k:
        length *= 2
    return sum(map(valuation, pivots))


def _pivots(system: ExactSystem, length: int, budget: Budget) -> list[fmpq_poly]:
    """The pivots of Gaussian elimination on U, until all that is left is zero below tᴸ, each with its sign in det U.

    Each pivot has the least valuation v of what is left. A multiplier is then known below tᴸ⁻ᵛ, and the pivot's
    row is a multiple of tᵛ, so their product is known below tᴸ again.
    """
    terms = [derivative / factorial(power) for power, derivative in enumerate(system.derivatives(length))]
    rows = [[fmpq_poly([term[i, j] for term in terms]) for j in range(system.k)] for i in range(system.k)]
    pivots: list[fmpq_poly] = []
    while places := [(valuation(x), i, j) for i, row in enumerate(rows) for j, x in enumerate(row) if x != 0]:
        lowest, i, j = min(places)
        top = rows.pop(i)
        pivots.append((pivot := top.pop(j)) * (-1) ** (i + j))
        if not rows:
            break
        inverse = _inverse(pivot.right_shift(lowest), length - lowest)
        for row in rows:
            multiplier = row.pop(j).right_shift(lowest).mul_low(inverse, length - lowest)
            budget.spend((len(top) + 1) * (5 + length * multiplier.numer().height_bits() / _BITS_PER_OPERATION))
            row[:] = [entry - multiplier.mul_low(above, length) for entry, above in zip(row, top, strict=True)]
    return pivots


def _inverse(series: fmpq_poly, length: int) -> fmpq_poly:
    """1/f by Newton's iteration g ← g(2 − fg), which doubles the length that is right."""
    inverse, known = fmpq_poly([1 / series[0]]), 1
    while known < length:
        known = min(2 * known, length)
        inverse = inverse.mul_low(2 - series.mul_low(inverse, known), known)
    return inverse
