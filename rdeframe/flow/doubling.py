"""The flow over a step of any length, by doubling: its cost grows with the logarithm of the step.

Around a state Y, a step maps Y + Z to Y + D + LZ(I + GZ)⁻¹R. The change D is (d−k)×k, the feedback G is k×(d−k), and
L and R are square. With K = (I + GD)⁻¹, the map over twice the time has

    D ← D + LDKR,    L ← L(I + DG)⁻¹L,    R ← RKR,    G ← G + RKGL.

This is the doubling algorithm (Anderson, "Second-order convergent algorithms for the steady-state Riccati equation",
1978). For a symmetric equation and Y, D and G are symmetric and L = Rᵀ. The first, short step comes from the Taylor
series.

With Φ = exp(h[M, A12; F, N]), the first has R = Φ11⁻¹, D = Φ21·R, G = R·Φ12 and L = Φ22 − D·Φ12. And U(2h) = Φ11(I +
GD)Φ11, so det(I + GD) has the sign of det U(2h).
"""

import math
from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow.stacks import diagonals, identity, solve
from rdeframe.flow.taylor.series import Taylor

_REACH_TOLERANCE = 1e-9  # Tuning: a step that exceeds the series' reach only by rounding is not halved.
_BALANCE_BASE = 4  # Proof needs a power of two, which rounds nothing. Tuning: L and R may differ by its square.
_NEAR_ONE = 0.5  # Tuning: a diagonal entry within this of 1 is computed as its excess over 1.
_TINY = 1e-150  # Guard against 0/0, whose reciprocal cannot overflow a ratio.


class StepMap(NamedTuple):
    """The map Y + Z ↦ Y + change + left·Z (I + feedback·Z)⁻¹·right, with any leading axes.

    Unlike exp(Ah), none of its parts grows with the stiffness. The diagonals of `left` and `right` are also kept as
    their excess over 1, because slow motion is tiny on the first short step and 1 would swallow its digits.
    """

    change: Floats
    left: Floats
    right: Floats
    feedback: Floats
    left_excess: Floats
    right_excess: Floats

    @classmethod
    def short(cls, increment: Floats, k: int, states: Floats | None = None) -> "StepMap":
        """From exp(Ah) − I for a step within the series' reach, around `states` or around zero."""
        coupling, top, bottom = increment[..., :k, k:], increment[..., :k, :k], increment[..., k:, :k]
        if states is not None:
            top = top + coupling @ states
            bottom = bottom + increment[..., k:, k:] @ states - states @ top
        right = solve(identity(k) + top, identity(k))
        change = bottom @ right
        left = increment[..., k:, k:] - (change if states is None else states + change) @ coupling
        excesses = left.diagonal(axis1=-2, axis2=-1).copy(), -_product_diagonal(right, top)
        return cls(change, left + identity(left.shape[-1]), right, right @ coupling, *excesses)

    def pivot(self) -> Floats:
        """I + GD, whose determinant has the sign of det U after two such steps."""
        return identity(self.right.shape[-1]) + self.feedback @ self.change

    def doubled(self, solved: Floats | None = None, *, symmetric: bool = False) -> "StepMap":
        """The map over twice the time. `solved` is [KR, KG], if the caller has it."""
        change, left, right, feedback, left_excess, right_excess = self
        if solved is None:
            solved = solve(self.pivot(), np.concatenate([right, feedback], axis=-1))
        k = right.shape[-1]
        solved_right, solved_feedback = solved[..., :k], solved[..., k:]
        left_change, solved_left = left @ change, solved_feedback @ left
        new_change, new_feedback = change + left_change @ solved_right, feedback + right @ solved_left
        new_right, loop = right @ solved_right, _product_diagonal(left_change, solved_left)
        if symmetric:
            excess = _mend_diagonal(new_right, right, right_excess, loop)
            return StepMap(new_change, new_right.mT, new_right, new_feedback, excess, excess)
        new_left = left @ solve(identity(left.shape[-1]) + change @ feedback, left)
        right_loop = _product_diagonal(right @ solved_feedback, change @ right)
        left_excess = _mend_diagonal(new_left, left, left_excess, loop)
        right_excess = _mend_diagonal(new_right, right, right_excess, right_loop)
        return StepMap(new_change, new_left, new_right, new_feedback, left_excess, right_excess).balanced()

    def balanced(self) -> "StepMap":
        """The same map with `left` and `right` of like size: apart, one would overflow and one vanish."""
        left, right = (np.abs(part).max(axis=(-2, -1))[..., None] + _TINY for part in (self.left, self.right))
        factor = _BALANCE_BASE ** np.trunc(np.log2(right / left) / (2 * math.log2(_BALANCE_BASE)))
        if (factor == 1).all():
            return self
        return self._replace(
            left=self.left * factor[..., None],
            right=self.right / factor[..., None],
            left_excess=factor * self.left_excess + (factor - 1),
            right_excess=self.right_excess / factor + (1 / factor - 1),
        )


def step_map(taylor: Taylor, states: Floats, steps: Floats) -> StepMap:
    """The map around each state of a stack, over its own step."""
    levels = np.maximum(np.frexp(steps / (taylor.reach * (1 + _REACH_TOLERANCE)))[1], 0)
    found = StepMap.short(taylor.increments(np.ldexp(steps, -levels)), taylor.k, states)
    for level in range(int(levels.max())):
        rows = levels > level
        if rows.all():
            found = found.doubled()
        else:
            for part, longer in zip(found, StepMap(*(part[rows] for part in found)).doubled(), strict=True):
                part[rows] = longer
    return found


def _product_diagonal(first: Floats, second: Floats) -> Floats:
    return np.einsum("...ij,...ji->...i", first, second)


def _mend_diagonal(new: Floats, old: Floats, excess: Floats, loop: Floats) -> Floats:
    """The excess over 1 of the diagonal of `new`, which is that of old² less `loop`. It is written back into `new`.

    With E = old − I, it is 2E + E² − loop, in which no 1 is added to anything small.
    """
    diagonal = diagonals(new)
    if not (is_near := np.abs(diagonal - 1) + np.abs(excess) < _NEAR_ONE).any():
        return diagonal - 1
    rest = old.copy()
    diagonals(rest)[...] = excess
    excess = np.where(is_near, excess + excess + _product_diagonal(rest, rest) - loop, diagonal - 1)
    np.add(excess, 1, out=diagonal, where=is_near)
    return excess
