"""Independent estimates of the mean, each from an array of paths that share a randomly shifted lattice.

This is Array-RQMC (L'Ecuyer, Lécot and Tuffin, "A randomized quasi-Monte Carlo simulation method for Markov chains",
2008). Before each stay the paths are sorted by state, and the ith takes the ith number of the lattice.

A lattice gains most on smooth functions, and an escape is a jump. So where a pole is known to come by a time b, the
stay is drawn below b, and the path's weight w is multiplied by P(stay < b). Since stays have no memory, one that ends
in a switch at the time t then adds w/λ to E[T] and 2tw/λ to E[T²]. Light paths play Russian roulette.

Under other laws only the first stay is drawn below its pole, which is known, and each stay adds the time that it took.
"""

from typing import NamedTuple

import attrs
import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.paths.draws import Switching
from rdeframe.paths.engine import is_trap_check_due
from rdeframe.paths.motion import Motion, Stay
from rdeframe_standard.array_rqmc.look_ahead import LookAhead
from rdeframe_standard.array_rqmc.ordering import spatial_order
from rdeframe_standard.sampling.coordinates import Coordinates
from rdeframe_standard.sampling.lattice import SILVER, lattice, systematic_copies
from rdeframe_standard.sampling.tail import Tail

# All tuning.
BRANCHING = 4  # Copies of each path after its first stay, which is an integral in one dimension and needs few.
_LIGHTEST = 0.25  # The weight below which a path plays roulette.


@attrs.frozen(eq=False)
class Task:
    """Replicates that run side by side. The seed and the key alone fix their random numbers.

    Attributes:
        motion: What moves the paths.
        state: Y at the start.
        weights: The probability of each starting mode.
        poles: For each mode, a time by which it carries the start to a pole, or inf.
        replicates: Their number.
        size: The paths in each, a multiple of BRANCHING.
    """

    motion: Motion
    state: Floats
    weights: Floats
    poles: Floats
    replicates: int
    size: int
    max_switches: int
    seed: int
    key: tuple[int, ...]


@attrs.frozen(eq=False)
class Replicates:
    """What some replicates of one size found. They can be added up.

    Attributes:
        moments: E[T] and E[T²], at [replicate, which]. A path that is cut off counts as far as it got.
        lost: How many paths were cut off.
        trapped: How many are shown never to escape.
        tail: Of the paths' own contributions to E[T].
        stays: How many stays were made in each mode.
    """

    moments: Floats
    lost: int
    trapped: int
    tail: Tail
    stays: Indices

    def __add__(self, other: "Replicates") -> "Replicates":
        mine, theirs = attrs.astuple(self, recurse=False), attrs.astuple(other, recurse=False)
        return Replicates(np.vstack([mine[0], theirs[0]]), *(a + b for a, b in zip(mine[1:], theirs[1:], strict=True)))


class _Paths(NamedTuple):
    """Paths in one mode, with their weights, their clocks, and what each has added to E[T] so far."""

    replicates: Indices
    weights: Floats
    now: Floats
    lifetimes: Floats
    states: Floats

    def weighted(self, weights: Floats) -> "_Paths":
        return self._replace(weights=weights)

    def only(self, chosen: Indices) -> "_Paths":
        return _Paths(self.replicates[chosen], *(np.take(column, chosen, axis=0) for column in self[1:]))


def run_replicates(task: Task) -> Replicates:
    """Follow the task's paths to their ends, or until one is trapped."""
    return _Run(task).finish()


class _Run:
    def __init__(self, task: Task) -> None:
        system = task.motion.system
        self.task, self.motion, self.switching = task, task.motion, Switching.of(system)
        self.rng = np.random.default_rng(np.random.SeedSequence(task.seed, spawn_key=task.key))
        self.coordinates = Coordinates.of(system)
        self.look_aheads: dict[int, LookAhead] = {}
        self.moments, self.stays = np.zeros((task.replicates, 2)), np.zeros(len(system.modes), dtype=np.intp)
        self.lost = self.trapped = 0
        self.ended: list[Floats] = [np.empty(0)]
        self.unit = 0.0  # The probability that a weight of one stands for.

    def finish(self) -> Replicates:
        groups = self._first_stays()
        for switches in range(1, self.task.max_switches + 1):
            if not groups or self.trapped:
                break
            copies, arrivals = (BRANCHING if switches == 1 else 1), []
            self.unit /= copies
            for mode, paths in groups.items():
                if is_trap_check_due(switches, self.task.max_switches):
                    self.trapped += self.motion.any_trapped(mode, paths.states)
                arrivals += self._later_stay(mode, paths, copies)
            groups = _gathered(arrivals)
        self.lost += sum(len(paths.now) for paths in groups.values())
        return Replicates(self.moments, self.lost, self.trapped, Tail.of(np.concatenate(self.ended)), self.stays)

    def _first_stays(self) -> dict[int, _Paths]:
        """From the start, whose own poles are known. Weights are relative to the chance of a switch before them."""
        task, arrivals = self.task, []
        modes, each = np.flatnonzero(task.weights).tolist(), task.size // BRANCHING
        chances = np.array(
            [1 if self.switching.absorbs(m) else self.switching.chance_by(m, task.poles[m]) for m in modes]
        )
        shares = task.weights[modes] * chances
        self.unit = max(float(shares.sum()), 1e-300) / each
        for mode, chance, share in zip(modes, chances, shares / (self.unit * each), strict=True):
            if chance < 1 and not self.motion.system.is_markov:
                self.moments += task.weights[mode] * (1 - chance) * task.poles[mode] ** np.array([1, 2])
            count = max(round(share * each), 1)
            replicates = np.arange(task.replicates).repeat(count)
            states = self.motion.encode(task.state[None]).repeat(len(replicates), axis=0)
            zeros = np.zeros(len(replicates))
            paths = _Paths(replicates, zeros + share * each / count, zeros, zeros, states)
            uniform = ((np.arange(count) + self._shifts()[:, None]) / count).ravel()
            arrivals += self._stay(mode, paths, zeros + chance, uniform, zeros)
        return _gathered(arrivals)

    def _later_stay(self, mode: int, paths: _Paths, copies: int) -> list[tuple[int, _Paths]]:
        if self.switching.absorbs(mode):
            return self._absorb(mode, paths.weighted(paths.weights * copies))
        points, look_ahead = self.coordinates(self.motion.decode(paths.states)), self._look_ahead(mode)
        pole_free, chances = look_ahead.bounds(points)
        weights, lightest = paths.weights * chances, _LIGHTEST * look_ahead.relative_reach
        order = spatial_order(points, weights, paths.replicates)
        expected = np.minimum(weights / lightest, 1.0) * copies
        counts = systematic_copies(expected[order], paths.replicates[order], self._shifts())
        self.ended.append(paths.lifetimes[order[counts == 0]])
        if not len(chosen := order.repeat(counts)):
            return []
        paths = paths.weighted(np.maximum(weights, lightest)).only(chosen)
        return self._stay(mode, paths, chances[chosen], lattice(paths.replicates, self._shifts()), pole_free[chosen])

    def _stay(
        self, mode: int, paths: _Paths, chances: Floats, uniform: Floats, pole_free: Floats
    ) -> list[tuple[int, _Paths]]:
        """Make a stay from the shortest `chances` of its distribution, and return the paths by their next mode."""
        if self.switching.absorbs(mode):
            return self._absorb(mode, paths)
        self.stays[mode] += len(chances)
        durations = self.switching.stays(mode, chances * uniform)
        end = self._look_ahead(mode).advance(paths.states, durations, pole_free)
        switches, now = end.lower >= durations, paths.now + durations
        time, when = self._time_spent(mode, paths, chances, durations, end)
        lifetimes = self._add(paths, time, when)
        self.ended.append(lifetimes[~switches])
        self.lost += int(np.count_nonzero(np.isnan(end.time) > switches))
        moved = _Paths(paths.replicates, paths.weights, now, lifetimes, end.states)
        if (target := self.switching.only_successor(mode)) is not None:
            return [(target, moved.only(switches.nonzero()[0]))]
        targets = self.switching.successors(mode, lattice(paths.replicates, self._shifts(), SILVER))
        return [(m, moved.only((switches & (targets == m)).nonzero()[0])) for m in np.unique(targets).tolist()]

    def _time_spent(
        self, mode: int, paths: _Paths, chances: Floats, durations: Floats, end: Stay
    ) -> tuple[Floats, Floats]:
        """What a stay counts for, and around which moment."""
        if not self.motion.system.is_markov:
            spent = np.fmax(end.time, end.lower)
            return spent, paths.now + spent / 2
        time, when = np.where(end.lower >= durations, self.switching.time_per_switch(mode), 0.0), paths.now + durations
        if self._look_ahead(mode).relative_reach < 1:  # Switches may be too rare to count, so take the time itself.
            spent, is_whole = np.fmax(end.time, end.lower), chances == 1
            return np.where(is_whole, spent, time), np.where(is_whole, paths.now + spent / 2, when)
        return time, when

    def _absorb(self, mode: int, paths: _Paths) -> list[tuple[int, _Paths]]:
        self.stays[mode] += len(paths.now)
        end = self.motion.absorb(mode, paths.states, np.inf)
        self.trapped += int(np.isinf(end.time).sum())
        self.lost += int(np.isnan(end.time).sum())
        spent = np.nan_to_num(np.fmax(end.time, end.lower), posinf=0.0)
        self.ended.append(self._add(paths, spent, paths.now + spent / 2))
        return []

    @np.errstate(over="ignore")
    def _add(self, paths: _Paths, time: Floats, when: Floats) -> Floats:
        """Count `time` that is spent around the moment `when`, and return the paths' lifetimes after it."""
        weighted, count = paths.weights * time, self.task.replicates
        self.moments[:, 0] += self.unit * np.bincount(paths.replicates, weighted, count)
        self.moments[:, 1] += self.unit * np.bincount(paths.replicates, weighted * when, count) * 2
        return paths.lifetimes + weighted

    def _shifts(self) -> Floats:
        return self.rng.random(self.task.replicates)

    def _look_ahead(self, mode: int) -> LookAhead:
        if mode not in self.look_aheads:
            self.look_aheads[mode] = LookAhead(self.motion, mode, self.coordinates)
        return self.look_aheads[mode]


def _gathered(arrivals: list[tuple[int, _Paths]]) -> dict[int, _Paths]:
    parts: dict[int, list[_Paths]] = {}
    for mode, paths in arrivals:
        if len(paths.now):
            parts.setdefault(mode, []).append(paths)
    return {
        mode: own[0] if len(own) == 1 else _Paths(*map(np.concatenate, zip(*own, strict=True)))
        for mode, own in sorted(parts.items())
    }
