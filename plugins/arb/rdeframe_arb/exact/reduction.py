"""Remove from a motion what is exactly at rest or never reached.

Rounding would stir those parts, and if they are unstable at the rate λ, outrunning that takes about λt more bits.
"""

from typing import NamedTuple

from flint import fmpq, fmpq_mat

from rdeframe_arb.exact.matrices import block, completed, identity, invariant_span, kernel, pivots, stacked
from rdeframe_arb.exact.system import ExactSystem

Realisation = tuple[fmpq_mat, fmpq_mat, fmpq_mat]


def observed(output: fmpq_mat, matrix: fmpq_mat, frame: fmpq_mat) -> Realisation:
    """C, A and X without the states that C does not see. If C = C₁R and RA = A₁R, C exp(At) X = C₁ exp(A₁t) RX."""
    if (basis := invariant_span(output, [matrix])) is None:
        return output, matrix, frame
    columns = pivots(basis, basis.nrows())
    own_output, own_matrix = (block(m, range(m.nrows()), columns) for m in (output, basis * matrix))
    return own_output, own_matrix, basis * frame


def excited(output: fmpq_mat, matrix: fmpq_mat, frame: fmpq_mat) -> Realisation:
    """C, A and X without the states that X does not reach."""
    frame, matrix, output = observed(frame.transpose(), matrix.transpose(), output.transpose())
    return output.transpose(), matrix.transpose(), frame.transpose()


class Reduction(NamedTuple):
    """A smaller system, whose Yᵣ and Uᵣ give Y = left·diag(I, [I; Yᵣ])·right and det U = scale·exp(rate·t)·det Uᵣ."""

    system: ExactSystem
    left: fmpq_mat
    right: fmpq_mat
    scale: fmpq
    rate: fmpq


def reduced(whole: ExactSystem) -> Reduction:
    """Keep the states that the start reaches, and divide them by the largest invariant subspace W inside the start.

    The new basis B is W, then axes of U, then the axes of V. It is block triangular, so U changes only by B11. In it,
    A is block triangular too, and so is the frame times M. det U must not be always zero.
    """
    k = whole.k
    output, matrix, frame = excited(identity(whole.order), *whole)
    change = completed(block(output, range(k)))
    system, left = ExactSystem(matrix, frame).transformed(change), block(output, range(k, whole.order)) * change.inv()
    order = system.order
    if order == k or (normals := invariant_span(kernel(system.frame.transpose()), [system.matrix])) is None:
        return Reduction(system, left, identity(k), fmpq(1), fmpq(0))
    resting = kernel(normals)
    w = resting.nrows()
    taken = pivots(*block(resting, range(w), range(k)).rref())
    basis = stacked([resting, block(identity(order), (j for j in range(order) if j not in taken))]).transpose()
    matrix, frame = system.transformed(basis.inv())
    moving, corner = range(w, order), block(basis, range(k), range(k))
    columns = completed(kernel(block(frame, moving))).transpose()
    frame *= columns
    return Reduction(
        ExactSystem(block(matrix, moving, moving), block(frame, moving, range(w, k))),
        left * basis,
        corner.inv(),
        corner.det() * block(frame, range(w), range(w)).det() / columns.det(),
        sum(matrix[i, i] for i in range(w)),
    )
