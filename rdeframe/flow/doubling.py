"""The flow over a step of any length, by doubling: its cost grows with the logarithm of the step."""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow.lanes import stack_inverse
from rdeframe.flow.taylor import Taylor


class StepMap(NamedTuple):
    """The map Y + Z ↦ Y + change + left·Z (I + feedback·Z)⁻¹·right, for a stack of states Y.

    Unlike exp(Ah), none of its parts grows with the stiffness.
    """

    change: Floats
    left: Floats
    right: Floats
    feedback: Floats

    def pivot(self) -> Floats:
        """A matrix whose determinant has the sign of det U after two such steps."""
        return np.eye(self.right.shape[-1]) + self.feedback @ self.change

    def doubled(self) -> "StepMap":
        """The map over twice the time."""
        change, left, right, feedback = self
        inverse = stack_inverse(self.pivot())
        onward, back = inverse @ right, inverse @ (feedback @ left)
        pushed = left @ change
        new_left, new_right = left @ left - pushed @ back, right @ onward
        # Only their product counts, and apart they could overflow.
        sizes = [np.abs(part).max(axis=(1, 2), keepdims=True) + 1e-150 for part in (new_left, new_right)]
        even = np.sqrt(sizes[1] / sizes[0])
        return StepMap(change + pushed @ onward, new_left * even, new_right / even, feedback + right @ back)


def step_map(taylor: Taylor, states: Floats, steps: Floats) -> StepMap:
    """The map around each state over its own step."""
    k = taylor.k
    levels = np.maximum(np.frexp(steps / (taylor.reach * (1 + 1e-9)))[1], 0)
    increment = taylor.increments(np.ldexp(steps, -levels))
    moved = increment[:, :, :k] + increment[:, :, k:] @ states
    right = stack_inverse(np.eye(k) + moved[:, :k])
    change = (moved[:, k:] - states @ moved[:, :k]) @ right
    coupling = increment[:, :k, k:]
    left = np.eye(states.shape[1]) + increment[:, k:, k:] - (states + change) @ coupling
    found = StepMap(change, left, right, right @ coupling)
    for level in range(int(levels.max())):
        rows = levels > level
        if rows.all():
            found = found.doubled()
        else:
            for part, longer in zip(found, StepMap(*(part[rows] for part in found)).doubled(), strict=True):
                part[rows] = longer
    return found
