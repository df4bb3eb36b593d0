"""Where the paths from each start end: on its left and on its right lies a limit, or else the pole."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import TypeAlias

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.flow import PhaseLine

Sides: TypeAlias = tuple[int, ...]
"""The escapes that count: 0 for those to the left, and 1 for those to the right."""

Question: TypeAlias = rf.MeanProblem | rf.ProbabilityProblem | rf.SurvivalProblem

LEFT, RIGHT, BOTH = (0,), (1,), (0, 1)

_RANGE = 1e150  # Guard: the ratio of any two levels or starts stays within the range of doubles.


class Endings:
    """Those of one problem. However many limits it has, the chances of the two sides give all the shares.

    Attributes:
        limits: Those that are next to a start. No path reaches the others.
    """

    def __init__(self, problem: Question) -> None:
        line = PhaseLine(problem.system, limits=problem.limits)
        self._columns, self._levels = line.endings[:, line.cells(problem.states[:, 0, 0])], [*line.levels, None]
        self.limits = tuple(limit for index, limit in enumerate(problem.limits) if index in self._columns)

    def levels(self, side: int) -> Iterator[tuple[Fraction | None, Flags]]:
        """Each level on this side, or None for the pole, and the starts that have it."""
        for column in np.unique(self._columns[side]).tolist():
            yield self._levels[column], self._columns[side] == column

    def shares(self, by_side: Mapping[Sides, tuple[Floats, Floats]]) -> dict[str, Floats]:
        """A result's fields, from the chance of each side and its error, at [start, ...]."""
        values, errors = np.zeros((2, *by_side[LEFT][0].shape, len(self._levels)))
        for (side,), (value, error) in by_side.items():
            at = np.arange(len(value)), ..., self._columns[side]
            values[at] += value
            errors[at] += error
        return {"by_limit": np.minimum(values, 1.0), "by_limit_error": np.minimum(errors, 1.0)}


def out_of_range(problem: Question) -> str | None:
    """Why elements cannot serve these limits."""
    if not problem.limits:
        return None
    starts = np.abs(problem.states[problem.states != 0])
    sizes = [starts.min(initial=1.0), starts.max(initial=1.0), *PhaseLine(problem.system, limits=problem.limits).levels]
    if all(1 / _RANGE <= abs(size) <= _RANGE for size in sizes if size):
        return None
    return f"with limits, each level and start must be zero or within a factor of {_RANGE:g} of one"


def can_end(sides: Sides, line: PhaseLine) -> Flags:
    """Whether an escape on these sides has a positive probability, at [cell, mode]."""
    return line.can_escape if sides == BOTH else line.can_end[sides[0]]
