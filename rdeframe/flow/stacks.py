"""Linear algebra on matrices with any leading axes, where one singular matrix must not stop the rest."""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from rdeframe.checks import Floats

# Tuning: in this range of orders, an inverse and a product take half the time of two triangular solves.
_ORDERS_TO_INVERT = range(48, 513)
_INVERSE_BLOCK = 64  # Tuning: columns of workspace for the inverse.
_TINY = 1e-100  # Guard: stands for a zero off the diagonal.


@cache
def identity(order: int) -> Floats:
    """The identity matrix, read-only."""
    matrix = np.eye(order)
    matrix.setflags(write=False)
    return matrix


def diagonals(stack: Floats) -> Floats:
    """A view of each matrix's diagonal, which can be written to."""
    return np.einsum("...ii->...i", stack)


def symmetrised(stack: Floats) -> Floats:
    """The symmetric part of each matrix."""
    total = stack + stack.mT
    total *= 0.5
    return total


def solve(stack: Floats, sides: Floats) -> Floats:
    """stack⁻¹·sides, with nan where a matrix is singular."""
    if _is_worth_inverting(stack):
        return solve_with_det(stack, sides)[0]
    try:
        return np.asarray(np.linalg.solve(stack, sides))
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(stack)[1])[..., None, None]
        return np.where(regular, np.linalg.solve(np.where(regular, stack, identity(stack.shape[-1])), sides), np.nan)


def solve_with_det(stack: Floats, sides: Floats) -> tuple[Floats, Any, Floats]:
    """The same, with the sign of each determinant (its phase, if it is complex) and the logarithm of its size."""
    if not _is_worth_inverting(stack):
        return solve(stack, sides), *np.linalg.slogdet(stack)
    order, shape = stack.shape[-1], stack.shape[:-2]
    sides = np.broadcast_to(sides, shape + sides.shape[-2:])
    solved, pivots, swaps = np.empty(sides.shape), np.empty((*shape, order)), np.empty((*shape, order), int)
    for at in np.ndindex(shape):  # LAPACK takes the transpose without reordering it.
        factors, swaps[at], _ = dgetrf(stack[at].T)
        pivots[at] = factors.diagonal()
        inverse, _ = dgetri(factors, swaps[at], lwork=_INVERSE_BLOCK * order, overwrite_lu=True)
        np.matmul(inverse.T, sides[at], out=solved[at])
    signs = np.where(swaps == np.arange(order), np.sign(pivots), -np.sign(pivots)).prod(axis=-1)
    solved[signs == 0] = np.nan
    return solved, signs, np.log(np.abs(pivots)).sum(axis=-1)


def balanced_solve(stack: Floats, sides: Floats) -> tuple[Floats, Any, Floats]:
    """The same, after a diagonal similarity that evens out each row with its column, as one sweep of balancing does.

    Pivoting by size alone would mix a huge row into the others, and fill the exact zeros of a block triangular matrix.
    """
    links = np.abs(stack) * (1 - identity(stack.shape[-1])) + _TINY
    scales = np.exp2(np.rint((np.log2(links.sum(axis=-2)) - np.log2(links.sum(axis=-1))) / 2))[..., None]
    solved, signs, logs = solve_with_det(stack * (scales / scales.mT), sides * scales)
    return solved / scales, signs, logs


def _is_worth_inverting(stack: Floats) -> bool:
    return stack.shape[-1] in _ORDERS_TO_INVERT and stack.dtype == float
