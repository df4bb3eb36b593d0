"""The part of an equation that its limits depend on, which may settle though the rest does not.

If S·A22 = Â22·S, A11·T = T·Â11 and A12 = T·Â12·S, then X = S·Y·T obeys a Riccati equation of its own. First the rows
and columns of Y that no limit depends on are dropped, by the pattern of zeros. Then S and T are found in rational
arithmetic, as the observable part of a filter is. If nothing can go, Kalman's coordinates still keep a part that
grows unseen from swamping the rest. Rounding the new data is no more than any step does to them.
"""

from fractions import Fraction

import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow import exact
from rdeframe.flow.invariance.kalman import Span, kalman_form
from rdeframe.flow.motion import Flow
from rdeframe.flow.passage.question import Question
from rdeframe.systems import Limit
from rdeframe.systems.rationals import Rationals, rationals
from rdeframe.systems.riccati import split_blocks

_LARGEST = 1e300  # Guard: a larger fraction could overflow when it is made a double.


def simpler(whole: Question) -> Question | None:
    """For one start: a question whose limited quantities move as these do, or None if there is no simpler one."""
    weights = [limit.weights_for(whole.starts.shape[1:]) for limit in whole.limits]
    if any(each is None for each in weights):
        return None
    stack, matrix, start, errors = np.array(weights), whole.flow.matrix, whole.starts[0], whole.errors[0]
    rows, columns = _needed(split_blocks(matrix, whole.flow.k), (start != 0) | (errors != 0), stack)
    kept, entries, stack = np.append(columns, rows), np.ix_(rows, columns), stack[:, rows][:, :, columns]
    limits = tuple(Limit.linear(own, limit.level) for own, limit in zip(stack, whole.limits, strict=True))
    flow = Flow(matrix[np.ix_(kept, kept)], int(columns.sum()))
    part = Question(flow, limits, start[entries][None], errors[entries][None], whole.is_exact)
    if not kept.all():
        return part
    if max(start.shape) > exact.MAX_ORDER:
        return None
    return _observable(part, stack) or _in_kalman_form(part, stack)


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


def _observable(whole: Question, weights: Floats) -> Question | None:
    """The question for X, if that is smaller."""
    stack = rationals(weights)
    a11, a12, a21, a22 = map(rationals, split_blocks(whole.flow.matrix, whole.flow.k))
    s, rows = Span.invariant(np.vstack([a12, *stack.swapaxes(1, 2)]), a22)
    t, columns = Span.invariant(np.vstack([a12.T, *stack]), a11.T)
    if (len(s), len(t)) == weights.shape[1:] or max(np.abs(s).max(), np.abs(t).max()) > _LARGEST:
        return None
    small = np.block([[(a11 @ t.T)[columns], a12[np.ix_(columns, rows)]], [s @ a21 @ t.T, (s @ a22)[:, rows]]])
    errors = np.abs(s.astype(float)) @ whole.errors[0] @ np.abs(t.T.astype(float))
    levels = [Fraction(limit.level) for limit in whole.limits]
    return _rounded(whole, small, s @ rationals(whole.starts[0]) @ t.T, errors, stack[:, rows][:, :, columns], levels)


def _in_kalman_form(whole: Question, weights: Floats) -> Question | None:
    """The coordinates depend on the start, so that must be exact. The result is not, which ends a recursion."""
    if not whole.is_exact or whole.errors.any() or not (form := kalman_form(whole.flow.matrix, whole.starts[0])):
        return None
    stack = rationals(weights)
    levels = [Fraction(limit.level) - (own * form.offset).sum() for own, limit in zip(stack, whole.limits, strict=True)]
    turned = np.array([form.left.T @ own @ form.right.T for own in stack])
    found = _rounded(whole, form.matrix, form.state, np.zeros(form.state.shape), turned, levels)
    return found and found._replace(is_exact=False)


def _rounded(
    whole: Question, matrix: Rationals, start: Rationals, errors: Floats, weights: Rationals, levels: list[Fraction]
) -> Question | None:
    """The question in doubles; None if they cannot hold it, or if a limit is left without a weight."""
    parts = matrix, start, weights, np.array(levels)
    if not all(own.any() for own in weights) or max(np.abs(part).max() for part in parts) > _LARGEST:
        return None
    doubles = [part.astype(float) for part in parts]
    is_exact = whole.is_exact and all((rationals(own) == part).all() for own, part in zip(doubles, parts, strict=True))
    limits = tuple(map(Limit.linear, doubles[2], doubles[3]))
    errors = errors + EPS * np.abs(doubles[1]) * (not is_exact)
    return Question(Flow(doubles[0], start.shape[1]), limits, doubles[1][None], errors[None], is_exact)
