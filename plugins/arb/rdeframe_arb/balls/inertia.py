"""Show that a symmetric problem has poles in an interval, whatever their multiplicity.

Where V − σU is invertible, W = U (V − σU)⁻¹ is symmetric and continuous, and singular exactly at the poles. If its
number of positive eigenvalues changes by n between two regular times, the kernels of U in between have dimensions
that add up to at least n. The order of a zero of det U is at least the dimension of the kernel.
"""

from flint import arb, arb_mat, fmpq, fmpq_mat

from rdeframe_arb.balls.flow import Flow
from rdeframe_arb.balls.matrices import inverse, largest, require_finite
from rdeframe_arb.budget import Budget
from rdeframe_arb.exact.matrices import halves, identity, inertia
from rdeframe_arb.reasons import ImpreciseError
from rdeframe_arb.rounding import floor_of, log2_of


def least_zeros(flow: Flow, lower: fmpq, upper: fmpq, budget: Budget) -> int:
    """A lower bound on the number of zeros of det U between two times, counted by their order."""
    first, width = flow.frame(lower), arb(upper - lower)
    ends = first, flow.exponential(width) * first
    u, v = halves(flow.exponential(width.union(arb(0))) * first)
    # det(V − σU) is a polynomial of degree at most k in σ, so one of k + 1 values is no root.
    for shift in range(first.ncols() + 1):
        if abs((v - u * shift).det()) > 0:
            before, after = (_positive_count(u * inverse(v - u * shift), budget) for u, v in map(halves, ends))
            return abs(after - before)
    raise ImpreciseError


def _positive_count(symmetric: arb_mat, budget: Budget) -> int:
    """The number of positive eigenvalues of a symmetric matrix W in this ball, which is shown to be regular.

    A multiple of W is within ρ of an integer matrix M in the spectral norm. By Weyl's inequality, it has at least
    the positive eigenvalues of M − ρI and the negative ones of M + ρI.
    """
    k = symmetric.nrows()
    budget.spend_on_products(4 * k, k)
    require_finite(symmetric)
    scaled = symmetric * arb(2) ** (budget.bits - log2_of(largest(symmetric.entries())))
    whole = fmpq_mat([[floor_of(scaled[min(i, j), max(i, j)]) for j in range(k)] for i in range(k)])
    margin = identity(k) * (k * (floor_of(largest((scaled - arb_mat(whole)).entries())) + 1))
    positive, negative = inertia(whole - margin)[0], inertia(whole + margin)[1]
    if positive + negative < k:
        raise ImpreciseError
    return positive
