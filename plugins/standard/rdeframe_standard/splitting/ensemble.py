"""Weighted paths, and the two operations that alternate on them. Neither changes any expected value.

This is a weighted ensemble (Huber and Kim, "Weighted-ensemble Brownian dynamics simulations for protein association
reactions", 1996). *Resampling* gives a path of weight w a random number of copies with the mean c, each of weight
w/c. A *step* moves each path to its next switch, but for no longer than a limit, so that a rare long stay is reached
through several likely steps. Unlikely switches are drawn more often, and weighted.

A stay that has lasted for the time a ends by the time b with the chance 1 − exp(H(a) − H(b)), where H is its law's
cumulative hazard. So a path's state includes that age, unless stays have no memory.
"""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths.draws import Switching, draw_modes
from rdeframe.paths.motion import Motion, Stay
from rdeframe_standard.sampling.coordinates import Coordinates
from rdeframe_standard.sampling.lattice import SILVER, lattice, systematic_copies

# All tuning.
_LONGEST_STEP = 1.5  # In cumulative hazard, which for exponential stays is in their means.
_STEPS_TO_HORIZON = 16  # At least this many.
_LEAST_CHANCE = 0.125  # Of a step's ending in a switch, and of its not doing so. The next modes share as much evenly.
_KEY_BITS = 20
LIGHTEST = 1e-140  # A path below this weight is dropped, before the square of its importance underflows.

GOES_ON, ESCAPES, TRAPPED, LOST, AT_HORIZON = range(5)


class Ensemble(NamedTuple):
    """Paths with their replicate, mode, weight, clock, time in the present stay, and state as the motion encodes it."""

    replicates: Indices
    modes: Indices
    weights: Floats
    now: Floats
    ages: Floats
    states: Floats

    @classmethod
    def at_start(cls, motion: Motion, state: Floats, weights: Floats, count: int) -> "Ensemble":
        """For each of `count` replicates, one path in each starting mode."""
        modes = np.tile(np.flatnonzero(weights), count)
        states = motion.encode(state[None]).repeat(len(modes), axis=0)
        replicates, (now, ages) = np.arange(count).repeat(len(modes) // count), np.zeros((2, len(modes)))
        return cls(replicates, modes, weights[modes], now, ages, states)

    def only(self, chosen: Indices) -> "Ensemble":
        return Ensemble(self.replicates[chosen], self.modes[chosen], *(np.take(c, chosen, axis=0) for c in self[2:]))

    def totals(self, values: Floats | Flags | float, count: int) -> Floats:
        """The weighted sum of a value over each of `count` replicates."""
        return np.bincount(self.replicates, self.weights * values, count).astype(float)

    def scaled(self, factors: Floats) -> "Ensemble":
        return self._replace(weights=self.weights * factors)

    def trapped(self, motion: Motion) -> Flags:
        """Which paths are shown never to escape."""
        found = np.zeros(len(self.modes), dtype=bool)
        for mode in np.unique(self.modes).tolist():
            found[self.modes == mode] = motion.trapped(mode, self.states[self.modes == mode])
        return found

    def resampled(self, expected: Floats, keys: Floats, shifts: Floats) -> tuple["Ensemble", Indices]:
        """The copies, in the order of replicate, mode and key, and the parent of each.

        Neighbours in that order make up for each other's luck, here and in the next step.
        """
        index_bits = len(keys).bit_length()
        levels = ((keys - keys.min()) * ((2**_KEY_BITS - 1) / (np.ptp(keys) or 1.0))).astype(np.intp)
        groups = self.replicates * (int(self.modes.max()) + 1) + self.modes
        order = np.sort((groups << _KEY_BITS | levels) << index_bits | np.arange(len(keys))) & (2**index_bits - 1)
        parents = order.repeat(systematic_copies(expected[order], self.replicates[order], shifts))
        copies = self.only(parents)
        return copies.scaled(1 / expected[parents]), parents


class Step(NamedTuple):
    """What became of each path in one step.

    Attributes:
        after: The paths at its end, with their new weights. Only the states of those that go on have a meaning.
        spent: The time that each survived.
        fates: GOES_ON, ESCAPES, TRAPPED, LOST or AT_HORIZON.
    """

    after: Ensemble
    spent: Floats
    fates: Indices

    @property
    def going_on(self) -> Indices:
        return ((self.fates == GOES_ON) & (self.after.weights > LIGHTEST)).nonzero()[0]


class Stepper:
    """Steps whose lengths suit a horizon, which may be inf."""

    def __init__(self, motion: Motion, horizon: float, rng: np.random.Generator) -> None:
        self.motion, self.horizon, self._rng = motion, horizon, rng
        self._switching, self._coordinates = Switching.of(motion.system), Coordinates.of(motion.system)
        self._paces = self._switching.paces

    def points(self, paths: Ensemble) -> Floats:
        """A column of coordinates for each path. Where stays have a memory, the last is the age, scaled to [0, 1)."""
        points = self._coordinates(np.nan_to_num(self.motion.decode(paths.states)))
        if self.motion.system.is_markov:
            return points
        ages = paths.ages * self._paces[paths.modes]
        return np.vstack([points, ages / (1 + ages)])

    def __call__(self, paths: Ensemble, replicates: int, end: float) -> Step:
        """One step of every path, but not beyond the time `end`."""
        uniform = lattice(paths.replicates, self._rng.random(replicates))
        after = Ensemble(paths.replicates, paths.modes.copy(), *(np.array(column) for column in paths[2:]))
        spent, fates = np.empty(len(uniform)), np.empty(len(uniform), dtype=np.intp)
        for mode in np.bincount(paths.modes).nonzero()[0].tolist():
            rows = (paths.modes == mode).nonzero()[0]
            states, left = paths.states.take(rows, axis=0), end - paths.now[rows]
            if self._switching.absorbs(mode):
                durations, stay = left, self.motion.absorb(mode, states, min(float(left.max()), self.horizon))
            else:
                has_memory = self.motion.system.stay_laws[mode].rate is None
                ages = paths.ages[rows] if has_memory else np.zeros(1)
                ends, switches, ratios = self._ends(mode, ages, uniform[rows])
                durations, after.ages[rows] = np.minimum(ends - ages, left), ends * (~switches & has_memory)
                stay = self.motion.advance(mode, states, durations)
                after.states[rows], after.weights[rows] = stay.states, after.weights[rows] * ratios
                self._switch(mode, after, rows[switches], replicates)
            spent[rows], fates[rows] = np.minimum(np.fmax(stay.time, stay.lower), left), _fates(stay, durations, left)
        spent[fates == TRAPPED] = 0.0
        after.now[:] += spent
        return Step(after, spent, fates)

    @np.errstate(divide="ignore", invalid="ignore")
    def _ends(self, mode: int, ages: Floats, uniform: Floats) -> tuple[Floats, Flags, Floats]:
        """The ages at the steps' ends, whether those are switches, and the ratios of true to sampled probabilities."""
        law = self.motion.system.stay_laws[mode]
        hazards = law.hazard_by(ages)
        limits = np.clip(law.times_at(hazards + _LONGEST_STEP), ages, ages + self.horizon / _STEPS_TO_HORIZON)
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

    def _switch(self, mode: int, paths: Ensemble, rows: Indices, replicates: int) -> None:
        if (target := self._switching.only_successor(mode)) is not None:
            paths.modes[rows] = target
            return
        true = self._switching.jumps[mode] / self._switching.jumps[mode].sum()
        sampled = np.maximum(true, _LEAST_CHANCE * (true > 0) / np.count_nonzero(true))
        targets = draw_modes(sampled, lattice(paths.replicates[rows], self._rng.random(replicates), SILVER))
        paths.modes[rows] = targets
        paths.weights[rows] *= true[targets] / sampled[targets] * sampled.sum()


def _fates(stay: Stay, durations: Floats, left: Floats) -> Indices:
    survived = np.where(stay.lower >= left, AT_HORIZON, np.where(stay.lower >= durations, GOES_ON, LOST))
    return np.where(np.isinf(stay.time), TRAPPED, np.where(stay.time <= left, ESCAPES, survived))
