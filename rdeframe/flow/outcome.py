"""What became of each state in a batch."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.results import EscapeResult, Reason

OUT_OF_STEPS = Reason("the limit on steps was reached", "out-of-steps")
OUT_OF_PRECISION = Reason("rounding errors could change the outcome", "out-of-precision")


@attrs.define(eq=False)
class Outcome:
    """A table with one row for each state, which starts undecided and is filled in.

    Attributes:
        time: The escape time, inf for never, and nan for no escape so far.
        lower: The time up to which there is no pole.
        upper: The time by which there is one.
        reason: The argument for "never", or what left the state undecided.
        states: Y at the end of the duration, or nan if it did not get there.
    """

    time: Floats
    lower: Floats
    upper: Floats
    reason: NDArray[np.object_]
    states: Floats

    @classmethod
    def blank(cls, count: int, state_shape: tuple[int, ...] = (0, 0)) -> "Outcome":
        """Rows that know nothing yet."""
        time, upper, states = np.empty(count), np.empty(count), np.empty((count, *state_shape))
        reason = np.empty(count, dtype=object)
        for column, unknown in (time, np.nan), (upper, np.inf), (reason, ""), (states, np.nan):
            column.fill(unknown)  # np.full costs three times as much on a single state.
        return cls(time, np.zeros(count), upper, reason, states)

    def escapes(self, rows: Indices | Flags | slice, time: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Record first poles."""
        self.time[rows], self.lower[rows], self.upper[rows] = time, lower, upper

    def never(self, rows: Indices | Flags, reason: str) -> None:
        """Record that there is no pole at all, and the argument for it."""
        self.time[rows] = self.lower[rows] = np.inf
        self.reason[rows] = reason

    def undecided(self, rows: Indices | Flags, lower: ArrayLike, reason: str) -> None:
        """Record how far there is no pole, and why no more is known."""
        self.lower[rows], self.reason[rows] = lower, reason

    def put(self, rows: Indices | Flags | slice, part: "Outcome") -> None:
        """Replace some rows."""
        self.time[rows], self.lower[rows], self.upper[rows] = part.time, part.lower, part.upper
        self.reason[rows] = part.reason
        if self.states.size and part.states.size:
            self.states[rows] = part.states

    @np.errstate(invalid="ignore")
    def improve(self, rows: Indices, other: "Outcome") -> None:
        """Combine some rows with another method's outcome for them, keeping the sharper of each fact."""
        sharper = other.upper - other.lower < self.upper[rows] - self.lower[rows]
        better = sharper | np.isnan(self.time[rows])
        self.time[rows[better]], self.reason[rows[better]] = other.time[better], other.reason[better]
        self.lower[rows] = np.maximum(self.lower[rows], other.lower)
        self.upper[rows] = np.minimum(self.upper[rows], other.upper)
        self.time[rows] = np.clip(self.time[rows], self.lower[rows], self.upper[rows])

    def split(self, count: int) -> list["Outcome"]:
        """So many parts of equal length."""
        columns = self.time, self.lower, self.upper, self.reason, self.states
        return list(map(Outcome, *(column.reshape(count, -1, *column.shape[1:]) for column in columns)))

    def scale_times(self, unit: Floats | float) -> None:
        """Multiply all times by their unit."""
        for times in (self.time, self.lower, self.upper):
            np.multiply(times, unit, out=times)

    def open_rows(self, durations: Floats | float) -> Indices:
        """The rows that are undecided short of their duration."""
        return (np.isnan(self.time) & (self.lower < durations)).nonzero()[0]

    def result(self, **details: Any) -> EscapeResult:
        """The table as a solver's result."""
        return EscapeResult(time=self.time, lower=self.lower, upper=self.upper, reason=self.reason, details=details)
