"""The part of an equation that its limits depend on, which may settle though the rest does not.

If S·A22 = Â22·S, A11·T = T·Â11 and A12 = T·Â12·S, then X = S·Y·T obeys a Riccati equation of its own. First the rows
and columns of Y that no limit depends on are dropped, by the pattern of zeros. Then S and T are found in rational
arithmetic, as the observable part of a filter is. Rounding the reduced data is no more than any step does to them.
"""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow import exact
from rdeframe.flow.invariance.kalman import Span
from rdeframe.systems import Limit
from rdeframe.systems.rationals import rationals
from rdeframe.systems.riccati import split_blocks

_LARGEST = 1e300  # Guard: a larger fraction could overflow when it is made a double.


class Reduced(NamedTuple):
    """A problem with one start."""

    matrix: Floats
    limits: tuple[Limit, ...]
    start: Floats
    errors: Floats


def reduced(whole: Reduced) -> Reduced | None:
    """A smaller problem whose limited quantities move as these do, or None if nothing can go."""
    weights = [limit.weights_for(whole.start.shape) for limit in whole.limits]
    if any(each is None for each in weights):
        return None
    stack, blocks = np.array(weights), split_blocks(whole.matrix, whole.start.shape[1])
    rows, columns = _needed(blocks, (whole.start != 0) | (whole.errors != 0), stack)
    kept, entries = np.append(columns, rows), np.ix_(rows, columns)
    parts = whole.matrix[np.ix_(kept, kept)], stack[:, rows][:, :, columns], whole.start[entries], whole.errors[entries]
    matrix, stack, start, errors = (max(parts[2].shape) <= exact.MAX_ORDER and _observable(*parts)) or parts
    if start.size == whole.start.size:
        return None
    return Reduced(
        matrix, tuple(Limit.linear(w, x.level) for w, x in zip(stack, whole.limits, strict=True)), start, errors
    )


def _needed(blocks: tuple[Floats, ...], filled: Flags, weights: Floats) -> tuple[Flags, Flags]:
    """The rows and columns of Y that the limited entries depend on, given those that are not zero at the start."""
    a11, a12, a21, a22 = ((block != 0) * 1.0 for block in blocks)
    while ((grown := filled + a21 + a22 @ filled + filled @ (a11 + a12 @ filled) > 0) != filled).any():
        filled = grown
    rows, columns = np.abs(weights).sum(axis=(0, 2)) > 0, np.abs(weights).sum(axis=(0, 1)) > 0
    return _closure(a22 + filled @ a12, rows), _closure((a11 + a12 @ filled).T, columns)


def _closure(links: Floats, members: Flags) -> Flags:
    while ((grown := members + members @ links > 0) != members).any():
        members = grown
    return members


def _observable(
    matrix: Floats, weights: Floats, start: Floats, errors: Floats
) -> tuple[Floats, Floats, Floats, Floats] | None:
    """The same four for X."""
    (r, k), stack = start.shape, rationals(weights)
    a11, a12, a21, a22 = map(rationals, split_blocks(matrix, k))
    s, rows = Span.invariant(np.vstack([a12, *stack.swapaxes(1, 2)]), a22)
    t, columns = Span.invariant(np.vstack([a12.T, *stack]), a11.T)
    small = np.block([[(a11 @ t.T)[columns], a12[np.ix_(columns, rows)]], [s @ a21 @ t.T, (s @ a22)[:, rows]]])
    state = s @ rationals(start) @ t.T
    if (len(s), len(t)) == (r, k) or max(np.abs(part).max() for part in (small, state, s, t)) > _LARGEST:
        return None
    carried = np.abs(s.astype(float)) @ errors @ np.abs(t.T.astype(float)) + EPS * np.abs(state.astype(float))
    return small.astype(float), weights[:, rows][:, :, columns], state.astype(float), carried
