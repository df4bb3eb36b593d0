"""The start of a switched system: its state, which may be at infinity, and its mode."""

from typing import Any, NamedTuple

import numpy as np

from rdeframe.api.arguments import Start, Starts
from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError
from rdeframe.flow.infinity import leave_before_switch
from rdeframe.problems.switched import mode_weights
from rdeframe.systems import RiccatiSystem, SwitchedSystem


class SwitchedStart(NamedTuple):
    """Finite starts that stand for the user's.

    A start at infinity is moved along its starting mode for so short a time that a switch within it is
    all but impossible.

    Attributes:
        error: The relative error that this move can cause.
        valid: The starting modes that the move is right for, at [start, mode].
    """

    states: Floats
    weights: Floats
    batch: tuple[int, ...]
    shape: tuple[int, ...]
    at_infinity: bool
    error: Any
    valid: Any

    @classmethod
    def of(cls, system: SwitchedSystem, y0: Start | None, mode: Any) -> "SwitchedStart":
        starts, weights = Starts.of(system, y0), mode_weights(mode, len(system.modes))
        if starts.frames is None:
            return cls(starts.states, weights, starts.batch, starts.shape, False, 0.0, True)
        states, error = starts.states.copy(), np.zeros(len(starts.states))
        valid = np.ones((len(states), len(weights)), dtype=bool)
        for row, frame in zip(starts.infinite, starts.frames, strict=True):
            states[row], error[row], valid[row] = leave_before_switch(system, frame, weights)
            if (weights[~valid[row]] > 0).any():
                raise InputError(
                    "These modes leave infinity in different directions, so mode cannot be a distribution. "
                    "Solve for each starting mode, and weight the results."
                )
        states.setflags(write=False)
        return cls(states, weights, starts.batch, starts.shape, True, error, valid)


def as_switched(system: Any) -> SwitchedSystem:
    """A constant system counts as one with a single mode."""
    if isinstance(system, RiccatiSystem):
        return SwitchedSystem([system])
    if not isinstance(system, SwitchedSystem):
        raise InputError(
            f"system must be a SwitchedSystem with constant modes, got {brief(system)}. "
            "Pass SwitchedSystem([a, b], rate=...)."
        )
    return system
