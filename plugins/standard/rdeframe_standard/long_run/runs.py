"""Independent paths of one length, and what each adds up in three windows of time.

The first window lies early, and only shows whether the start is forgotten. The other two make up the main one. Their
edges are drawn for each path, so that paths which keep in step, as under periodic switching, do not share the error of
a cut-off cycle: it becomes noise, which the interval measures.
"""

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths import ledger
from rdeframe.paths.engine import Group, PathStarts, simulate
from rdeframe.paths.motion import Motion, Stay

EARLY, FIRST, SECOND, MAIN = (0, 1), (1, 2), (2, 3), (1, 3)  # Each window's two edges.
_EDGES = np.array([2, 8, 20, 30]) / 32  # Tuning: the edges' means, as shares of the length,
_JITTERS = np.array([1, 2, 2, 2]) / 32  # and how far each may lie from that.
_NO_LIMIT = 2**62  # The length bounds the switches.


@attrs.frozen(eq=False)
class Order:
    """Paths to simulate. Orders with the same seed, key and number of starts switch alike, whatever their motion."""

    motion: Motion
    starts: Floats
    weights: Floats
    length: float
    seed: int
    key: tuple[int, ...]
    seeks_traps: bool = False


@attrs.frozen(eq=False)
class Run:
    """What the paths added up.

    Attributes:
        times: At [path, edge].
        totals: The `ledger` at [path, edge, column]; nan from where a path was lost.
        by_mode: The poles up to each edge, at [path, edge, mode].
        visits: The stays that began in the main window, at [path, mode].
        modes: Each path's mode at the last edge.
        states: Its state there, as the motion encodes it.
        trapped: Whether it is shown to have no more poles from there. That is tried only if all paths are quiet.
    """

    times: Floats
    totals: Floats
    by_mode: Floats
    visits: Floats
    modes: Indices
    states: Floats
    trapped: Flags

    @classmethod
    def joined(cls, runs: list["Run"]) -> "Run":
        """The paths of them all."""
        return cls(*map(np.concatenate, zip(*(attrs.astuple(run, recurse=False) for run in runs), strict=True)))

    def spans(self, window: tuple[int, int]) -> Floats:
        """The window's length for each path."""
        return self.times[:, window[1]] - self.times[:, window[0]]

    def gains(self, column: int, window: tuple[int, int]) -> Floats:
        """What each path added to a column of its ledger in the window."""
        return self.totals[:, window[1], column] - self.totals[:, window[0], column]


def run(order: Order) -> Run:
    """Simulate the paths."""
    motion, count, modes = order.motion, len(order.starts), len(order.weights)
    rng = np.random.default_rng(np.random.SeedSequence(order.seed, spawn_key=order.key))
    times = order.length * (_EDGES + _JITTERS * rng.triangular(-1, 0, 1, (count, len(_EDGES))))
    totals, by_mode = np.full((*times.shape, ledger.WIDTH), np.nan), np.zeros((*times.shape, modes))
    poles, visits, last_modes = np.zeros((count, modes)), np.zeros((count, modes)), np.full(count, -1)
    last_states = np.full((count, motion.encode(order.starts[:1]).shape[1]), np.nan)

    def note(mode: int, group: Group, stay: Stay) -> None:
        rows, now, states = group
        ahead = times[rows] - now[:, None]
        paths, edges = ((ahead >= 0) & (ahead < stay.lower[:, None])).nonzero()
        if len(paths):
            reached, own = motion.advance(mode, states[paths], ahead[paths, edges]).states, rows[paths]
            totals[own, edges], by_mode[own, edges] = reached[:, -ledger.WIDTH :], poles[own]
            by_mode[own, edges, mode] += reached[:, ledger.POLES] - states[paths, ledger.POLES]
            is_last = edges == MAIN[1]
            last_modes[own[is_last]], last_states[own[is_last]] = mode, reached[is_last]
        poles[rows, mode] += stay.states[:, ledger.POLES] - states[:, ledger.POLES]
        visits[rows, mode] += (ahead[:, MAIN[0]] < 0) & (ahead[:, MAIN[1]] > 0)

    starts = PathStarts.drawn(order.starts, order.weights, rng)
    simulate(motion.system, starts, order.length, _NO_LIMIT, rng, motion, note, stop_at_traps=False)
    trapped = np.zeros(count, dtype=bool)
    if np.isfinite(totals).all() and order.seeks_traps:
        is_quiet = totals[:, SECOND[1], ledger.POLES] == totals[:, SECOND[0], ledger.POLES]
        for mode in np.unique(last_modes).tolist() if is_quiet.all() else ():
            trapped[last_modes == mode] = motion.trapped(mode, last_states[last_modes == mode])
    return Run(times, totals, by_mode, visits, last_modes, last_states, trapped)
