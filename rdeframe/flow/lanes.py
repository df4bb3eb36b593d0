"""Small matrices stored with the batch axis last, where NumPy's loops over a batch run fastest.

As in SIMD code, a lane is one member of the batch. Lanes have shape (rows, columns, n), and stacks (n, rows, columns).
"""

from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow.stacks import solve

_MAX_MULTIPLIER = 8.0  # Rounding model: of elimination without exchanges, as in threshold pivoting.
# Tuning.
_FEW_ENTRIES = 4  # So many are copied one by one.
_LARGEST_ORDER = 9  # For larger matrices, NumPy's routines on stacks are faster than those on lanes…
_FEWEST_LANES = 128  # …and so is LAPACK's elimination for fewer lanes.


def to_lanes(stack: Floats) -> Floats:
    """(n, rows, columns) → (rows, columns, n)."""
    return np.ascontiguousarray(stack.transpose(1, 2, 0))


def to_stack(lanes: Floats) -> Floats:
    """(rows, columns, n) → (n, rows, columns)."""
    return lanes.transpose(2, 0, 1)


def scatter(lanes: Floats, stack: Floats, rows: Indices) -> None:
    """Write lanes into some rows of a stack. NumPy is slow to scatter short rows, so those go entry by entry."""
    if lanes.shape[0] * lanes.shape[1] > _FEW_ENTRIES:
        stack[rows] = to_stack(lanes)
        return
    for i, row in enumerate(lanes):
        for j, entries in enumerate(row):
            stack[:, i, j][rows] = entries


def scale(stack: Floats, factors: Floats) -> Floats:
    """Multiply each matrix of a stack by `factors`, in place. Short rows go entry by entry here too."""
    if factors.size > _FEW_ENTRIES or len(stack) < _FEWEST_LANES:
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
    if right.shape[1] > (_LARGEST_ORDER if right.shape[2] >= _FEWEST_LANES else _FEW_ENTRIES):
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


def quotient(frames: Floats) -> Floats:
    """VU⁻¹ for each lane's frame [U; V], with inf or nan where there is none."""
    _, k, count = frames.shape
    if k <= 2:
        return product(frames[k:], inverse(frames[:k]))
    if k > _LARGEST_ORDER or count < _FEWEST_LANES:
        return np.ascontiguousarray(solve(frames[:k].T, frames[k:].T).T)
    work, largest = frames.copy(), np.zeros(count)
    for c in range(k - 1):  # Column operations make U lower triangular.
        multipliers = work[c, c + 1 :] / work[c, c]
        work[c + 1 :, c + 1 :] -= work[c + 1 :, c, None] * multipliers
        np.maximum(largest, np.abs(multipliers).max(axis=0), out=largest)
    for c in reversed(range(k)):
        if c < k - 1:
            work[k:, c] -= np.einsum("ijn,jn->in", work[k:, c + 1 :], work[c + 1 : k, c])
        work[k:, c] /= work[c, c]
    if len(unsafe := (~(largest <= _MAX_MULTIPLIER)).nonzero()[0]):
        own = frames.take(unsafe, -1)
        work[k:, :, unsafe] = solve(own[:k].T, own[k:].T).T
    return work[k:]


def is_definite(lanes: Floats) -> Flags:
    """Whether each symmetric lane is positive definite, by Cholesky's method. It overwrites its argument."""
    for c in range(1, len(lanes)):
        above = lanes[:c, c] / np.einsum("iin->in", lanes[:c, :c])
        lanes[c, c:] -= np.einsum("jn,jin->in", above, lanes[:c, c:])
    return np.asarray((np.einsum("iin->in", lanes) > 0).all(axis=0))


def spans(modes: Indices) -> list[tuple[int, slice]]:
    """Each mode of a rising sequence that is not empty, with its place there."""
    if modes[0] == modes[-1]:
        return [(int(modes[0]), slice(None))]
    edges = pairwise(modes.searchsorted(np.arange(modes[0], modes[-1] + 2)).tolist())
    return [(mode, slice(first, last)) for mode, (first, last) in enumerate(edges, int(modes[0])) if first < last]


def by_mode(tables: Floats, lanes: Floats, modes: Indices) -> Floats:
    """Each lane times the table of its mode from the left. The modes are rising, and a lane may be a vector."""
    found = np.empty((tables.shape[1], *lanes.shape[1:]))
    source, target = (lanes, found) if lanes.ndim == 2 else (lanes.swapaxes(0, 1), found.swapaxes(0, 1))
    for mode, span in spans(modes):
        np.matmul(tables[mode], source[..., span], out=target[..., span])
    return found


def stack_inverse(stack: NDArray[Any]) -> NDArray[Any]:
    """Each matrix's inverse, with nan where there is none, so that one state cannot stop a batch."""
    try:
        return np.linalg.inv(stack)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(stack)[1])
        found = np.full_like(stack, np.nan)
        found[regular] = np.linalg.inv(stack[regular])
        return found
