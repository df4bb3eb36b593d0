"""Independent estimates of the mean, each from an array of paths that share a randomly shifted lattice.

This is Array-RQMC (L'Ecuyer, Lécot and Tuffin, "A randomized quasi-Monte Carlo simulation method for Markov chains",
2008). Before each stay the paths are sorted by state, and the ith takes the ith number of the lattice.

A lattice gains most on smooth functions, and an escape is a jump. So where a pole is known to come by a time b, the
stay is drawn below b, and the path's weight w is multiplied by P(stay < b). Since stays have no memory, one that ends
in a switch at the time t then adds w/λ to E[T] and 2tw/λ to E[T²]. Light paths play Russian roulette.

Under other laws only the first stay is drawn below its pole, which is known, and each stay adds the time that it took.

A path's row is its replicate. Its note `lifetime` is what it has added to E[T] so far. For the coming stay, `chance`
is P(stay < b), `level` is the stay's place in its distribution, `pole_free` is a time without a pole, and `onward`,
if there is a choice, chooses the next mode.
"""

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths import Fate, Motion, Paths, Stay, run
from rdeframe_standard.array_rqmc.look_ahead import Leaping, LookAhead
from rdeframe_standard.array_rqmc.ordering import spatial_order
from rdeframe_standard.sampling.first_stay import FirstStay
from rdeframe_standard.sampling.lattice import LatticeDraws, systematic_copies
from rdeframe_standard.sampling.statistics import Tail

_OF_ONE_STAY = frozenset({"chance", "level", "onward", "pole_free"})
# Tuning.
_ALONE = 4096  # Modes with fewer paths are put in order together.
BRANCHING = 4  # Copies of each path after its first stay, which is an integral in one dimension and needs few.
_LIGHTEST = 0.25  # The weight below which a path plays roulette.


@attrs.frozen(eq=False)
class Arrays:
    """Replicates that run side by side. The seed and the key alone fix their random numbers.

    Attributes:
        motion: What moves the paths.
        look_ahead: Its bounds on poles.
        leaps: Whether stays without a pole may bypass it.
        state: Y at the start.
        first_stay: How the paths begin.
        replicates: Their number.
        size: The paths in each, a multiple of BRANCHING.
    """

    motion: Motion
    look_ahead: LookAhead
    leaps: bool
    state: Floats
    first_stay: FirstStay
    max_switches: int
    seed: int
    replicates: int = 0
    size: int = 0
    key: tuple[int, ...] = ()


@attrs.frozen(eq=False)
class Replicates:
    """What some replicates of one size found. They can be added up.

    Attributes:
        moments: E[T] and E[T²], at [replicate, which]. A path that is cut off counts as far as it got.
        fates: How many stays ended in each `Fate`.
        tail: Of the paths' own contributions to E[T].
        stays: How many stays were made in each mode.
        by_limit: If there are limits, the probability that each comes first, and then the pole, at [replicate, which].
    """

    moments: Floats
    fates: Indices
    tail: Tail
    stays: Indices
    by_limit: Floats

    def __add__(self, other: "Replicates") -> "Replicates":
        moments, by_limit = np.vstack([self.moments, other.moments]), np.vstack([self.by_limit, other.by_limit])
        return Replicates(moments, self.fates + other.fates, self.tail + other.tail, self.stays + other.stays, by_limit)

    @property
    def trapped(self) -> int:
        return int(self.fates[Fate.TRAPPED])

    @property
    def cut_off(self) -> int:
        return int(self.fates[Fate.OUT_OF_WORK] + self.fates[Fate.OUT_OF_PRECISION])


def run_replicates(arrays: Arrays) -> Replicates:
    """Follow the paths to their ends, or until one is trapped."""
    system, rng = arrays.motion.system, np.random.default_rng(np.random.SeedSequence(arrays.seed, spawn_key=arrays.key))
    sampler = _Sampler(arrays, draws := _LevelDraws(system, rng, arrays.replicates))
    motion = Leaping.over(arrays.motion, arrays.look_ahead) if arrays.leaps else arrays.motion
    paths, modes = sampler.first_paths()
    rounds = arrays.max_switches + 1
    run(motion, draws, paths, modes, max_rounds=rounds, select=sampler.select, observers=[sampler.count])
    tail = Tail.of(np.concatenate(sampler.lifetimes))
    return Replicates(sampler.moments, sampler.fates, tail, sampler.stays, sampler.by_limit)


class _LevelDraws(LatticeDraws):
    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        return self.system.stay_laws[mode].quantiles(paths.notes["level"]), paths

    def successors(self, mode: int, paths: Paths) -> tuple[Indices | int, Paths]:
        kept = {name: note for name, note in paths.notes.items() if name not in _OF_ONE_STAY}
        return super().successors(mode, paths)[0], paths.changed(notes=kept)

    def uniform(self, paths: Paths) -> Floats:
        return paths.notes["onward"] if "onward" in paths.notes else super().uniform(paths)


class _Sampler:
    """The selection before each round, and the sums that the stays add to."""

    def __init__(self, arrays: Arrays, draws: LatticeDraws) -> None:
        self._arrays, self._draws, self._system = arrays, draws, arrays.motion.system
        self._rounds, self._has_choice = 0, bool((np.count_nonzero(self._system.jump_probabilities, axis=1) > 1).any())
        self._unit = max(arrays.first_stay.share, 1e-300) / (
            arrays.size // BRANCHING
        )  # What a weight of one stands for.
        self.by_limit = np.tile(arrays.first_stay.by_limit, (arrays.replicates, 1))
        self.moments, self.lifetimes = np.zeros((arrays.replicates, 2)), [np.empty(0)]
        self.fates, self.stays = np.zeros(len(Fate), dtype=np.intp), np.zeros(len(self._system.modes), dtype=np.intp)

    def first_paths(self) -> tuple[Paths, Indices]:
        """From the start, whose own poles are known. The stays before them are stratified."""
        arrays, first, parts = self._arrays, self._arrays.first_stay, []
        modes, start = np.flatnonzero(first.weights), arrays.motion.start(arrays.state[None])
        for mode in modes.tolist():
            count = max(round(first.weights[mode] / self._unit), 1)
            rows = np.arange(arrays.replicates).repeat(count)
            zeros, strata = np.zeros(len(rows)), (np.arange(count) + self._draws.shifts()[:, None]) / count
            paths = start.only(0 * rows).changed(rows=rows, weights=zeros + first.weights[mode] / self._unit / count)
            chances = zeros + first.chances[mode]
            parts.append(
                paths.noted(lifetime=zeros.copy(), chance=chances, level=chances * strata.ravel(), pole_free=zeros)
            )
        for mode, known in first.unsampled.items():
            if not (self._system.is_markov and first.chances[mode]):  # The switches that are counted stand for it.
                self.moments += known.weight * known.mean ** np.array([1, 2])
        return Paths.joined(parts or [start.only(slice(0))]), modes.repeat([part.size for part in parts])

    def select(self, groups: dict[int, Paths]) -> dict[int, Paths]:
        self._rounds += 1
        if self.fates[Fate.TRAPPED]:
            return {}
        if self._rounds == 1:
            return groups
        copies = BRANCHING if self._rounds == 2 else 1
        self._unit /= copies
        chosen, small = {}, {}
        for mode, paths in groups.items():
            if self._draws.absorbs(mode):
                chosen[mode] = paths.changed(weights=paths.weights * copies)
            elif paths.size < _ALONE:
                small[mode] = paths
            else:
                chosen |= self._ordered({mode: paths}, copies)
        return dict(sorted((chosen | (self._ordered(small, copies) if small else {})).items()))

    def _ordered(self, groups: dict[int, Paths], copies: int) -> dict[int, Paths]:
        """The paths along the curve, after roulette, with their places in a lattice that runs through the modes."""
        paths, modes = Paths.joined(list(groups.values())), np.repeat(list(groups), [p.size for p in groups.values()])
        look_ahead, is_mixed = self._arrays.look_ahead, len(groups) > 1
        points = look_ahead.coordinates(self._arrays.motion.decode(paths.states))
        pole_free, chances = look_ahead.bounds(points, modes)
        weights, lightest = paths.weights * chances, _LIGHTEST * look_ahead.relative_reach[modes]
        order = spatial_order(points, weights, paths.rows * len(self.stays) + modes if is_mixed else paths.rows)
        expected = np.minimum(weights / lightest, 1.0) * copies
        counts = systematic_copies(expected[order], paths.rows[order], self._draws.shifts())
        self.lifetimes.append(paths.notes["lifetime"][order[counts == 0]])
        paths = paths.changed(weights=np.maximum(weights, lightest)).noted(chance=chances, pole_free=pole_free)
        paths = paths.only(kept := order.repeat(counts))
        paths = paths.noted(level=paths.notes["chance"] * self._draws.levels(paths))
        paths = paths.noted(onward=LatticeDraws.uniform(self._draws, paths)) if self._has_choice else paths
        return paths.by_mode(modes[kept] if is_mixed else int(modes[0]))

    @np.errstate(over="ignore")
    def count(self, mode: int, paths: Paths, stay: Stay) -> None:
        goes_on, count = stay.has(Fate.GOES_ON), self._arrays.replicates
        time, when = self._time_spent(mode, paths, stay, goes_on if stay.switched is None else stay.switched)
        weighted, lifetimes = paths.weights * time, stay.after.notes["lifetime"]
        self.moments[:, 0] += self._unit * np.bincount(paths.rows, weighted, count)
        self.moments[:, 1] += self._unit * np.bincount(paths.rows, weighted * when, count) * 2
        lifetimes += weighted
        self.lifetimes.append(lifetimes[~goes_on])
        self.fates += np.bincount(stay.fates[~goes_on], minlength=len(Fate))
        self.stays[mode] += paths.size
        if self._arrays.motion.limits:
            ended = stay.after.only(stay.has(Fate.ESCAPED).nonzero()[0])
            np.add.at(self.by_limit, (ended.rows, ended.notes["reached"]), self._unit * ended.weights)

    def _time_spent(self, mode: int, paths: Paths, stay: Stay, switched: Flags) -> tuple[Floats, Floats]:
        """What a stay counts for, and around which moment."""
        if not (self._system.is_markov and "chance" in paths.notes) or self._draws.absorbs(mode):
            return stay.spent, paths.clocks + stay.spent / 2
        time = np.where(switched, min(self._system.stay_laws[mode].mean, 1e300), 0.0)
        if self._arrays.look_ahead.relative_reach[mode] == 1:
            return time, stay.after.clocks
        is_whole = paths.notes["chance"] == 1  # Switches may be too rare to count, so take the time itself.
        return np.where(is_whole, stay.spent, time), np.where(
            is_whole, paths.clocks + stay.spent / 2, stay.after.clocks
        )
