"""Questions that rounding cannot answer, settled in rational arithmetic. Every double is a rational."""

import numpy as np

from rdeframe.checks import Floats
from rdeframe.systems.rationals import Rationals, rationals

MAX_ORDER = 16  # Tuning: of the matrices that are reduced, as the cost grows like the sixth power.


def recentred(matrix: Floats, state: Floats) -> tuple[Rationals, Rationals, Rationals, Rationals]:
    """The blocks M, A12, F and N of the equation for Z = Y − `state`, where F = dY/dt. `matrix` may be a stack."""
    k, a, y = state.shape[1], rationals(matrix), rationals(state)
    a11, a12, a21, a22 = a[..., :k, :k], a[..., :k, k:], a[..., k:, :k], a[..., k:, k:]
    if not y.any():
        return a11, a12, a21, a22
    m = a11 + a12 @ y
    return m, a12, a21 + a22 @ y - y @ m, a22 - y @ a12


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
