"""The linear equations of a Newton step for Riccati collocation.

For the unknown m×k matrices X₁, ..., Xₙ at the nodes, and the n×n differentiation matrix D, they are

    Σⱼ Dᵢⱼ Xⱼ − Lᵢ Xᵢ + Xᵢ Mᵢ = Rᵢ.

Every node keeps its own L and M: where the fast directions turn, frozen ones would converge only on short steps.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dgetrf, dgetrs, dtrsyl

from rdeframe.checks import Floats
from rdeframe.flow.varying.grids import combined

Solve: TypeAlias = Callable[[Floats], Floats]  # R → X, each of shape (n, m, k).

# All of these are tuning.
LARGEST_DENSE = 600  # Unknowns.
_KRYLOV_RTOL, _KRYLOV_STEPS = 1e-5, 60


def linear_solver(derivative: Floats, gaps: Floats, lefts: Floats, rights: Floats) -> Solve:
    """A solver for the equations above. `gaps` holds each node's distance from the one before."""
    size = len(lefts) * lefts.shape[1] * rights.shape[1]
    return _dense(derivative, lefts, rights) if size <= LARGEST_DENSE else _iterative(derivative, gaps, lefts, rights)


def _dense(derivative: Floats, lefts: Floats, rights: Floats) -> Solve:
    """By LU factors of the Kronecker form, with its rows scaled."""
    (n, m, _), k = lefts.shape, rights.shape[1]
    matrix, along = np.zeros((n, m * k, n, m * k)), np.arange(m * k)
    matrix[:, along, :, along] = derivative
    own = np.einsum("ac,idb->iabcd", np.eye(m), rights) - np.einsum("iac,bd->iabcd", lefts, np.eye(k))
    matrix[np.arange(n), :, np.arange(n)] += own.reshape(n, m * k, m * k)
    flat = matrix.reshape(n * m * k, -1)
    scales = np.abs(flat).max(axis=1)
    factors, pivots, _ = dgetrf(flat / scales[:, None], overwrite_a=True)
    return lambda r: dgetrs(factors, pivots, r.ravel() / scales)[0].reshape(r.shape)


def _iterative(derivative: Floats, gaps: Floats, lefts: Floats, rights: Floats) -> Solve:
    """By GMRES, preconditioned by implicit Euler steps from node to node, which are exact in the stiff limit.

    Each of those is a Sylvester equation, solved on Schur forms (Bartels and Stewart, 1972).
    """
    from scipy.sparse.linalg import LinearOperator, gmres  # Slow to import.

    shape = (len(lefts), lefts.shape[1], rights.shape[1])
    forms = [
        (*schur(np.eye(len(left)) / gap - left, check_finite=False), *schur(right, check_finite=False))
        for gap, left, right in zip(gaps, lefts, rights, strict=True)
    ]

    def euler(residuals: Floats) -> Floats:
        found, x = np.empty(shape), np.zeros(shape[1:])
        for i, (left, left_axes, right, right_axes) in enumerate(forms):
            turned, scale, _ = dtrsyl(left, right, left_axes.T @ (residuals[i] + x / gaps[i]) @ right_axes)
            found[i] = x = left_axes @ turned @ right_axes.T / scale
        return found

    def preconditioned(vector: Floats) -> Floats:
        # L and M cancel against the preconditioner's, which leaves the difference of the two derivatives.
        x = vector.reshape(shape)
        return vector + euler(combined(derivative, x) - np.diff(x, axis=0, prepend=0.0) / gaps[:, None, None]).ravel()

    operator = LinearOperator((int(np.prod(shape)),) * 2, preconditioned, dtype=float)

    def solve(residuals: Floats) -> Floats:
        first = euler(residuals).ravel()
        size = np.abs(first).max() + 1e-300
        if not np.isfinite(size):
            return first.reshape(shape)
        return size * gmres(operator, first / size, rtol=_KRYLOV_RTOL, restart=_KRYLOV_STEPS, maxiter=1)[0].reshape(
            shape
        )

    return solve
