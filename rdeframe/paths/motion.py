"""One stay of many paths in one mode: the step from which every sampler is built."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.flow import Flow, is_trapped

FlowOf: TypeAlias = Callable[[rf.RiccatiSystem], Flow]

_TRAP_SUBSAMPLE = 64  # Tuning. The test for traps costs as much as many stays, so this many paths try it first.


class Stay(NamedTuple):
    """What became of paths in one stay, with times counted from its beginning.

    Attributes:
        time: The escape time; inf for a path that is shown never to escape, and otherwise nan.
        lower: The time that the path is known to survive. Short of the duration, and with no escape, it is cut off.
        states: Where the paths are that survived the whole duration.
    """

    time: Floats
    lower: Floats
    states: Floats


class Motion:
    """Moves paths by the modes' flows, and takes the rounded states for exact.

    Subclasses serve the systems in which rounding could decide a path's fate. They keep more than Y for each path,
    so samplers hold states as `encode` makes them, and know only that paths run along the first axis.
    """

    def __init__(self, system: rf.SwitchedSystem, flow_of: FlowOf = Flow.of) -> None:
        self.system, self.flow_of = system, flow_of

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.system, self.flow_of)  # A worker has its own tables.

    @cached_property
    def flows(self) -> list[Flow]:
        return [self.flow_of(mode) for mode in self.system.modes]

    def encode(self, values: Floats) -> Floats:
        """States from Y, of shape (n, d−k, k)."""
        return values

    def decode(self, states: Floats) -> Floats:
        """Y from states."""
        return states

    def advance(self, mode: int, states: Floats, durations: Floats) -> Stay:
        """Move each state on by its own finite duration, or to its pole if that comes first."""
        outcome = self.flows[mode].advance(states, durations)
        return Stay(outcome.time, outcome.lower, outcome.states)

    def absorb(self, mode: int, states: Floats, horizon: float) -> Stay:
        """The stay in a mode that is never left: a deterministic problem, in which "never" can be shown."""
        result = rf.get_solver("auto").solve(rf.EscapeProblem(self.system.modes[mode], states, horizon))
        return Stay(np.array(result.time), np.array(result.lower), states)

    def trapped(self, mode: int, states: Floats) -> Flags:
        """Whether each state is shown never to escape, by an argument that rounding cannot upset."""
        return is_trapped(self.system, states, mode, rounded=True)

    def any_trapped(self, mode: int, states: Floats) -> bool:
        """Whether some of a few paths are trapped."""
        return bool(self.trapped(mode, states[:: len(states) // _TRAP_SUBSAMPLE + 1]).any())
