"""Weighted paths, and the two operations that alternate on them. Neither changes any expected value.

This is a weighted ensemble (Huber and Kim, "Weighted-ensemble Brownian dynamics simulations for protein association
reactions", 1996). *Resampling* gives a path of weight w a random number of copies with the mean c, each of weight
w/c. A *step* moves each path to its next switch, but for no longer than a limit, so that a rare long stay is reached
through several likely steps. Unlikely switches are drawn more often, and weighted.

A stay that has lasted for the time a ends by the time b with the chance 1 − exp(H(a) − H(b)), where H is its law's
cumulative hazard. So a path's state includes that age, unless stays have no memory.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths import Motion, Paths, Stay, draw_modes
from rdeframe_standard.sampling.coordinates import Coordinates
from rdeframe_standard.sampling.independent import paces
from rdeframe_standard.sampling.lattice import LatticeDraws, systematic_copies

# All tuning.
LONGEST_STEP = 1.5  # In cumulative hazard, which for exponential stays is in their means.
_STEPS_TO_HORIZON = 16  # At least this many.
_LEAST_CHANCE = 0.125  # Of a step's ending in a switch, and of its not doing so. The next modes share as much evenly.
_KEY_BITS = 20
LIGHTEST = 1e-140  # A path below this weight is dropped, before the square of its importance underflows.


class Ensemble(NamedTuple):
    """Weighted paths in any modes. A path's row is its replicate, and its note `age` the time in its present stay."""

    paths: Paths
    modes: Indices

    @classmethod
    def at_start(cls, motion: Motion, state: Floats, weights: Floats, count: int) -> "Ensemble":
        """For each of `count` replicates, one path in each starting mode."""
        modes = np.tile(np.flatnonzero(weights), count)
        rows, paths = np.arange(count).repeat(len(modes) // count), motion.start(state[None]).only(0 * modes)
        return cls(paths.changed(rows=rows, weights=weights[modes]).noted(age=np.zeros(len(modes))), modes)

    @classmethod
    def of(cls, groups: dict[int, Paths]) -> "Ensemble":
        """The engine's paths, without those that are too light."""
        every = cls(Paths.joined(list(groups.values())), np.repeat(list(groups), [own.size for own in groups.values()]))
        is_kept = every.paths.weights > LIGHTEST
        return every if is_kept.all() else every.only(is_kept.nonzero()[0])

    def only(self, chosen: Indices) -> "Ensemble":
        return Ensemble(self.paths.only(chosen), self.modes[chosen])

    def totals(self, values: Floats | Flags | float, count: int) -> Floats:
        """The weighted sum of a value over each of `count` replicates."""
        return totals(self.paths, values, count)

    def scaled(self, factors: Floats) -> "Ensemble":
        return Ensemble(self.paths.changed(weights=self.paths.weights * factors), self.modes)

    def trapped(self, motion: Motion) -> Flags:
        """Which paths are shown never to escape."""
        found = np.zeros(len(self.modes), dtype=bool)
        for mode in np.unique(self.modes).tolist():
            found[self.modes == mode] = motion.trapped(mode, self.paths.states[self.modes == mode])
        return found

    def points(self, motion: Motion) -> Floats:
        """A column of coordinates for each path. Where stays have a memory, the last is the age, scaled to [0, 1)."""
        points = Coordinates.of_paths(motion)(np.nan_to_num(motion.decode(self.paths.states)))
        if motion.system.is_markov:
            return points
        ages = self.paths.notes["age"] * paces(motion.system)[self.modes]
        return np.vstack([points, ages / (1 + ages)])

    def resampled(self, expected: Floats, keys: Floats, shifts: Floats) -> "Ensemble":
        """The copies, in the order of replicate, mode and key.

        Neighbours in that order make up for each other's luck, here and in the next step.
        """
        index_bits, replicates = len(keys).bit_length(), self.paths.rows
        levels = ((keys - keys.min()) * ((2**_KEY_BITS - 1) / (np.ptp(keys) or 1.0))).astype(np.intp)
        groups = replicates * (int(self.modes.max()) + 1) + self.modes
        order = np.sort((groups << _KEY_BITS | levels) << index_bits | np.arange(len(keys))) & (2**index_bits - 1)
        parents = order.repeat(systematic_copies(expected[order], replicates[order], shifts))
        return self.only(parents).scaled(1 / expected[parents])

    def by_mode(self) -> dict[int, Paths]:
        return self.paths.by_mode(self.modes)


def totals(paths: Paths, values: Floats | Flags | float, count: int) -> Floats:
    """The weighted sum of a value over each of `count` replicates."""
    return np.bincount(paths.rows, paths.weights * values, count).astype(float)


class TiltedDraws(LatticeDraws):
    """Steps whose lengths suit a horizon, which may be inf. A step that ends no stay leads to its own mode."""

    def __init__(self, system: rf.SwitchedSystem, rng: np.random.Generator, replicates: int, horizon: float) -> None:
        super().__init__(system, rng, replicates)
        self.horizon = horizon
        self._drawn_switches: dict[int, Flags] = {}  # Of the steps that are under way, by mode…
        self._switches = np.empty(0, dtype=bool)  # …and of that whose successors were drawn last.

    def longest(self, mode: int, paths: Paths) -> Floats | float:
        """How long a step of each path may last, whatever the law of its stay."""
        return self.horizon / _STEPS_TO_HORIZON

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        has_memory = self.system.stay_laws[mode].rate is None
        ages = paths.notes["age"] if has_memory else np.zeros(1)
        ends, switches, ratios = self._ends(mode, ages, self.longest(mode, paths), self.levels(paths))
        self._drawn_switches[mode] = switches
        return ends - ages, paths.changed(weights=paths.weights * ratios).noted(age=ends * (~switches & has_memory))

    def successors(self, mode: int, paths: Paths) -> tuple[Indices | int, Paths]:
        self._switches = self._drawn_switches[mode]
        if not self.system.jump_probabilities[mode].any():
            return mode, paths
        true = self.system.jump_probabilities[mode] / self.system.jump_probabilities[mode].sum()
        if len(targets := true.nonzero()[0]) == 1:
            return np.where(self._switches, targets[0], mode), paths
        sampled = np.maximum(true, _LEAST_CHANCE * (true > 0) / len(targets))
        drawn = draw_modes(sampled, self.uniform(paths))
        ratios = np.where(self._switches, true[drawn] / sampled[drawn] * sampled.sum(), 1.0)
        return np.where(self._switches, drawn, mode), paths.changed(weights=paths.weights * ratios)

    def have_switched(self, paths: Paths) -> Flags:
        return self._switches

    def settled(self, mode: int, paths: Paths, stay: Stay) -> Stay:
        """The step just made, with the weights that count for the paths that ended within it."""
        return stay

    @np.errstate(divide="ignore", invalid="ignore")
    def _ends(self, mode: int, ages: Floats, longest: Floats | float, uniform: Floats) -> tuple[Floats, Flags, Floats]:
        """The ages at the steps' ends, whether those are switches, and the ratios of true to sampled probabilities."""
        law = self.system.stay_laws[mode]
        hazards = law.hazard_by(ages)
        limits = np.clip(law.times_at(hazards + LONGEST_STEP), ages, ages + longest)
        added = np.where(limits > ages, law.hazard_by(limits) - hazards, np.inf)  # A tail ends where doubles do.
        added = np.fmax(added, 0.0)
        true = -np.expm1(-added)
        sampled = np.where((added > 0) & (added < np.inf), true.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE), true)
        switch_ratios, stay_ratios = true / sampled, np.exp(-added) / (1 - sampled)
        # Certain switches would keep all paths in step, so that no rate could settle. Some paths wait a step instead.
        waits = (sampled == 1) & (self.horizon == np.inf)
        sampled[waits], stay_ratios[waits] = 1 - _LEAST_CHANCE, 1.0
        switches = uniform < sampled
        stays = law.times_at(hazards - np.log1p(-np.where(switches, uniform / sampled, 0.0) * true)).clip(ages, limits)
        ends = np.where(switches, stays, np.where(waits, ages, limits))
        return ends, switches, np.where(switches, switch_ratios, stay_ratios)


DrawsOf: TypeAlias = Callable[[rf.SwitchedSystem, np.random.Generator, int, float], TiltedDraws]
