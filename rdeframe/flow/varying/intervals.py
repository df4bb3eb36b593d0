"""Stretches of time that wait for a fit, and how one is cut when its fit fails."""

import math
from itertools import pairwise
from typing import NamedTuple

# All of these are tuning.
_NEAR_END = 1 / 8  # An edge this near an end, as a share of the interval, does not replace halving.
_SEARCHES = 3


class Interval(NamedTuple):
    """A stretch of time to fit.

    Attributes:
        scale: The length of the first interval, before breakpoints and refinement cut it.
        searches: How many more edges near its ends may be looked for.
    """

    start: float
    end: float
    scale: float
    searches: int = _SEARCHES

    def is_closing_on_start(self) -> bool:
        """Whether cuts have come so near to t = 0 that a singularity may be there."""
        return not self.start and (not self.searches or self.end < _NEAR_END**2 * self.scale)

    def cut(self, *shares: float) -> "list[Interval]":
        return self.cut_at(*(self.start + share * (self.end - self.start) for share in shares))

    def cut_at(self, *times: float) -> "list[Interval]":
        return [Interval(a, b, self.scale, self.searches) for a, b in pairwise(sorted({self.start, *times, self.end}))]

    def cut_at_edge(self, edge: float) -> "list[Interval]":
        """In half if it is nan. A singularity looks like an edge near an end again and again, so those are counted."""
        start, end, _, searches = self
        if math.isnan(edge):
            return self.cut(0.5)
        if min(edge - start, end - edge) > _NEAR_END * (end - start):
            return self.cut_at(edge)
        parts = self.cut_at(edge) if searches == _SEARCHES else self.cut_at(edge, start / 2 + end / 2)
        return [part._replace(searches=searches - 1) if edge in part[:2] else part for part in parts]
