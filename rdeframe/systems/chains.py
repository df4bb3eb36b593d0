"""The matrices that say which mode comes next: generators, and transition probabilities."""

from typing import Any

import numpy as np

from rdeframe.checks import Flags, Floats, real_array
from rdeframe.errors import InputError

_ROW_SUM_RTOL = 1e-9  # Admits rates typed to ten digits.


def uniform_generator(rate: float, count: int) -> Floats:
    return (1 - count * np.eye(count)) * (rate / max(count - 1, 1))


def checked_generator(value: Any, count: int) -> Floats:
    generator = _square(value, "generator", count)
    jumps = generator - np.diag(generator.diagonal())
    if (jumps < 0).any():
        row, column = np.argwhere(jumps < 0)[0]
        raise InputError(
            f"generator[{row}][{column}] is a switching rate and must not be negative, got "
            f"{jumps[row, column]:g}. Only the diagonal is negative."
        )
    leaving = jumps.sum(axis=1)
    excess = generator.sum(axis=1)
    for row in np.flatnonzero(np.abs(excess) > _ROW_SUM_RTOL * leaving):
        raise InputError(
            f"Each row of generator must sum to zero, but row {row} sums to {excess[row]:g}. "
            f"Set generator[{row}][{row}] to {0.0 - leaving[row]:.15g}."
        )
    return jumps - np.diag(leaving)


def checked_transitions(value: Any, count: int) -> Floats:
    """Rows that sum to one. A row of zeros passes here, since a mode that is never left needs no other."""
    transitions = _square(value, "transitions", count)
    for row, column in np.argwhere(transitions < 0):
        raise InputError(
            f"transitions[{row}][{column}] is a probability and must not be negative, got "
            f"{transitions[row, column]:g}. If this is a generator, pass it as generator, without holding."
        )
    sums = transitions.sum(axis=1)
    for row in np.flatnonzero((np.abs(sums - 1) > _ROW_SUM_RTOL) & (sums > 0)):
        raise InputError(
            f"Each row of transitions must sum to one, but row {row} sums to {sums[row]:.12g}. Divide it by its sum."
        )
    return transitions


def jump_chain(transitions: Floats | None, is_endless: Flags, restarts: Flags) -> Floats:
    """The probability that mode j follows mode i, with a row of zeros for each mode that is never left.

    A mode that only follows itself is never left, unless it `restarts` with a jump.
    """
    moves = 1 - np.diag(~restarts)
    if transitions is None:
        return row_shares(moves * ~is_endless[:, None])
    for row in np.flatnonzero(~transitions.any(axis=1) & ~is_endless):
        raise InputError(
            f"Each row of transitions must sum to one, but row {row} sums to 0. "
            "If that mode is never left, give it the holding time inf."
        )
    is_left = (transitions * moves).any(axis=1) & ~is_endless
    return row_shares(transitions * is_left[:, None])


def row_shares(weights: Floats) -> Floats:
    """Each row over its sum. What is positive stays so, and a row of zeros stays one."""
    sums = weights.sum(axis=1, keepdims=True)
    shares = np.maximum(weights / np.where(sums > 0, sums, 1.0), np.finfo(float).smallest_subnormal)
    return real_array(np.where(weights > 0, shares, 0.0), "transitions")


def _square(value: Any, name: str, count: int) -> Floats:
    matrix = real_array(value, name)
    if matrix.shape != (count, count):
        raise InputError(
            f"{name} must have shape {(count, count)} for {count} modes, got {matrix.shape}. "
            "Give it one row and one column for each mode."
        )
    return matrix
