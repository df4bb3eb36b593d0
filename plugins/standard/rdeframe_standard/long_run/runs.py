"""Independent paths of one length, and what each adds up in three windows of time.

The first window lies early, and only shows whether the start is forgotten. The other two make up the main one. Their
edges are drawn for each path, so that paths which keep in step, as under periodic switching, do not share the error of
a cut-off cycle: it becomes noise, which the interval measures.
"""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths import Draws, Fate, Motion, Observer, Paths, Snapshots, Stay, Total, run
from rdeframe_standard.sampling.independent import PathStarts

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

    def drawn(self) -> tuple[np.random.Generator, Floats]:
        """The source of its randomness, and the edges of the windows at [path, edge]."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=self.key))
        return rng, self.length * (_EDGES + _JITTERS * rng.triangular(-1, 0, 1, (len(self.starts), len(_EDGES))))


@attrs.frozen(eq=False)
class Run:
    """What the paths added up.

    Attributes:
        times: At [path, edge].
        totals: Each `Total` that the motion keeps, at [path, edge]; nan from where a path was lost.
        by_mode: The poles up to each edge, at [path, edge, mode].
        visits: The stays that began in the main window, at [order, mode].
        modes: Each path's mode at the last edge.
        states: Its state there, as the motion encodes it.
        trapped: Whether it is shown to have no more poles from there. That is tried only if all paths are quiet.
    """

    times: Floats
    totals: dict[Total, Floats]
    by_mode: Floats
    visits: Floats
    modes: Indices
    states: Floats
    trapped: Flags

    @classmethod
    def joined(cls, runs: list["Run"]) -> "Run":
        """The paths of them all."""
        times, totals, *others = zip(*(attrs.astuple(own, recurse=False) for own in runs), strict=True)
        joined = {total: np.concatenate([own[total] for own in totals]) for total in totals[0]}
        return cls(np.concatenate(times), joined, *map(np.concatenate, others))

    def less(self, other: "Run") -> "Run":
        """The totals of these paths less those of others that switched alike."""
        return attrs.evolve(self, totals={total: own - other.totals[total] for total, own in self.totals.items()})

    def spans(self, window: tuple[int, int]) -> Floats:
        """The window's length for each path."""
        return self.times[:, window[1]] - self.times[:, window[0]]

    def gains(self, total: Total, window: tuple[int, int]) -> Floats:
        """What each path added to a total in the window."""
        return self.totals[total][:, window[1]] - self.totals[total][:, window[0]]


Simulate: TypeAlias = Callable[[Order], Run]


def simulate(order: Order) -> Run:
    """Follow the order's paths."""
    motion, count, modes = order.motion, len(order.starts), len(order.weights)
    rng, times = order.drawn()
    start, first_modes = motion.start(order.starts), PathStarts.drawn(order.starts, order.weights, rng).modes
    totals = {total: np.full(times.shape, np.nan) for total in Total if total in start.notes}
    poles, by_mode = np.zeros((count, modes)), np.zeros((*times.shape, modes * (Total.POLES in totals)))
    visits, last_modes, last_states = np.zeros(modes), np.full(count, -1), np.full_like(start.states, np.nan)
    begins, ends = times[:, MAIN[0]].copy(), times[:, MAIN[1]].copy()

    def at_edge(mode: int, edges: Indices, stay: Stay) -> None:
        known = stay.has(Fate.GOES_ON).nonzero()[0]
        edges, (rows, _, states, _, notes) = edges[known], stay.after.only(known)
        for total, values in totals.items():
            values[rows, edges] = notes[total]
        if Total.POLES in totals:
            by_mode[rows, edges] = poles[rows]
            by_mode[rows, edges, mode] += notes[Total.POLES] - poles[rows].sum(axis=1)
        is_last = edges == MAIN[1]
        last_modes[rows[is_last]], last_states[rows[is_last]] = mode, states[is_last]

    def count_stay(mode: int, paths: Paths, stay: Stay) -> None:
        if Total.POLES in totals:
            poles[paths.rows, mode] += stay.after.notes[Total.POLES] - paths.notes[Total.POLES]
        is_main = (begins.take(paths.rows) < paths.clocks) & (paths.clocks < ends.take(paths.rows))
        visits[mode] += np.count_nonzero(is_main)

    observers = Snapshots(motion, times, at_edge), count_stay
    run_until(order.length, motion, Draws(motion.system, rng), start, first_modes, *observers)
    found = Run(times, totals, by_mode, visits[None], last_modes, last_states, np.zeros(count, dtype=bool))
    if order.seeks_traps and (found.gains(Total.POLES, SECOND) == 0).all():
        for mode in np.unique(last_modes).tolist():
            found.trapped[last_modes == mode] = motion.trapped(mode, last_states[last_modes == mode])
    return found


def run_until(time: float, motion: Motion, draws: Draws, paths: Paths, modes: Indices, *observers: Observer) -> None:
    """Follow all paths for so long, trapped or not."""
    run(motion, draws, paths, modes, horizon=time, max_rounds=_NO_LIMIT, observers=observers, seeks_traps=False)
