"""The rightmost eigenvalue of an operator that keeps a cone: of positive functions, or of moments.

That eigenvalue λ is real (Krein and Rutman, "Linear operators leaving invariant a cone in a Banach space", 1948), so it
is the nearest to any shift σ > λ. Arnoldi's method on (σB − A)⁻¹B finds it, and σ closes in until that is quick. ARPACK
would not give the estimates on the way, and draws random numbers of its own.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import eig, lu_factor, lu_solve
from scipy.sparse.linalg import splu

from rdeframe.checks import EPS, Floats

Solve: TypeAlias = Callable[[Floats], Floats]

_ROUNDING = 8 * EPS  # Rounding model: of each entry of an operator.
# Tuning.
_SMALL = 150  # Up to this order, all eigenvalues are found.
_POWERS, _STEPS, _SHIFTS = 6, 24, 10
_CLOSER = 30.0  # The most by which one step brings the shift closer.
_CONVERGED = 1e-14


class Eigen(NamedTuple):
    """An eigenvalue with its first-order error, and eigenvectors with left·B·right = 1."""

    value: float
    error: float
    left: Floats
    right: Floats


def of_matrix(matrix: Floats) -> Eigen:
    """For a dense A, and B = I."""
    identity, sizes = sparse.eye_array(len(matrix), format="csr"), np.abs(matrix).sum(axis=1)
    if len(matrix) > _SMALL:
        above = float((sizes + 2 * np.minimum(matrix.diagonal(), 0)).max() + 1e-6 * sizes.max())  # Gershgorin.
        return rightmost(matrix, identity, above, np.random.default_rng(0).random(len(matrix)), len(matrix))
    values, lefts, rights = eig(matrix, left=True)
    top = values.real.argmax()
    return _checked(matrix, identity, values[top], lefts[:, top].conj(), rights[:, top])


def rightmost(matrix: Any, mass: Any, above: float, start: Floats, block: int) -> Eigen:
    """Of A x = λ B x, given a number `above` it and a `start` that is not orthogonal to its eigenvectors.

    Each `block` of so many unknowns gets a unit of its own, since an eigenfunction can span many powers of ten.
    """
    right = start
    for _ in range(_SHIFTS):
        solve, solve_transposed = factorised(above * mass - matrix)
        gain, residual, right = _arnoldi(solve, mass, right, block)
        value = above - 1 / gain
        if not residual > _CONVERGED:
            break
        above = value + abs(1 / gain) * min(max(1 / _CLOSER, 4 * math.sqrt(residual)), 1 / 2)
    return _checked(matrix, mass, value, _arnoldi(solve_transposed, mass, start, block)[2], right)


def factorised(matrix: Any) -> tuple[Solve, Solve]:
    """Solvers for a matrix and for its transpose. A singular one gives nan."""
    if not sparse.issparse(matrix):
        dense = lu_factor(matrix, check_finite=False)
        return lambda b: lu_solve(dense, b, check_finite=False), lambda b: lu_solve(dense, b, 1, check_finite=False)
    scales = sparse.diags_array(1 / abs(matrix).max(axis=1).toarray().ravel())
    try:
        own = splu((scales @ matrix).tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
    except RuntimeError:
        return lambda b: b * math.nan, lambda b: b * math.nan
    return lambda b: own.solve(scales @ b), lambda b: scales @ own.solve(b, "T")


def rounding(matrix: Any, left: Floats, right: Floats, residual: Floats) -> float:
    """How far the residual and the rounding of the matrix move an eigenvalue, or an average, to first order."""
    return float(2 * abs(left @ residual) + _ROUNDING * np.abs(left) @ (abs(matrix) @ np.abs(right)))


def _checked(matrix: Any, mass: Any, value: complex, left: Any, right: Any) -> Eigen:
    left = left / (left @ (mass @ right))
    error = rounding(matrix, left, right, matrix @ right - value * (mass @ right))
    return Eigen(float(value.real), error if error >= 0 else math.inf, left, right)


def _arnoldi(solve: Solve, mass: Any, start: Floats, block: int) -> tuple[float, float, Floats]:
    """The largest Ritz value of solve·mass, its relative residual, and its vector."""
    for _ in range(_POWERS):
        start = solve(mass @ start)
        start /= np.abs(start).max()
    units = np.abs(start).reshape(-1, block).max(axis=1).repeat(block) + 1e-200
    basis, hessenberg = np.zeros((_STEPS + 1, len(start))), np.zeros((_STEPS + 1, _STEPS))
    basis[0] = start / units / np.linalg.norm(start / units)
    for count in range(1, _STEPS + 1):
        new = solve(mass @ (units * basis[count - 1])) / units
        if not np.isfinite(new).all():
            return math.nan, math.nan, new
        for _ in range(2):
            hessenberg[:count, count - 1] += (parts := basis[:count] @ new)
            new = new - parts @ basis[:count]
        hessenberg[count, count - 1] = length = np.linalg.norm(new)
        values, vectors = np.linalg.eig(hessenberg[:count, :count])
        top = np.abs(values).argmax()
        if (residual := length * abs(vectors[-1, top] / values[top])) <= _CONVERGED:
            break
        basis[count] = new / length
    return float(values[top].real), float(residual), vectors[:, top].real @ basis[:count] * units
