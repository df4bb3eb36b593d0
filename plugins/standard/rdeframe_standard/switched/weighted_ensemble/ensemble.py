"""Weighted paths, and the two operations that alternate on them. Neither changes any expected value.

This is a weighted ensemble (Huber and Kim, "Weighted-ensemble Brownian dynamics simulations for protein association
reactions", 1996). *Resampling* gives a path of weight w a random number of copies with the mean c, each of weight
w/c. A *step* moves each path to its next switch, but for no longer than a limit, so that a rare long stay is reached
through several likely steps. That needs stays without memory. Unlikely switches are drawn more often, and weighted.
"""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe_standard.switched.sampling.lattice import SILVER, lattice, systematic_copies
from rdeframe_standard.switched.sampling.motion import Motion, Stay
from rdeframe_standard.switched.sampling.switching import Switching, draw_modes

# All tuning.
_LONGEST_STEP = 1.5  # In mean stays.
_STEPS_TO_HORIZON = 16  # At least this many.
_LEAST_CHANCE = 0.125  # With which a step ends in a switch, and with which the next modes share evenly.
_KEY_BITS = 20
LIGHTEST = 1e-140  # A path below this weight is dropped, before the square of its importance underflows.

GOES_ON, ESCAPES, TRAPPED, LOST, AT_HORIZON = range(5)


class Ensemble(NamedTuple):
    """Paths with their replicate, mode, weight, clock, and state as the motion encodes it."""

    replicates: Indices
    modes: Indices
    weights: Floats
    now: Floats
    states: Floats

    @classmethod
    def at_start(cls, motion: Motion, state: Floats, weights: Floats, count: int) -> "Ensemble":
        """For each of `count` replicates, one path in each starting mode."""
        modes = np.tile(np.flatnonzero(weights), count)
        states = motion.encode(state[None]).repeat(len(modes), axis=0)
        return cls(np.arange(count).repeat(len(modes) // count), modes, weights[modes], np.zeros(len(modes)), states)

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
        self._switching = Switching.of(motion.system)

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
                durations, switches, ratios = self._lengths(mode, uniform[rows])
                durations = np.minimum(durations, left)
                stay = self.motion.advance(mode, states, durations)
                after.states[rows], after.weights[rows] = stay.states, after.weights[rows] * ratios
                self._switch(mode, after, rows[switches], replicates)
            spent[rows], fates[rows] = np.minimum(np.fmax(stay.time, stay.lower), left), _fates(stay, durations, left)
        spent[fates == TRAPPED] = 0.0
        after.now[:] += spent
        return Step(after, spent, fates)

    def _lengths(self, mode: int, uniform: Floats) -> tuple[Floats, Flags, Floats]:
        """The steps' lengths, whether they end in a switch, and the ratios of true to sampled probabilities."""
        longest = min(_LONGEST_STEP * self._switching.time_per_switch(mode), self.horizon / _STEPS_TO_HORIZON)
        true = float(self._switching.chance_by(mode, np.array(longest)))
        sampled = max(true, _LEAST_CHANCE)
        switches = uniform < sampled
        stays = self._switching.remaining_stays(mode, np.minimum(uniform / sampled, 1.0) * true)
        ratios = np.where(switches, true / sampled, (1 - true) / (1 - sampled))
        return np.where(switches, stays, longest), switches, ratios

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
