"""Questions that rounding cannot answer, settled in rational arithmetic. Every double is a rational."""

import numpy as np

from rdeframe.checks import Floats
from rdeframe.systems.rationals import Rationals, rationals

MAX_ORDER = 16  # Tuning: of the matrices that are reduced, as the cost grows like the sixth power.


def recentred(matrix: Floats, state: Floats) -> tuple[Rationals, Rationals, Rationals, Rationals]:
    """The blocks M, A12, F and N of the equation for Z = Y − `state`, where F = dY/dt."""
    k, a, y = state.shape[1], rationals(matrix), rationals(state)
    m = a[:k, :k] + a[:k, k:] @ y
    return m, a[:k, k:], a[k:, :k] + a[k:, k:] @ y - y @ m, a[k:, k:] - y @ a[:k, k:]


def has_mirrored_spectrum(matrix: Floats) -> bool:
    """Whether the eigenvalues are symmetric about the vertical line through their mean."""
    if len(matrix) > MAX_ORDER:  # Only the sufficient condition A + Aᵀ = cI is affordable.
        symmetric = matrix + matrix.T
        return bool((symmetric == symmetric[0, 0] * np.eye(len(matrix))).all())
    a = rationals(matrix)
    a -= np.eye(len(a), dtype=object) * (a.trace() / len(a))
    square, power = a @ a, a
    for _ in range(len(a) // 2):  # By Newton's identities, the odd power sums decide it.
        power = power @ square
        if power.trace() != 0:
            return False
    return True


def minimal_form(matrix: Floats, state: Floats) -> Rationals:
    """The smallest matrix that has the same U(t) from Y = 0 as `matrix` has from `state`.

    Around the start the matrix is [[M, A12], [F, N]], and U depends on the last three only through A12·Nʲ·F. So a
    minimal realisation of (A12, N, F) serves (Kalman, "Mathematical description of linear dynamical systems", 1963).
    If only M is left, U is an exponential and there is no pole.
    """
    m, a12, f, n = recentred(matrix, state)
    a12, n, f = _observable_part(a12, n, f)
    f, n, a12 = (block.T for block in _observable_part(f.T, n.T, a12.T))
    return np.block([[m, a12], [f, n]])


def _observable_part(c: Rationals, a: Rationals, b: Rationals) -> tuple[Rationals, Rationals, Rationals]:
    """Restrict (C, A, B) to the span of the rows of C, CA, CA², …, found in reduced echelon form."""
    basis: list[Rationals] = []
    pivots: list[int] = []
    pending = list(c)
    while pending:
        row = pending.pop()
        for pivot, known in zip(pivots, basis, strict=True):
            row = row - row[pivot] * known
        if row.any():
            pivot = int(np.abs(row).argmax())
            row = row / row[pivot]
            basis = [known - known[pivot] * row for known in basis] + [row]
            pivots.append(pivot)
            pending.append(row @ a)
    span = np.array(basis, dtype=object).reshape(len(basis), len(a))
    return c[:, pivots], (span @ a)[:, pivots], span @ b
