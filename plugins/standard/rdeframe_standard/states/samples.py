"""Independent paths from one start, and their values at given times.

A mean may rest on the few paths that are far into a stay. But a stay that begins at s lasts until t with a chance
exp(−H) that is known, for the cumulative hazard H of t − s, and so is the state that it then has. So the snapshots with
H ≥ H₀ can be left out of the mean, and replaced by those of overstays: each stay gets a second, much longer duration,
which changes nothing of its path, and whose snapshots are weighted by exp(−H) over their own chance. This is the
next-event estimator of particle transport, with roulette.
"""

from typing import Any

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths import Draws, Endings, Fate, Motion, Paths, Snapshots, Stay, draw_modes, run
from rdeframe_standard.sampling.calendar import Calendar, is_calendar

# Heuristics.
_ROUNDING, _GUARDED_ROUNDING = 1e-10, 1e-6  # Relative. The second is where companions have to follow it.
_NEAR_POLE = np.array([1e-3, 1e-6])  # Distances from a pole, as shares of its stay.
STEEP = 100.0  # A value that grows by this factor as the state grows by a thousand is taken to keep up with it.
# Tuning.
_POLES_TRIED = 16  # In each sample.
_OLD, _OVERSTAYING, _SLOWER = 1.5, 0.5, 4.0  # H₀; the chance that an overstay gets there; how much slower it ends.


@attrs.frozen(eq=False)
class Order:
    """Paths to simulate. The problem's seed and the key alone fix their random numbers.

    Attributes:
        problem: With one start.
        laws: The system whose stays and switches are drawn.
        times: At [column, snapshot]. A statistic is taken over all the snapshots of a column.
        jitter: Each path takes its snapshots later by a random time: a uniform one up to this first number, so that
            all times between two snapshots are as likely, and a triangular one up to twice the second.
        has_overstays: Whether means are to take those. No path may escape.
        twins: If given, each path gets a twin that begins in this state of the motion, and switches as it does.
        resumed: If given, the modes and the states of the motion in which the paths begin.
    """

    problem: rf.StateProblem
    motion: Motion
    laws: rf.SwitchedSystem
    times: Floats
    count: int
    key: tuple[int, ...]
    max_rounds: int
    jitter: tuple[float, float] = (0.0, 0.0)
    has_overstays: bool = False
    twins: Floats | None = None
    resumed: tuple[Indices, Floats] | None = None


@attrs.define(eq=False)
class Sample:
    """What the paths showed. Twins come after all the others.

    Attributes:
        values: At [path, column, snapshot, entry]; nan if the path has escaped or was cut off.
        escaped: Whether it has escaped, at [path, column].
        lifetimes: How long each path was followed.
        visits: The stays in each mode, and then the jumps of each kind.
        explodes: Whether each entry was seen to grow toward a pole as fast as the state does.
        modes: The mode in which each path began, or its last if it could not come back to that.
        states: The state in which it last entered that mode.
        rounding: The relative error that it may have caused in a state.
        shifts: What overstays add to the sums of the values over snapshots, and then to their weights, at
            [path, column, entry]. None without them.
    """

    values: Floats
    escaped: Flags
    lifetimes: Floats
    visits: Floats
    explodes: Flags
    modes: Indices
    states: Floats
    rounding: float
    shifts: Floats | None

    def only(self, rows: slice) -> "Sample":
        own = ("values", "escaped", "lifetimes", "modes", "states")
        return attrs.evolve(self, **{name: getattr(self, name)[rows] for name in own})


class _Draws(Draws):
    """States are wanted in a mode that is never left too. Paths whose rows differ by `count` switch alike."""

    def __init__(self, order: Order, rng: np.random.Generator) -> None:
        super().__init__(order.laws, rng)
        self._count, self._stride = 0 if order.twins is None else order.count, order.jitter[1]

    def absorbs(self, mode: int) -> bool:
        return False

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        if self._stride and super().absorbs(mode):  # Each snapshot is reached from the beginning of its stay.
            return np.full(paths.size, self._stride), paths
        drawn = self.system.stay_laws[mode].draw(self._count or paths.size, self.rng)
        return drawn[paths.rows % self._count] if self._count else drawn, paths

    def uniform(self, paths: Paths) -> Floats:
        return self.rng.random(self._count)[paths.rows % self._count] if self._count else super().uniform(paths)


def can_overstay(law: Any) -> bool:
    """Whether a law has a tail, and no atoms there. At those, rounding would decide which stay a time belongs to."""
    hazards = _OLD * np.array([1.0, 2.0])
    return bool(
        law.rate != 0 and law.bounds[1] == np.inf and np.allclose(law.hazard_by(law.times_at(hazards)), hazards)
    )


@np.errstate(all="ignore")
def simulate(order: Order) -> Sample:
    """Follow the order's paths."""
    problem, motion, count = order.problem, order.motion, order.count
    rng = np.random.default_rng(np.random.SeedSequence(problem.seed, spawn_key=order.key))
    modes = draw_modes(problem.weights, rng.random(count))
    paths = motion.start(problem.states).only(np.zeros(count, np.intp))
    paths = paths.changed(clocks=-np.dot([order.jitter[0], *[order.jitter[1]] * 2], rng.random((3, count))))
    if order.resumed:
        modes, paths = order.resumed[0], paths.changed(states=order.resumed[1])
    if order.twins is not None:
        modes, paths = np.tile(modes, 2), Paths.joined([paths, paths.changed(states=order.twins)])
    paths, entries = paths.changed(rows=np.arange(len(modes))), problem.values(problem.states).shape[1]
    sample = Sample(
        np.full((paths.size, *order.times.shape, entries), np.nan),
        np.zeros((paths.size, len(order.times)), bool),
        np.zeros(paths.size),
        np.zeros(len(problem.weights) + len({*motion.system.jump_maps.values()})),
        np.zeros(entries, bool),
        modes.copy(),
        paths.states.copy(),
        _GUARDED_ROUNDING if "has_parted" in paths.notes else _ROUNDING,
        np.zeros((paths.size, len(order.times), entries + 1)) if order.has_overstays else None,
    )
    recorder = _Recorder(order, sample)
    if is_calendar(problem):
        for column, horizon in enumerate(order.times[:, 0].tolist()):
            recorder.follow_back(column, Calendar(order.laws, problem.weights, horizon, order.max_rounds), rng)
    else:
        recorder.follow(paths, modes, _Draws(order, rng))
    return sample


class _Recorder:
    """Fills in a sample."""

    def __init__(self, order: Order, sample: Sample) -> None:
        self._order, self._sample, self._poles = order, sample, 0
        self._motion, self._read = order.motion, order.problem.values
        jumps, modes = order.motion.system.jump_maps, len(order.problem.weights)
        places = {jump: modes + index for index, jump in enumerate(dict.fromkeys(jumps.values()))}
        self._jump_places = np.full((modes, modes), -1)
        for pair, jump in jumps.items():
            self._jump_places[pair] = places[jump]

    def follow(self, paths: Paths, modes: Indices, draws: Draws) -> None:
        """On the equation's clock."""
        sample, times, endings = self._sample, self._order.times.ravel(), Endings(paths.size)
        returns, last = self._order.laws.reachable, len(times) - 1
        overstays = [self._order.has_overstays and can_overstay(law) for law in draws.system.stay_laws]

        def at_snapshot(mode: int, snapshots: Indices, stay: Stay, fate: Fate = Fate.GOES_ON) -> None:
            known = stay.has(fate).nonzero()[0]
            self._record(snapshots[known], stay.after.only(known))
            if overstays[mode]:
                old = known[draws.system.stay_laws[mode].hazard_by(stay.spent[known]) >= _OLD]
                rows, places = stay.after.rows[old], np.divmod(snapshots[old], self._order.times.shape[1])
                self._shift(rows, snapshots[old], sample.values[rows, *places], -np.ones(len(old)))

        def at_stay(mode: int, before: Paths, stay: Stay) -> None:
            self._at_stay(mode, before, stay)
            if stay.has(Fate.AT_HORIZON).any():  # The last snapshot needs no move of its own.
                at_snapshot(mode, np.full(before.size, last), stay, Fate.AT_HORIZON)
            if overstays[mode]:
                self._overstay(mode, before, draws)
            if self._order.problem.is_long_run:
                first = modes[before.rows]
                kept = ((first == mode) | ~returns[mode, first]).nonzero()[0]
                sample.modes[before.rows[kept]], sample.states[before.rows[kept]] = mode, before.states[kept]

        observers = endings, at_stay, Snapshots(self._motion, times[:-1], at_snapshot)
        limits = {"horizon": times[-1], "max_rounds": self._order.max_rounds}
        run(self._motion, draws, paths, modes, observers=observers, seeks_traps=False, **limits)
        is_unseen = np.isnan(sample.values[:, :, -1]).all(axis=2)
        sample.escaped[:] = endings.has(Fate.ESCAPED)[:, None] & is_unseen
        sample.lifetimes[:] = endings.clocks

    def follow_back(self, column: int, calendar: Calendar, rng: np.random.Generator) -> None:
        """On the calendar clock, from one horizon."""
        ends = self._motion.start(starts := self._order.problem.states.repeat(self._order.count, axis=0))

        def at_stay(mode: int, before: Paths, stay: Stay) -> None:
            self._at_stay(mode, before, stay)
            ends.states[before.rows] = stay.after.states

        endings = calendar.follow(self._motion, starts, rng, at_stay)
        self._record(column, ends.only(endings.has(Fate.AT_HORIZON).nonzero()[0]))
        self._sample.escaped[:, column] = endings.has(Fate.ESCAPED)

    def _overstay(self, mode: int, paths: Paths, draws: Draws) -> None:
        law, times = draws.system.stay_laws[mode], self._order.times.ravel()
        hazards = _OLD + _SLOWER * (draws.rng.standard_exponential(paths.size) + np.log(_OVERSTAYING))
        ends = paths.clocks + law.times_at(np.maximum(hazards, _OLD))
        first = times.searchsorted(paths.clocks + law.times_at(np.array([_OLD])))
        if not len(owners := np.arange(paths.size).repeat(counts := np.maximum(times.searchsorted(ends) - first, 0))):
            return
        snapshots, begun = np.arange(len(owners)) + (first + counts - counts.cumsum())[owners], paths.only(owners)
        stay = self._motion.advance(mode, begun, ages := times[snapshots] - begun.clocks)
        values, hazards = self._read(self._motion.decode(stay.after.states)), law.hazard_by(ages)
        values = np.where(stay.has(Fate.GOES_ON)[:, None], values, np.nan)
        self._shift(begun.rows, snapshots, values, np.exp((hazards - _OLD) / _SLOWER - hazards) / _OVERSTAYING)

    def _shift(self, rows: Indices, snapshots: Indices, values: Floats, weights: Floats) -> None:
        assert self._sample.shifts is not None
        terms = np.column_stack([values * weights[:, None], weights])
        np.add.at(self._sample.shifts, (rows, snapshots // self._order.times.shape[1]), terms)

    def _record(self, snapshots: Indices | int, paths: Paths) -> None:
        if paths.size:
            column, snapshot = np.divmod(snapshots, self._order.times.shape[1])
            self._sample.values[paths.rows, column, snapshot] = self._read(self._motion.decode(paths.states))

    def _at_stay(self, mode: int, before: Paths, stay: Stay) -> None:
        self._sample.visits[mode] += before.size
        if stay.switched is not None:
            places = self._jump_places[mode, np.broadcast_to(stay.successors, before.size)[stay.switched]]
            self._sample.visits += np.bincount(places[places >= 0], minlength=len(self._sample.visits))
        if len(ended := stay.has(Fate.ESCAPED).nonzero()[0][: _POLES_TRIED - self._poles]):
            self._poles += len(ended)
            near = self._motion.advance(
                mode, before.only(ended.repeat(2)), np.outer(stay.spent[ended], 1 - _NEAR_POLE).ravel()
            )
            sizes = np.abs(self._read(self._motion.decode(near.after.states)))
            sizes[~near.has(Fate.GOES_ON)] = np.inf
            self._sample.explodes |= ~(sizes[1::2] <= STEEP * sizes[::2]).all(axis=0) | np.isinf(sizes).any(axis=0)
