"""Exact ways to drop the parts of a problem that do nothing but magnify rounding errors.

If the coordinates fall into groups that neither A nor the start links, det U is the product of the groups' own.
Otherwise U(t) depends only on the controllable and observable part of the equation around the start, which
`exact.minimal_form` finds. See "Arguments without steps" in docs/derivations.md.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from rdeframe.checks import Floats
from rdeframe.flow import exact
from rdeframe.flow.outcome import Outcome
from rdeframe.systems.rationals import rationals

NO_FEEDBACK = "U is a matrix exponential: nothing that the start excites feeds back into it"

_LARGEST = 1e300  # Guard: a larger fraction could overflow when it is made a double.


def smaller_problems(matrix: Floats, state: Floats) -> list[tuple[Floats, Floats]] | None:
    """Matrices and starts whose earliest pole is this problem's first, or None if nothing can go."""
    k = state.shape[1]
    links = matrix != 0
    links[k:, :k] |= state != 0
    count, labels = connected_components(links, directed=False)
    if count > 1:
        groups = (labels == label for label in range(count))
        coupled = [group for group in groups if group[:k].any() and group[k:].any()]
        return [(matrix[np.ix_(group, group)], state[np.ix_(group[k:], group[:k])]) for group in coupled]
    if len(matrix) > exact.MAX_ORDER:
        return None
    minimal = exact.minimal_form(matrix, state)
    if len(minimal) == k:
        return []
    if len(minimal) == len(matrix) or np.abs(minimal).max() > _LARGEST:
        return None
    rounded = minimal.astype(float)
    # The arguments for "never" take the matrix as exact, so it must be.
    is_exact = (rationals(rounded) == minimal).all()
    return [(rounded, np.zeros((len(minimal) - k, k)))] if is_exact else None


def earliest(parts: list[Outcome]) -> Outcome:
    """The outcome of one state, from those of its independent parts."""
    if not parts:
        nothing = Outcome.blank(1)
        nothing.never(np.array([0]), NO_FEEDBACK)
        return nothing
    first = min(parts, key=lambda part: (part.upper[0], part.lower[0]))
    first.lower = np.min([part.lower for part in parts], axis=0)
    return first
