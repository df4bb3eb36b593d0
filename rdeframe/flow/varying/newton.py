"""The linear equations of a Newton step for Riccati collocation.

For the unknown m×k matrices X₁, ..., Xₙ at the nodes, and the n×n differentiation matrix D, they are

    Σⱼ Dᵢⱼ Xⱼ − Lᵢ Xᵢ + Xᵢ Mᵢ = Rᵢ.

With L and M frozen at one node, three eigendecompositions make these equations diagonal, and a few matrix products
solve them. Large systems try that first. Where the fast directions turn, it converges only on short steps, and every
node must keep its own L and M.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dgetrf, dgetrs, dtrsyl

from rdeframe.checks import Floats
from rdeframe.flow.varying.grids import combined

Solve: TypeAlias = Callable[[Floats], Floats]  # R → X, each of shape (n, m, k).

# All of these are tuning.
LARGEST_DENSE = 600  # Unknowns.
_KRYLOV_RTOL, _KRYLOV_STEPS = 1e-5, 60
_SWEPT_RTOL, _MOST_SWEEPS = 1e-3, 8  # Heuristic: frozen L and M will do if so many sweeps cut a random error to this.


class Spectrum(NamedTuple):
    """D = SΔS⁻¹, for a D without real eigenvalues. One of each conjugate pair is kept, as real data need no more.

    Attributes:
        into: Twice the rows of S⁻¹, as pairs of real columns.
        back: The columns of S.
    """

    values: Any
    into: Floats
    back: Any

    @classmethod
    def of(cls, derivative: Floats) -> "Spectrum":
        values, vectors = np.linalg.eig(derivative)
        kept = values.imag > 0
        half = vectors[:, kept]
        into = np.linalg.inv(np.ascontiguousarray(half.conj()).view(float)).T
        return cls(values[kept], np.ascontiguousarray(into), half)


def linear_solver(derivative: Floats, gaps: Floats, lefts: Floats, rights: Floats) -> Solve:
    """A solver for the equations above. `gaps` holds each node's distance from the one before."""
    size = len(lefts) * lefts.shape[1] * rights.shape[1]
    return _dense(derivative, lefts, rights) if size <= LARGEST_DENSE else _iterative(derivative, gaps, lefts, rights)


def frozen_solver(spectrum: Spectrum, left: Floats, right: Floats) -> Solve | None:
    """A solver for one L = VΛV⁻¹ and one M = UΜU⁻¹ at all nodes, or None if they have no such form.

    With D = SΔS⁻¹, each entry in those three bases is divided by δ − λ + μ (Lynch, Rice and Thomas, "Direct solution
    of partial difference equations by tensor product methods", 1964). Ill-conditioned bases make it inexact.
    """
    try:
        (lambdas, v), (mus, u) = np.linalg.eig(left), np.linalg.eig(right)
        v, v_inverse, u, u_inverse = (part.astype(complex) for part in (v, np.linalg.inv(v), u, np.linalg.inv(u)))
    except np.linalg.LinAlgError:
        return None
    factors, (m, k) = 1 / (spectrum.values[:, None] - lambdas[:, None, None] + mus), (len(left), len(right))

    def solve(residuals: Floats) -> Floats:
        # With the nodes' axis in the middle, a product from either side is one call of BLAS.
        x = (residuals.transpose(1, 2, 0) @ spectrum.into).view(complex).mT
        x = (v_inverse @ x.reshape(m, -1)).reshape(-1, k) @ u * factors.reshape(-1, k)
        x = (v @ (x @ u_inverse).reshape(m, -1)).reshape(m, -1, k)
        return (spectrum.back @ x.swapaxes(0, 1).reshape(-1, m * k)).real.reshape(residuals.shape)

    return solve


def swept_solver(frozen: Solve, derivative: Floats, lefts: Floats, rights: Floats) -> Solve | None:
    """A rough solver that corrects `frozen` by its residuals; None unless that converges quickly in all directions.

    This is tested on a random error, since a residual would hide a direction that `frozen` takes for too stiff.
    """

    def swept(x: Floats, residuals: Floats | float) -> Floats:
        return x + frozen(residuals - combined(derivative, x) + lefts @ x - x @ rights)

    error, sweeps = np.random.default_rng(0).uniform(-1, 1, (*lefts.shape[:2], rights.shape[1])), 0
    while not np.abs(error).max() <= _SWEPT_RTOL:
        if (sweeps := sweeps + 1) > _MOST_SWEEPS:
            return None
        error = swept(error, 0.0)

    def solve(residuals: Floats) -> Floats:
        x = frozen(residuals)
        for _ in range((sweeps - 1) // 2):  # Half the sweeps give a few per cent, which will do for errors.
            x = swept(x, residuals)
        return x

    return solve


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
