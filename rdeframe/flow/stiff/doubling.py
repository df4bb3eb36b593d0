"""The flow over a step of any length, by doubling: its cost grows with the logarithm of the step.

Around a state Y, a step maps Y + Z to Y + D + LZ(I + GZ)⁻¹R. The change D is (d−k)×k, the feedback G is k×(d−k), and
L and R are square. With K = (I + GD)⁻¹, the map over twice the time has

    D ← D + LDKR,    L ← L(I − DKG)L,    R ← RKR,    G ← G + RKGL.

This is the doubling algorithm (Anderson, "Second-order convergent algorithms for the steady-state Riccati equation",
1978), without symmetry. The first, short step comes from the Taylor series. See "Doubling" in docs/derivations.md.
"""

import math
from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow.lanes import stack_inverse
from rdeframe.flow.taylor.series import Taylor

_REACH_TOLERANCE = 1e-9  # Tuning: a step that exceeds the series' reach only by rounding is not halved.
_BALANCE_BASE = 4  # Proof needs a power of two, which rounds nothing. Tuning: L and R may differ by its square.
_TINY = 1e-150  # Guard against 0/0, whose reciprocal cannot overflow a ratio.


class StepMap(NamedTuple):
    """The map Y + Z ↦ Y + change + left·Z (I + feedback·Z)⁻¹·right, for a stack of states Y.

    Unlike exp(Ah), none of its parts grows with the stiffness. `left` and `right` are kept as their
    excess over I, because slow motion is tiny on the first short step and I would swallow its digits.
    """

    change: Floats
    left_excess: Floats
    right_excess: Floats
    feedback: Floats

    @property
    def left(self) -> Floats:
        return self.left_excess + np.eye(self.left_excess.shape[-1])

    @property
    def right(self) -> Floats:
        return self.right_excess + np.eye(self.right_excess.shape[-1])

    def pivot(self) -> Floats:
        """I + GD, whose determinant has the sign of det U after two such steps."""
        return np.eye(self.right_excess.shape[-1]) + self.feedback @ self.change

    def doubled(self) -> "StepMap":
        """The map over twice the time."""
        change, left_excess, right_excess, feedback = self
        left, right, loop = self.left, self.right, feedback @ change
        inverse = stack_inverse(np.eye(loop.shape[-1]) + loop)
        solved_right, solved_left, left_change = inverse @ right, inverse @ (feedback @ left), left @ change
        return StepMap(
            change + left_change @ solved_right,
            left_excess + left @ left_excess - left_change @ solved_left,
            right_excess + right @ (right_excess - loop @ solved_right),
            feedback + right @ solved_left,
        ).balanced()

    def balanced(self) -> "StepMap":
        """The same map with `left` and `right` of like size: apart, one would overflow and one vanish."""
        left, right = (np.abs(part).max(axis=(1, 2), keepdims=True) + _TINY for part in (self.left, self.right))
        factor = _BALANCE_BASE ** np.trunc(np.log2(right / left) / (2 * math.log2(_BALANCE_BASE)))
        if (factor == 1).all():
            return self
        return self._replace(
            left_excess=factor * self.left_excess + (factor - 1) * np.eye(self.left_excess.shape[-1]),
            right_excess=self.right_excess / factor + (1 / factor - 1) * np.eye(self.right_excess.shape[-1]),
        )


def step_map(taylor: Taylor, states: Floats, steps: Floats) -> StepMap:
    """The map around each state over its own step."""
    k = taylor.k
    levels = np.maximum(np.frexp(steps / (taylor.reach * (1 + _REACH_TOLERANCE)))[1], 0)
    increment = taylor.increments(np.ldexp(steps, -levels))
    moved = increment[:, :, :k] + increment[:, :, k:] @ states
    right = stack_inverse(np.eye(k) + moved[:, :k])
    change = (moved[:, k:] - states @ moved[:, :k]) @ right
    coupling = increment[:, :k, k:]
    left_excess = increment[:, k:, k:] - (states + change) @ coupling
    found = StepMap(change, left_excess, -right @ moved[:, :k], right @ coupling)
    for level in range(int(levels.max())):
        rows = levels > level
        if rows.all():
            found = found.doubled()
        else:
            for part, longer in zip(found, StepMap(*(part[rows] for part in found)).doubled(), strict=True):
                part[rows] = longer
    return found
