"""The switching that a system allows, and the replay of schedules."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import Flow
from rdeframe.paths import Draws, Endings, Fate, Motion, Paths, Stay, motion_for, run

Schedule: TypeAlias = list[tuple[int, float]]

_SHORTLIST = 3  # Tuning: of the schedules that are replayed with companions.
_SMALL = 16  # Tuning. Beyond this order d, the counts of all searches fall like 1/d².
_LATEST = 1e300  # Guard: no flow can advance by inf.
_INSTANT = 1e-300  # Stands for a stay of length zero in a graph, so that a route takes the fewest.


class Bound(NamedTuple):
    """No switching escapes before `lower`. The `leads` are schedules that may come close to it."""

    lower: float
    leads: Sequence[Schedule] = ()


class Escape(NamedTuple):
    """A schedule that ends with an escape, its time, and the index of the limit that it reaches."""

    time: float = math.inf
    schedule: Schedule = []  # noqa: RUF012
    reached: int = -1


class Rules:
    """What the paths from a problem's only start may do.

    Attributes:
        effort: The solver's option.
        shortest, longest: The bounds of a stay in each mode. Both are inf for a mode that is never left.
        follows: Whether a path can switch from mode i to mode j, at [i, j].
        first: The modes in which it may begin.
        opens: The earliest time at which it can enter each mode.
        entered: The modes that it can enter.
    """

    def __init__(self, problem: rf.EarliestProblem, effort: int = 1) -> None:
        self.effort = effort
        self.problem, self.system, self.start, self.limits = problem, problem.system, problem.states[0], problem.limits
        self.shortest, self.longest = np.array([law.bounds for law in self.system.stay_laws]).T
        self.follows: Flags = self.system.jump_probabilities > 0
        self.first: list[int] = np.flatnonzero(problem.weights).tolist()
        rows, columns = self.follows.nonzero()
        graph = csr_matrix((self.shortest[rows] + _INSTANT, (rows, columns)), shape=self.follows.shape)
        self._waits, self._before = dijkstra(graph, return_predecessors=True)
        self.opens: Floats = np.where((opens := self._waits[self.first].min(axis=0)) < _INSTANT**0.5, 0.0, opens)
        self.entered: list[int] = np.flatnonzero(np.isfinite(opens)).tolist()
        self.jumps = {pair: jump for pair, jump in self.system.jump_maps.items() if pair[0] in self.entered}

    @cached_property
    def time_scale(self) -> float:
        """That of the fastest mode."""
        return min(Flow.of(self.system.modes[mode]).time_scale for mode in self.entered)

    @cached_property
    def motion(self) -> Motion:
        """For trials. It may take rounding for an escape."""
        return motion_for(self.problem, horizon=0.0)

    @cached_property
    def guarded(self) -> Motion:
        """For the escapes that are kept."""
        return motion_for(self.problem, guarded=True)

    def share(self, count: int) -> int:
        """How much to do of some work that suits a small system and the least effort."""
        return round(count * self.effort * min(_SMALL / sum(self.start.shape), 1.0) ** 2)

    def classes(self, links: Flags) -> list[list[int]]:
        """The sets of entered modes that these links join both ways."""
        labels = connected_components(csr_matrix(links), connection="strong")[1]
        return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels[self.entered])]

    def allowed(self, wish: Schedule) -> Schedule:
        """A schedule like this one that keeps the rules: with the quickest way to each mode, and stays in bounds."""
        stays: Schedule = []
        for turn, (mode, duration) in enumerate(wish, 1):
            if stays and stays[-1][0] == mode and (mode, mode) not in self.jumps:
                joint = stays[-1][1] + duration
                if joint <= self.longest[mode] or not self.follows[mode, mode]:
                    stays[-1] = mode, min(joint, float(self.longest[mode]))
                    continue
            way = self._way(stays[-1][0] if stays else None, mode)
            if way is not None and (duration > 0 or self.jumps or turn == len(wish)):
                stays += [(each, float(self.shortest[each])) for each in way]
                stays.append((mode, float(np.clip(duration, self.shortest[mode], self.longest[mode]))))
        return stays

    def held(self, mode: int, reach: float, most: int) -> Schedule:
        """To a mode as soon as possible, and back to it whenever it must be left, until `reach` or for `most` stays."""
        stay = float(self.longest[mode])
        if not (stays := self.allowed([(mode, stay)])) or (way := self._way(mode, mode)) is None or math.isinf(stay):
            return stays
        lap = [*((each, float(self.shortest[each])) for each in way), (mode, stay)]
        return stays + lap * math.ceil(min(reach / stay, most / len(lap)))

    def _way(self, source: int | None, target: int) -> list[int] | None:
        """The modes between two, or before the first; None if the target cannot be reached."""
        nexts = self.first if source is None else np.flatnonzero(self.follows[source]).tolist()
        origin = min(nexts, key=lambda mode: self._waits[mode, target], default=None)
        if origin is None or math.isinf(self._waits[origin, target]):
            return None
        way = [target]
        while way[-1] != origin:
            way.append(int(self._before[origin, way[-1]]))
        return way[:0:-1]

    def replay(self, schedules: Sequence[Schedule], reach: float, motion: Motion) -> tuple[Floats, Indices, Indices]:
        """When each escapes, or inf if not by `reach`; in which stay; and at what. Last stays go on while they may."""
        draws, endings = _Scheduled(self, schedules, reach), Endings(len(schedules))
        paths = motion.start(self.problem.states.repeat(len(schedules), axis=0))
        rounds = draws.modes.shape[1]
        run(motion, draws, paths, draws.modes[:, 0], horizon=reach, max_rounds=rounds, select=draws.unfinished,
            observers=[endings, draws.count_jumps], seeks_traps=False)  # fmt: skip
        return np.where(endings.has(Fate.ESCAPED), endings.clocks, math.inf), draws.turns, endings.reached

    def earliest(self, schedules: Sequence[Schedule], reach: float) -> Escape:
        """The first of these to escape in spite of rounding, cut off there."""
        reach = min(reach, _LATEST)
        if len(schedules := [each for each in schedules if each]) > 1:
            times = self.replay(schedules, reach, self.motion)[0]
            schedules = [schedules[row] for row in times.argsort()[:_SHORTLIST] if times[row] < math.inf]
        if not schedules:
            return Escape()
        times, turns, reached = self.replay(schedules, reach, self.guarded)
        if math.isinf(time := float(times[best := int(times.argmin())])):
            return Escape()
        *given, (mode, _) = schedules[best]
        *before, (mode, _) = [*given, (mode, float(self.longest[mode])), (mode, 0.0)][: turns[best] + 1]
        last = min(max(time - math.fsum(duration for _, duration in before), 0.0), float(self.longest[mode]))
        return Escape(time, [*before, (mode, last)], int(reached[best]) if self.limits else -1)


class _Scheduled(Draws):
    """Each path's own schedule, at [row, turn]."""

    def __init__(self, rules: Rules, schedules: Sequence[Schedule], reach: float) -> None:
        super().__init__(rules.system, np.random.default_rng(0))
        self.lengths = np.array([len(each) for each in schedules])
        self.turns = np.full(len(schedules), -1)
        self.modes = np.zeros((len(schedules), self.lengths.max() + 1), dtype=np.intp)
        self.durations = np.zeros(self.modes.shape)
        for row, schedule in enumerate(schedules):
            modes, durations = zip(*schedule, strict=True)
            self.modes[row], self.modes[row, : len(modes)] = modes[-1], modes
            self.durations[row, : len(modes)] = *durations[:-1], min(rules.longest[modes[-1]], 2 * reach + 1)

    def unfinished(self, groups: dict[int, Paths]) -> dict[int, Paths]:
        going = {}
        for mode, paths in groups.items():
            if len(rows := np.flatnonzero(self.turns[paths.rows] + 1 < self.lengths[paths.rows])):
                going[mode] = paths.only(rows)
                self.turns[going[mode].rows] += 1
        return going

    def count_jumps(self, mode: int, paths: Paths, stay: Stay) -> None:
        """An escape by a jump falls in the stay after it."""
        if self.system.jump_maps:
            self.turns[paths.rows[stay.switched & stay.has(Fate.ESCAPED)]] += 1

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        return self.durations[paths.rows, self.turns[paths.rows]], paths

    def successors(self, mode: int, paths: Paths) -> tuple[Indices, Paths]:
        return self.modes[paths.rows, self.turns[paths.rows] + 1], paths
