"""What a sampled mean may lack because some modes were seldom or never entered, or some stays never drawn.

The spread of a sample says nothing of a mode that it has not met, and a slow one can carry most of the mean. If a
path enters mode j with the probability pⱼ and then lives for mⱼ on average, the mode adds pⱼmⱼ to the mean T.
The switching law bounds pⱼ, by T Σᵢ Qᵢⱼ over the well-sampled modes i if it has a generator Q, and paths that are led
into the mode measure mⱼ.

Likewise, n stays say nothing of a law beyond its quantile q at 1 − 1/n. Stays τ of a few times q would
change little, but each stay may add E max(τ − 3q, 0).
"""

import math
from functools import cached_property

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths import Draws, Motion
from rdeframe_standard.sampling.independent import Entries, PathStarts, lifetimes, paces
from rdeframe_standard.sampling.infinite_means import Steering
from rdeframe_standard.sampling.statistics import UNSEEN

# Heuristics: each scales the error that is reported.
_SAFETY = 2.0  # On mⱼ, which comes from few paths and from other entry states than the true ones.
_ENOUGH_STAYS = 100  # In a mode, for the sample's own spread to speak for it.
_COMMON = 1 / 16  # A mode that so large a share of the paths enters is not rare, however few paths there are.
_SLOW = 4.0  # A mode is slow if paths live this many means from it. Slow ones add up in squares; others do not add up.
_FAR = 3.0  # The factor on q.
# Tuning.
_ATTEMPTS = 3  # To lead paths into the rare modes. A mode that none enters is probed from the start.
_PROBES, _ALL_PROBES = (4, 64), 2048  # The least and the most paths from one mode, and the aim for them all.
_LONGEST_CHAIN = 64  # Of switches among rare modes.
_TAIL_CHANCES = 2.0 ** -np.arange(41)  # The grid on which the tail of a law is summed.


class RareModes:
    """The bound for one start. It simulates only when it is first asked about a rare mode."""

    def __init__(self, problem: rf.MeanProblem, row: int, motion: Motion, max_switches: int) -> None:
        self._problem, self._row, self._motion, self._max_switches = problem, row, motion, max_switches
        self._reachable = problem.system.reachable[problem.weights > 0].any(axis=0)
        self._lifetimes = np.full(len(problem.weights), -1.0)

    def error(self, mean: float, stays: Indices, paths: int, share: float = 1.0) -> float:
        """What to add to the error of `mean`; inf if paths from a rare mode do not all escape.

        Args:
            mean: The estimate.
            stays: How many stays in each mode the sample had.
            paths: Its size.
            share: The probability of the paths that were sampled at all.
        """
        unseen = sum(stays[mode] * _excess(tail, stays[mode]) for mode, tail in self._tails.items() if stays[mode])
        return self._from_modes(mean, stays, paths, share) + share * float(unseen) / max(paths, 1)

    @cached_property
    def _tails(self) -> dict[int, Floats]:
        """The quantiles at 1 − _TAIL_CHANCES. An exponential tail hides nothing; a heavy one is judged apart."""
        laws = enumerate(self._problem.system.stay_laws)
        return {mode: law.quantiles(1 - _TAIL_CHANCES) for mode, law in laws if law.rate is None and law.has_moment(2)}

    def _from_modes(self, mean: float, stays: Indices, paths: int, share: float) -> float:
        rare = self._reachable & (stays < min(_ENOUGH_STAYS, _COMMON * paths))
        if not (share and rare.any()):
            return 0.0
        if (unknown := rare & (self._lifetimes < 0)).any():
            self._lifetimes[unknown] = self._lifetimes_from(np.flatnonzero(unknown))
        # The count of entries is off by no more than this, and by the rule of three if it is zero.
        chances = np.minimum(self._entry_chances(mean, rare), share * (UNSEEN + 2 * np.sqrt(stays[rare])) / paths)
        lives = np.maximum(self._lifetimes[rare], mean)
        if np.isinf(lives).any():
            return math.inf
        missed = _SAFETY * chances * lives
        return max(float(missed.max()), math.hypot(*missed[lives > _SLOW * mean]))

    def is_beyond(self, rtol: float, mean: float, stays: Indices, budget: int, share: float = 1.0) -> bool:
        """Whether modes that were never entered would keep even `budget` paths from the tolerance."""
        return self._from_modes(mean, np.where(stays, _ENOUGH_STAYS, 0), budget, share) > rtol * mean

    def _entry_chances(self, mean: float, rare: Flags) -> Floats:
        system = self._problem.system
        # A bound on the mean number of stays in each mode: under any law, one outlasts 1/pace with the chance 1/e.
        most_stays = mean * paces(system) if system.is_markov else math.e * (mean * paces(system) + 1)
        direct = self._problem.weights[rare] + most_stays[~rare] @ system.jump_probabilities[~rare][:, rare]
        onward = system.jump_probabilities[rare][:, rare]
        chances = direct
        for _ in range(min(len(direct) - 1, _LONGEST_CHAIN)):
            chances = np.minimum(direct + chances @ onward, 1.0)
        return chances

    def _lifetimes_from(self, modes: Indices) -> Floats:
        """mⱼ; inf if a path is trapped or cut off."""
        problem, rng = self._problem, np.random.default_rng([self._problem.seed, self._row])
        steering, entries = Steering(problem, [self._row], rng), Entries(modes.tolist())
        start, each = problem.states[[self._row]], int(np.clip(_ALL_PROBES // len(modes), *_PROBES))
        for _attempt in range(_ATTEMPTS):
            if missing := [mode for mode, found in entries.by_mode.items() if not found]:
                steering.toward(np.isin(np.arange(len(problem.weights)), missing), entries)
        seen = [steering.motion.decode(np.concatenate(own)) if own else start for own in entries.by_mode.values()]
        starts = PathStarts(np.concatenate([rng.choice(own, each) for own in seen]), modes.repeat(each))
        endings = starts.follow(self._motion, Draws(problem.system, rng), self._max_switches)
        return lifetimes(endings).reshape(-1, each).mean(axis=1)


def _excess(tail: Floats, stays: int) -> float:
    """An upper sum for E max(τ − 3q, 0)."""
    first = min(int(math.log2(stays)), len(tail) - 1)
    return float(np.maximum(tail[first + 1 :] - _FAR * tail[first], 0.0) @ _TAIL_CHANCES[first + 1 :])
