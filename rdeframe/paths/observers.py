"""What most samplers keep of their paths: how each ended, and where it was at given times."""

from collections.abc import Callable

import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths.engine import SAME_TIME
from rdeframe.paths.motion import Motion
from rdeframe.paths.records import Fate, Paths, Stay

# Tuning: these bound the memory that snapshots take.
_ENTRIES = 2**16  # Of the states that are moved at once.
_BESIDE = 8  # What a path needs beside its state.


class Endings:
    """How and when each of `count` paths ended, by its row.

    Attributes:
        fates: A `Fate` for each.
        clocks: How long each was followed.
    """

    def __init__(self, count: int) -> None:
        self.fates, self.clocks = np.zeros(count, np.int8), np.zeros(count)
        self._reached = np.empty(count, np.intp)

    def __call__(self, mode: int, paths: Paths, stay: Stay) -> None:
        self.fates[paths.rows], self.clocks[paths.rows] = stay.fates, stay.after.clocks
        if "reached" in stay.after.notes:
            self._reached[paths.rows] = stay.after.notes["reached"]

    def has(self, fate: Fate) -> Flags:
        """Which paths have this fate."""
        return self.fates == fate.value

    @property
    def is_cut_off(self) -> Flags:
        """Which paths ran out of work or of precision."""
        return self.fates >= Fate.OUT_OF_WORK.value

    @property
    def reached(self) -> Indices:
        """If the motion has limits: the index of that which ended each path, their number for the pole, or −1."""
        return np.where(self.has(Fate.ESCAPED), self._reached, -1)

    @property
    def lower(self) -> Floats:
        """The time that each path is known to survive, as `Samples` has it."""
        return np.where(trapped, np.inf, self.clocks) if (trapped := self.has(Fate.TRAPPED)).any() else self.clocks

    @property
    def times(self) -> Floats:
        """The escape times, as `Samples` has them: inf for a trapped path, and nan for one with an open fate."""
        return (
            np.where(is_open, np.nan, self.lower) if (is_open := self.fates > Fate.TRAPPED.value).any() else self.lower
        )


class Snapshots:
    """Hands the paths at given times to a function. Run with `seeks_traps=False`, so that no path is left early.

    At a jump's own time, the state is the one after it.

    Args:
        motion: That of the run.
        times: In rising order, with shape (times,), or (rows, times) if each path has its own.
        record: Gets the mode, which of the times each snapshot is for, and the `Stay` up to that time. Its paths
            have `Fate.GOES_ON` unless the motion could not follow them.
    """

    def __init__(self, motion: Motion, times: Floats, record: Callable[[int, Indices, Stay], None]) -> None:
        self._motion, self._times, self._record = motion, times, record

    def __call__(self, mode: int, paths: Paths, stay: Stay) -> None:
        # A stay holds the time at which it begins, and a path's last stay that of the horizon too.
        early = 1 - SAME_TIME * bool(self._motion.system.jump_maps)
        ends = np.where(stay.has(Fate.AT_HORIZON), np.nextafter(stay.after.clocks, np.inf), early * stay.after.clocks)
        first = self._count_before(paths.rows, early * paths.clocks)
        counts = self._count_before(paths.rows, np.where(stay.has(Fate.TRAPPED), np.inf, ends)) - first
        totals, size = counts.cumsum(), _ENTRIES // (paths.states[:1].size + _BESIDE) + 1
        for start in range(0, counts.sum(), size):
            numbers = np.arange(start, min(start + size, totals[-1]))
            owners = totals.searchsorted(numbers, side="right")
            begun, columns = paths.only(owners), numbers + (first[owners] + counts[owners] - totals[owners])
            times = self._times[columns] if self._times.ndim == 1 else self._times[begun.rows, columns]
            self._record(mode, columns, self._motion.advance(mode, begun, np.maximum(times - begun.clocks, 0.0)))

    def _count_before(self, rows: Indices, clocks: Floats) -> Indices:
        if self._times.ndim == 1:
            return self._times.searchsorted(clocks)
        return np.count_nonzero(self._times[rows] < clocks[:, None], axis=1)
