"""Exact coordinates in which an equation's hidden structure shows as zeros.

Around the start, Z' = F + NZ − ZM − Z A12 Z. The columns of Z stay in the span of F, NF, N²F, …, and its rows in that
of F, FM, FM², …: the rest of Y never moves. Of what moves, U feels only what A12, A12·A22, … see, and only in the
columns that A12, A11·A12, … reach. For a plant, these two steps set apart the modes that no weight sees and those that
no input reaches (Kalman, "Mathematical description of linear dynamical systems", 1963). They treat rows and columns
alike, so a symmetric equation stays symmetric.

For a stack of matrices, the spans take products in any order, so the form is one that all the modes of a system share.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow.exact import recentred
from rdeframe.flow.invariance.residues import least_rank, residues
from rdeframe.systems.rationals import Rationals, rationals


class KalmanForm(NamedTuple):
    """The equation for W, where Y = offset + left·W·right. Its det U lacks the factor exp(rate·t).

    W is rows·Y·columns. For a stack of matrices, `matrix` and `rate` are stacks too.
    """

    matrix: Rationals
    state: Rationals
    offset: Rationals
    left: Rationals
    right: Rationals
    rows: Rationals
    columns: Rationals
    rate: Any


class Span(NamedTuple):
    """A basis in reduced echelon form, so that a row's coordinates are its entries at the `pivots`."""

    rows: Rationals
    pivots: list[int]

    @classmethod
    def invariant(cls, rows: Rationals, matrix: Rationals) -> "Span":
        """Of rows, rows·matrix, rows·matrix², … Both may be stacks."""
        order, rows = matrix.shape[-1], _flat(rows, 1)
        touched, matrices = np.any(rows != 0, axis=0), _flat(matrix, 2)
        while (more := np.any(matrices[:, touched] != 0, axis=(0, 1)) & ~touched).any():
            touched |= more
        if least_rank(residues(rows), residues(matrices)) == touched.sum():  # Axes span it, as they usually do.
            return cls(rationals(np.eye(order)[touched]), np.flatnonzero(touched).tolist())
        basis: dict[int, Rationals] = {}
        pending = list(rows)
        while pending and len(basis) < order:
            row = pending.pop()
            for pivot, known in basis.items():
                row = row - row[pivot] * known
            if row.any():
                pivot = int(np.abs(row).argmax())
                row = row / row[pivot]
                basis = {other: known - known[pivot] * row for other, known in basis.items()} | {pivot: row}
                pending.extend(row @ matrices)
        pivots = sorted(basis)
        return cls(np.array([basis[pivot] for pivot in pivots], object).reshape(len(pivots), order), pivots)

    @property
    def is_everything(self) -> bool:
        return len(self.rows) == self.rows.shape[1]

    def completed(self) -> tuple[Rationals, Rationals]:
        """The identity with the basis in place of the pivots' rows, and its inverse."""
        identity = rationals(np.eye(self.rows.shape[1]))
        change = identity.copy()
        change[self.pivots] = self.rows
        return change, 2 * identity - change


def kalman_form(matrix: Any, state: Floats, others: Floats | None = None) -> KalmanForm | None:
    """None if all of Y moves and is felt. The matrix may be a stack, and hold doubles or fractions.

    The form also holds for the stack of starts `others`.
    """
    m, _, f, n = recentred(matrix, state)
    if others is not None:
        f = np.concatenate([_flat(f, 2), rationals(others) - rationals(state)])
    columns, rows = Span.invariant(f.mT, n.mT), Span.invariant(f, m)
    left, right = columns.rows.T, rows.rows
    # Only what is at rest is subtracted, as a huge start would drown the equation that is centred on it.
    start = rationals(state)[columns.pivots][:, rows.pivots]
    offset = rationals(state) - left @ start @ right
    m, a12, f, n = recentred(matrix, offset)
    a11, a12 = (right @ m)[..., rows.pivots], right @ a12 @ left
    a21, a22 = f[..., columns.pivots, :][..., rows.pivots], (n @ left)[..., columns.pivots, :]
    seen, reached = Span.invariant(a12, a22), Span.invariant(a12.mT, a11.mT)
    if all(span.is_everything for span in (columns, rows, seen, reached)):
        return None
    (p, p_inverse), (q, q_inverse) = seen.completed(), (change.T for change in reached.completed())
    turned = np.block([[q_inverse @ a11 @ q, q_inverse @ a12 @ p_inverse], [p @ a21 @ q, p @ a22 @ p_inverse]])
    rate = m.trace(axis1=-2, axis2=-1) - a11.trace(axis1=-2, axis2=-1)
    picks = p @ rationals(np.eye(len(left))[columns.pivots]), rationals(np.eye(right.shape[1])[:, rows.pivots]) @ q
    return KalmanForm(turned, p @ start @ q, offset, left @ p_inverse, q_inverse @ right, *picks, rate)


def _flat(stack: Rationals, axes: int) -> Rationals:
    """With one leading axis before its last so many."""
    return stack.reshape(math.prod(stack.shape[:-axes]), *stack.shape[-axes:])
