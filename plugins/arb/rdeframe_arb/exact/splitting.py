"""Split a system into smaller ones whose det U multiply to its own, up to a constant.

U(t) = C exp(At) X with C = [I 0]. States that X does not excite or C does not see are removed, as in a minimal
realisation (Kalman). A subspace that all U(t) M⁻¹ leave invariant, for one invertible M, makes them block triangular.
It is sought as in the MeatAxe (Parker, "The computer calculation of modular characters", 1984). A search that
misses one costs only the chance of a proof.
"""

from collections.abc import Iterator
from itertools import accumulate

from flint import fmpq_mat

from rdeframe_arb.budget import Budget
from rdeframe_arb.exact.matrices import block, completed, generic, identity, invariant_span, kernel
from rdeframe_arb.exact.reduction import excited, observed
from rdeframe_arb.exact.system import ExactSystem

_MIXED_DERIVATIVES = 4  # Tuning: how many go into the matrix whose eigenvectors are tried.


def split(system: ExactSystem, budget: Budget) -> list[ExactSystem]:
    """The parts, or none if det U is always zero. One with d = k has U = exp(At) X, and so no pole."""
    return _parts(block(identity(system.order), range(system.k)), system.matrix, system.frame, budget)


def _parts(output: fmpq_mat, matrix: fmpq_mat, frame: fmpq_mat, budget: Budget) -> list[ExactSystem]:
    """The parts of det(C exp(At) X); none if C loses rank, which makes it zero."""
    budget.spend_on_products(8, matrix.nrows())
    output, matrix, frame = excited(*observed(output, matrix, frame))
    k = output.nrows()
    if output.rank() < k or frame.rank() < k:
        return []
    system = ExactSystem(matrix, frame).transformed(completed(output))
    if k in (1, system.order) or not (found := _triangular_form(system, budget)):
        return [system]
    left, right, size = found
    output, frame = left * block(identity(system.order), range(k)), system.frame * right
    parts = [
        _parts(block(output, own), system.matrix, block(frame, range(system.order), own), budget)
        for own in (range(size), range(size, k))
    ]
    return parts[0] + parts[1] if all(parts) else []


def _triangular_form(system: ExactSystem, budget: Budget) -> tuple[fmpq_mat, fmpq_mat, int] | None:
    """Invertible L and R such that L U(t) R is block triangular, and the size of its first block."""
    derivatives = system.derivatives(system.order)
    weights = generic(2, system.order)
    sums = accumulate(derivative * weights[0, j] for j, derivative in enumerate(derivatives))
    if (inverse := next((total.inv() for total in sums if total.det() != 0), None)) is None:
        return None
    ratios = [derivative * inverse for derivative in derivatives if any(derivative.entries())]
    *_, mixed = accumulate(ratio * weights[1, j] for j, ratio in enumerate(ratios[:_MIXED_DERIVATIVES]))
    for row in _eigenvectors(mixed):
        budget.spend_on_products(4 * len(ratios), system.k)
        if (basis := invariant_span(row, ratios)) is not None:
            left = completed(basis)
            return left, inverse * left.inv(), basis.nrows()
    return None


def _eigenvectors(matrix: fmpq_mat) -> Iterator[fmpq_mat]:
    """Rows x with x p(M) = 0, for the irreducible factors p of M's characteristic polynomial if it has several."""
    order = matrix.nrows()
    for factor, _ in matrix.charpoly().factor()[1]:
        if factor.degree() == order:
            return
        value = fmpq_mat(order, order)
        for coefficient in reversed(factor.coeffs()):
            value = value * matrix + identity(order) * coefficient
        rows = kernel(value.transpose())
        yield from (block(rows, [i]) for i in range(rows.nrows()))
