"""Exact ways to drop the parts of a problem that do nothing to its poles but magnify rounding errors.

If A and the start are block triangular in some order of the coordinates, det U is the product of the blocks' own. A
block that lies wholly in U or in V has no pole. `kalman_form` brings out such blocks where the coordinates hide them.

Blocks serve any size, and Kalman's form those with d ≤ 16. A system that small is read from its `exact_matrix`, since
rounding BR⁻¹Bᵀ raises its rank. The result is rounded once, which the models of rounding cover.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse.csgraph import connected_components

from rdeframe.checks import Flags, Floats
from rdeframe.flow.exact import MAX_ORDER, recentred
from rdeframe.flow.invariance.basin import CIRCLES
from rdeframe.flow.invariance.kalman import kalman_form
from rdeframe.flow.invariance.structure import AT_REST
from rdeframe.flow.outcome import Outcome
from rdeframe.flow.scalar import ScalarEquation
from rdeframe.systems.rationals import Rationals, fit_doubles

ExactMatrix: TypeAlias = Callable[[], Rationals]

NO_FEEDBACK = "U is a matrix exponential: nothing that the start excites feeds back into it"


class Part(NamedTuple):
    """An equation and its start, in doubles or in fractions. Either may be a stack: of modes, or of starts."""

    matrix: Any
    state: Any

    def rounded(self) -> tuple[Floats, Floats]:
        return self.matrix.astype(float), self.state.astype(float)

    @property
    def is_exact(self) -> bool:
        """Whether doubles hold it."""
        return all(map(np.array_equal, self.rounded(), self))

    def admits(self, reason: str) -> bool:
        """Whether an argument for "never" about the rounded part holds for the part. Two leave no room for error."""
        return reason not in (AT_REST, CIRCLES) or self.is_exact

    def blocks(self) -> list[Flags]:
        """The coordinates of each diagonal block in which U and V drive each other."""
        k, (links, start) = self.state.shape[-1], ((own != 0).any(axis=tuple(range(own.ndim - 2))) for own in self)
        links[k:, :k] |= start
        count, labels = connected_components(links, connection="strong")
        return [block for label in range(count) if (block := labels == label)[:k].any() and block[k:].any()]

    def within(self, block: Flags) -> "Part":
        k = self.state.shape[-1]
        return Part(self.matrix[..., *np.ix_(block, block)], self.state[..., *np.ix_(block[k:], block[:k])])


def smaller_problems(matrix: Floats, state: Floats, exact_matrix: ExactMatrix | None) -> list[Part] | None:
    """Independent parts that together have this problem's poles, or None if it does not come apart.

    `exact_matrix` gives what `matrix` was rounded from, whose ranks may be lower.
    """
    whole = Part(exact_matrix() if exact_matrix and len(matrix) <= MAX_ORDER else matrix, state)
    parts = [part for block in Part(matrix, state).blocks() for part in _essential(whole.within(block))]
    return None if [len(part.matrix) for part in parts] == [len(matrix)] else parts


def _essential(part: Part) -> list[Part]:
    form = kalman_form(*part) if len(part.matrix) <= MAX_ORDER else None
    if form is None or not fit_doubles(form.matrix, form.state):
        return [part]
    turned = Part(form.matrix, form.state)
    return [turned.within(block) for block in turned.blocks()] if form.state.size else []


def joined(parts: list[Part]) -> Part:
    """One problem in which the parts run side by side."""
    rows, k = np.sum([part.state.shape[-2:] for part in parts], axis=0)
    matrix = np.zeros((*parts[0].matrix.shape[:-2], k + rows, k + rows), np.result_type(*(p.matrix for p in parts)))
    state = np.zeros((*parts[0].state.shape[:-2], rows, k), np.result_type(*(part.state for part in parts)))
    row = column = 0
    for part in parts:
        own_rows, columns = row + np.arange(part.state.shape[-2]), column + np.arange(part.state.shape[-1])
        axes, row, column = np.concatenate([columns, k + own_rows]), own_rows[-1] + 1, columns[-1] + 1
        matrix[..., axes[:, None], axes], state[..., own_rows[:, None], columns] = part
    return Part(matrix, state)


def earliest(parts: list[Part], first_pole: Callable[[Floats, Floats], Outcome]) -> Outcome:
    """The outcome of one state from its parts, given a method for a matrix and a start in doubles."""
    if not parts:
        nothing = Outcome.blank(1)
        nothing.never(np.array([0]), NO_FEEDBACK)
        return nothing
    outcomes = []
    for part in parts:
        own = _scalar_pole(part) if len(part.matrix) == 2 else first_pole(*part.rounded())
        outcomes.append(own if part.admits(own.reason[0]) else Outcome.blank(1))
    first = min(outcomes, key=lambda own: (own.upper[0], own.lower[0]))
    first.lower = np.min([own.lower for own in outcomes], axis=0)
    return first


def _scalar_pole(part: Part) -> Outcome:
    """The closed form takes fractions, so nothing is rounded."""
    m, a12, f, n = (block.item() for block in recentred(*part))
    outcome = Outcome.blank(1)
    ScalarEquation(f, n - m, -a12).record(np.zeros(1), outcome)
    return outcome
