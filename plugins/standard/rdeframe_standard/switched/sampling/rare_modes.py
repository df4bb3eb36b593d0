"""What a sampled mean may lack because some modes were seldom or never entered.

The spread of a sample says nothing of a mode that it has not met, and a slow one can carry most of the mean. If a
path enters mode j with the probability pⱼ and then lives for mⱼ on average, the mode adds pⱼmⱼ to the mean T.
The generator bounds pⱼ ≤ T Σᵢ Qᵢⱼ over the well-sampled modes i, and paths that are led into the mode measure mⱼ.
"""

import math

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe_standard.switched.infinite_means import paths_toward
from rdeframe_standard.switched.sampling.motion import Motion, Stay
from rdeframe_standard.switched.sampling.paths import Group, PathStarts, simulate

# All tuning.
_ENOUGH_STAYS = 100  # In a mode, for the sample's own spread to speak for it.
_COMMON = 1 / 16  # A mode that so large a share of the paths enters is not rare, however few paths there are.
_SLOW = 4.0  # A mode is slow if paths live this many means from it.
_PROBES = 64
_SAFETY = 2.0  # On mⱼ, which comes from few paths and from other entry states than the true ones.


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
        rare = self._reachable & (stays < min(_ENOUGH_STAYS, _COMMON * paths))
        if not (share and rare.any()):
            return 0.0
        if (unknown := rare & (self._lifetimes < 0)).any():
            self._lifetimes[unknown] = self._lifetimes_from(np.flatnonzero(unknown))
        # The count of entries is off by no more than this, and by the rule of three if it is zero.
        chances = np.minimum(self._entry_chances(mean, rare), share * (3 + 2 * np.sqrt(stays[rare])) / paths)
        lifetimes = np.maximum(self._lifetimes[rare], mean)
        if np.isinf(lifetimes).any():
            return math.inf
        missed = _SAFETY * chances * lifetimes
        return max(float(missed.max()), math.hypot(*missed[lifetimes > _SLOW * mean]))

    def is_beyond(self, rtol: float, mean: float, stays: Indices, budget: int, share: float = 1.0) -> bool:
        """Whether modes that were never entered would keep even `budget` paths from the tolerance."""
        return self.error(mean, np.where(stays, _ENOUGH_STAYS, 0), budget, share) > rtol * mean

    def _entry_chances(self, mean: float, rare: Flags) -> Floats:
        system = self._problem.system
        direct = self._problem.weights[rare] + mean * system.jump_rates[~rare][:, rare].sum(axis=0)
        onward = system.jump_rates[rare][:, rare] / np.maximum(system.leaving_rates[rare], 1e-300)[:, None]
        chances = direct
        for _ in range(len(direct) - 1):
            chances = np.minimum(direct + chances @ onward, 1.0)
        return chances

    def _lifetimes_from(self, modes: Indices) -> Floats:
        """mⱼ; inf if a path is trapped or cut off, and zero if no path could be led into the mode."""
        problem, rng = self._problem, np.random.default_rng([self._problem.seed, self._row])
        entries: dict[int, list[Floats]] = {mode: [] for mode in modes.tolist()}

        def note_entries(mode: int, group: Group, _: Stay) -> None:
            if mode in entries:
                entries[mode].append(group.states[:, 0])

        for mode, found in entries.items():
            if not found:  # The paths toward an earlier mode may have passed through this one.
                target = np.arange(len(problem.weights)) == mode
                paths_toward(problem.system, problem.states[[self._row]], problem.weights, target, rng, note_entries)
        samples = {mode: rng.choice(np.concatenate(found), _PROBES) for mode, found in entries.items() if found}
        lifetimes = np.zeros(len(problem.weights))
        if samples:
            starts = PathStarts(np.concatenate(list(samples.values())), np.repeat(list(samples), _PROBES))
            times, _ = simulate(problem.system, starts, np.inf, self._max_switches, rng, self._motion)
            lifetimes[list(samples)] = np.where(np.isnan(times), np.inf, times).reshape(-1, _PROBES).mean(axis=1)
        return lifetimes[modes]
