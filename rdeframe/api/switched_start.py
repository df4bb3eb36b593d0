"""The start of a switched system: its state, which may be at infinity, and its mode."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from rdeframe.api.arguments import Start, Starts
from rdeframe.api.limits import Limits, read_limits, scalar_level
from rdeframe.checks import EPS, Flags, Floats, brief
from rdeframe.errors import InputError, UnsupportedProblemError
from rdeframe.flow.infinity import leave_before_switch
from rdeframe.flow.invariance.traps import covariance_signs
from rdeframe.problems.switched import mode_weights
from rdeframe.systems import Limit, RiccatiSystem, SwitchedSystem
from rdeframe.systems.features import ANY_HOLDING_TIMES, JUMPS
from rdeframe.systems.laws import LONGEST_STAY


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
    def of(
        cls, system: SwitchedSystem, y0: Start | None, mode: Any, *, limit: Limits = None, in_any_mode: bool = False
    ) -> "SwitchedStart":
        """With `in_any_mode`, the equation may begin in each mode that can be reached, as on the calendar clock."""
        starts, weights = Starts.of(system, y0), mode_weights(mode, len(system.modes))
        if starts.frames is None:
            return cls(starts.states, weights, starts.batch, starts.shape, False, 0.0, True)
        if unknown := system._features() - {ANY_HOLDING_TIMES, JUMPS}:
            raise UnsupportedProblemError(
                f"A start at infinity is moved off it by the matrices and rates alone, which leave out "
                f"{' and '.join(map(repr, sorted(unknown)))}. Start from a large finite state."
            )
        states, error = starts.states.copy(), np.zeros(len(starts.states))
        valid = np.ones((len(states), len(weights)), dtype=bool)
        first = system.reachable[weights > 0].any(axis=0).astype(float) if in_any_mode else weights
        for row, frame in zip(starts.infinite, starts.frames, strict=True):
            states[row], error[row], valid[row] = _leave(system, frame, first)
            if error[row] > 1 and covariance_signs(system.modes, system.jump_maps.values()):
                raise UnsupportedProblemError(
                    "Just after this start at infinity, Y has no correct digit in double precision. "
                    "Start from a large finite state, such as 1e12 times the identity."
                )
            if in_any_mode and first[~valid[row]].any():
                raise UnsupportedProblemError(
                    'On the clock "calendar", the mode in which the equation begins is left to chance, and these modes '
                    "leave infinity in different directions. Start from a large finite state."
                )
            if (weights[~valid[row]] > 0).any():
                raise InputError(
                    "These modes leave infinity in different directions, so mode cannot be a distribution. "
                    "Solve for each starting mode, and weight the results."
                )
            if system.state_shape == (1, 1):
                states[row] = _beyond(states[row].item(), read_limits(limit, system))
        states.setflags(write=False)
        return cls(states, weights, starts.batch, starts.shape, True, error, valid)

    def limits(self, system: SwitchedSystem, limit: Limits) -> tuple[Limit, ...]:
        """The argument `limit`, checked against these starts."""
        limits = read_limits(limit, system, None if self.at_infinity else self.states)
        if limits and self.at_infinity and system.state_shape != (1, 1):
            raise UnsupportedProblemError(
                "A start at infinity is moved off it without regard to limits, which a vector or a matrix could pass "
                "on the way. Start from a large finite state."
            )
        return read_limits(limit, system, self.states) if self.at_infinity else limits


def _beyond(y: float, limits: tuple[Limit, ...]) -> float:
    """A scalar that has left infinity, so far back that it has skipped nothing of its way to any limit."""
    levels = map(scalar_level, limits)
    far = max((abs(level) for level in levels if level * y > 0), default=0.0) / float(EPS)
    return math.copysign(max(abs(y), min(far, sys.float_info.max)), y)


def _leave(system: SwitchedSystem, frame: Floats, weights: Floats) -> tuple[Floats, float, Flags]:
    """Leave infinity as a Markov system of the same pace would, and allow for the true chance of an early switch."""
    signs = covariance_signs(system.modes, system.jump_maps.values())
    if system.is_markov and not system.jump_maps:
        return leave_before_switch(system, frame, weights, signs)
    scale = min(*(law.typical for law in system.stay_laws), LONGEST_STAY)
    first = [system.stay_laws[mode] for mode in np.flatnonzero(weights)]
    state, error, valid = leave_before_switch(SwitchedSystem(system.modes, rate=1 / scale), frame, weights, signs)
    longest_delay = np.array([error * scale])
    return state, error + 4 * max(float(law.chance_by(longest_delay)[0]) for law in first), valid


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
