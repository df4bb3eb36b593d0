"""The start of a switched system: its state, which may be at infinity, and its mode."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from rdeframe.api.arguments import Start, Starts
from rdeframe.checks import Floats, brief, real_array, whole_number
from rdeframe.errors import InputError
from rdeframe.flow import Flow
from rdeframe.flow.infinity import leave_briefly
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
    at_infinity: bool
    error: Any
    valid: Any

    @classmethod
    def of(cls, system: SwitchedSystem, y0: Start, mode: Any) -> "SwitchedStart":
        starts, weights = Starts.read(y0, system.state_shape), mode_weights(mode, len(system.modes))
        if starts.frames is None:
            return cls(starts.states, weights, starts.batch, False, 0.0, True)
        flows = [Flow.of(each) for each in system.modes]
        pace = max(system.leaving_rates.max(), *(1 / flow.time_scale for flow in flows))
        states, error = starts.states.copy(), np.zeros(len(starts.states))
        valid = np.ones((len(states), len(flows)), dtype=bool)
        for row, frame in zip(starts.infinite, starts.frames, strict=True):
            moves = [leave_briefly(flows[index], frame, pace) for index in np.flatnonzero(weights)]
            states[row], error[row] = moves[0][0], max(move[1] for move in moves)
            if system.state_shape == (1, 1):
                valid[row] = [states[row, 0, 0] * each.matrix[0, 1] > 0 for each in system.modes]
            elif error[row] > 1e-12:
                valid[row] = np.arange(len(flows)) == weights.argmax()
            valid[row] |= moves[0][2]
            if (weights[~valid[row]] > 0).any():
                raise InputError(
                    "These modes leave infinity in different directions, so mode cannot be a distribution. "
                    "Solve for each starting mode, and weight the results."
                )
        return cls(states, weights, starts.batch, True, error, valid)


def mode_weights(mode: Any, count: int) -> Floats:
    """The probability of each starting mode."""
    if isinstance(mode, numbers.Real) or np.ndim(mode) == 0:
        index = whole_number(np.asarray(mode).item(), "mode", least=0, most=count - 1)
        weights = (np.arange(count) == index).astype(float)
    else:
        weights = real_array(mode, "mode")
        if weights.shape != (count,) or (weights < 0).any() or not math.isclose(weights.sum(), 1, rel_tol=1e-9):
            raise InputError(
                f"mode must be an index, or {count} probabilities that sum to one, got {brief(mode)}. "
                "Divide weights by their sum."
            )
        weights = weights / weights.sum()
    weights.setflags(write=False)
    return weights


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
