"""The poles that a search has found so far, in order and each once."""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats, Indices


class Poles(NamedTuple):
    """The poles of one orbit, with the fields of a `PoleResult`. `complete_to` is inf if there are no more at all."""

    times: Floats
    lower: Floats
    upper: Floats
    multiplicities: Indices
    complete_to: float
    reason: str = ""

    @classmethod
    def none(cls, complete_to: float, reason: str = "") -> "Poles":
        """An empty list."""
        return cls(np.empty(0), np.empty(0), np.empty(0), np.empty(0, dtype=int), complete_to, reason)


class Listing:
    """Poles as they come in, from intervals that may each have found one that lies between them."""

    def __init__(self) -> None:
        self._rows = np.empty((0, 5))
        self.total = 0.0  # Of the multiplicities, with repeats.

    def add(self, times: Floats, lower: Floats, upper: Floats, multiplicities: Floats, radii: Floats) -> None:
        """Add poles whose zeros were counted within `radii`. A multiple pole's bracket must hold all of that."""
        counted_from, upper = np.where(multiplicities > 1, [times - radii, times + radii], [lower, upper])
        self._rows = np.vstack([self._rows, np.column_stack([times, lower, upper, multiplicities, counted_from])])
        self.total += multiplicities.sum()

    def up_to(self, end: float) -> Poles:
        """The list, if the search is complete to `end`."""
        rows = self._rows[np.argsort(self._rows[:, 1])]
        is_new = rows[:, 1] > np.append(-np.inf, np.maximum.accumulate(rows[:-1, 2]))[: len(rows)]
        times, lower, upper, multiplicities, counted_from = rows[is_new & (rows[:, 1] <= end)].T
        kept = np.ones(len(times), dtype=bool)
        for row in np.flatnonzero(counted_from[1:] <= times[:-1]) + 1:  # Its count took in earlier poles.
            first = np.searchsorted(times[:row], counted_from[row])
            lower[row], kept[first:row] = lower[first:row].min(), False
        return Poles(times[kept], lower[kept], upper[kept], multiplicities[kept].astype(int), end)
