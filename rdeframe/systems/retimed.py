"""A time-varying system on another clock: started later, or run backward."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Floats
from rdeframe.systems.time_varying import TimeVaryingSystem


class TimeChange:
    """t = origin + direction·τ, rounded so that t lies on the same side of every breakpoint as τ does.

    Attributes:
        breakpoints: The breakpoints on the clock τ, rising.
    """

    def __init__(self, origin: float, direction: float, breakpoints: Sequence[float]) -> None:
        self.origin, self.direction = origin, direction
        knots = np.unique(direction * np.array(breakpoints, dtype=float))
        self.breakpoints = knots - direction * origin
        self._above = np.append(-np.inf, np.nextafter(knots, np.inf))
        self._below = np.append(np.nextafter(knots, -np.inf), np.inf)

    def __call__(self, elapsed: Floats) -> Floats:
        lowest = self._above[self.breakpoints.searchsorted(elapsed, side="left")]
        highest = self._below[self.breakpoints.searchsorted(elapsed, side="right")]
        return self.direction * np.clip(self.direction * self.origin + elapsed, lowest, highest) + 0.0


class RetimedSystem(TimeVaryingSystem):
    """The system whose state at τ is that of `original` at origin + direction·τ, for a direction of ±1."""

    def __init__(self, original: TimeVaryingSystem, origin: float, direction: float = 1.0) -> None:
        change = TimeChange(origin, direction, original.breakpoints)
        super().__init__(k=original.k, breakpoints=change.breakpoints)
        self.original, self.origin, self.direction, self._change = original, origin, direction, change
        self._time_offset = original._time_offset + abs(origin)

    @cached_property
    def state_shape(self) -> tuple[int, int]:
        return self.original._shape_near(self.origin, self.direction)

    def _features(self) -> frozenset[str]:
        return self.original._features()

    def matrix_at(self, t: float) -> ArrayLike:
        return self.matrices(np.array([t], dtype=float))[0]

    def matrices(self, times: Floats) -> Floats:
        return self.direction * self.original.matrices(self._change(times))
