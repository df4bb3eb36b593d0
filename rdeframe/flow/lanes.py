"""Small matrices stored with the batch axis last, where NumPy's loops over a batch run fastest.

As in SIMD code, a lane is one member of the batch. Lanes have shape (rows, columns, n), and stacks (n, rows, columns).
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdeframe.checks import Floats, Indices

_LARGEST_FOR_EINSUM = 4  # Tuning: for larger matrices, NumPy's routines on stacks are faster than those on lanes.


def to_lanes(stack: Floats) -> Floats:
    """(n, rows, columns) → (rows, columns, n)."""
    return np.ascontiguousarray(stack.transpose(1, 2, 0))


def to_stack(lanes: Floats) -> Floats:
    """(rows, columns, n) → (n, rows, columns)."""
    return lanes.transpose(2, 0, 1)


def scatter(lanes: Floats, stack: Floats, rows: Indices) -> None:
    """Write lanes into some rows of a stack. NumPy is slow to scatter short rows, so those go entry by entry."""
    if lanes.shape[0] * lanes.shape[1] > _LARGEST_FOR_EINSUM:
        stack[rows] = to_stack(lanes)
        return
    for i, row in enumerate(lanes):
        for j, entries in enumerate(row):
            stack[:, i, j][rows] = entries


def scale(stack: Floats, factors: Floats) -> Floats:
    """Multiply each matrix of a stack by `factors`, in place. Short rows go entry by entry here too."""
    if factors.size > _LARGEST_FOR_EINSUM:
        return np.multiply(stack, factors, out=stack)
    for (i, j), factor in np.ndenumerate(factors):
        if factor != 1:
            stack[:, i, j] *= factor
    return stack


@cache
def identity(order: int) -> Floats:
    """The identity matrix, for every lane."""
    matrix = np.eye(order)[:, :, None]
    matrix.setflags(write=False)
    return matrix


def frame_lanes(states: Floats) -> Floats:
    """[I; Y] as lanes, from a stack of states."""
    count, rows, k = states.shape
    frames = np.empty((k + rows, k, count))
    frames[:k] = identity(k)
    frames[k:] = states.transpose(1, 2, 0)
    return frames


def product(left: Floats, right: Floats) -> Floats:
    """Each lane's matrix product."""
    if len(right) == 1:
        return left * right
    if right.shape[1] > _LARGEST_FOR_EINSUM:
        return to_lanes(np.ascontiguousarray(to_stack(left)) @ np.ascontiguousarray(to_stack(right)))
    return np.einsum("ijn,jkn->ikn", left, right)


def inner(left: Floats, right: Floats) -> Floats:
    """Each lane's Frobenius inner product."""
    return np.einsum("...ijn,...ijn->...n", left, right)


def norm(lanes: Floats) -> Floats:
    """Each lane's Frobenius norm."""
    return np.sqrt(inner(lanes, lanes))


def inverse(lanes: Floats) -> Floats:
    """Each lane's inverse, with inf or nan where there is none."""
    if len(lanes) == 1:
        return 1 / lanes
    if len(lanes) == 2:
        (a, b), (c, d) = lanes
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    return to_lanes(stack_inverse(to_stack(lanes)))


def stack_inverse(stack: NDArray[Any]) -> NDArray[Any]:
    """Each matrix's inverse, with nan where there is none, so that one state cannot stop a batch."""
    try:
        return np.linalg.inv(stack)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(stack)[1])
        found = np.full_like(stack, np.nan)
        found[regular] = np.linalg.inv(stack[regular])
        return found
