"""Means by randomised quasi-Monte Carlo, with an error from independent replicates.

The method is in `replicates`. This module decides how many to run, and of what size. A large one is worth more than
several small ones, so each stage predicts the size that meets the tolerance and starts afresh.

With r replicates of n paths in all, whose estimates have the mean m and the standard deviation s, the error is

    max(t·s/√r, 3·p·m/n)  +  FLOW_ERROR·m  +  the error of the known poles  +  what `BlindSpots` adds.

Here t is Student's, and p is the probability of the paths that are sampled. The second term is the rule of three, for
replicates that agree because none met some event. And s is at least what the stage before predicts at `_BEST_ORDER`.
"""

import math
from contextlib import closing
from typing import ClassVar

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import option, whole_number
from rdeframe.flow import Flow
from rdeframe.paths import Fate, Motion
from rdeframe_standard.array_rqmc.look_ahead import LookAhead
from rdeframe_standard.array_rqmc.replicates import BRANCHING, Arrays, Replicates, run_replicates
from rdeframe_standard.sampling.first_stay import FirstStay
from rdeframe_standard.sampling.means import BlindSpots, Estimate, out_of_budget, sampled_means
from rdeframe_standard.sampling.shares import Shares
from rdeframe_standard.sampling.statistics import FINITE_MEAN, FLOW_ERROR, UNSEEN, half_width, std_and_error

DEFAULT_RTOL = 1e-3
_BEST_ORDER = 1.8  # Heuristic: if the variance seems to fall faster than size^−1.8, the replicates agree by chance.
# Tuning.
_FIRST_SIZE = 256
_LARGEST_SIZE = 2**18
_SIZE_ENTRIES = 2**22  # Paths times d², for one replicate.
_TASK_PATHS = 2**17  # Small replicates run side by side up to this many paths, since every round has a fixed cost.
_ORDER = 1.3  # The variance is taken to fall like size^−1.3.
_MARGIN = 1.6  # On the variance that a stage aims for, so that chance seldom decides when sampling stops.
_MAX_GROWTH = 24.0  # Of the size from one stage to the next. A longer extrapolation is poor.
_HEAVY_SHARE = 1 / 128  # Of the budget. A tail that has shown no mean until then is unlikely to end.
_MIN_GROWTH = 3.0  # If less is needed, more replicates of the same size are cheaper.


@attrs.frozen
class QuasiMonteCarlo(rf.EscapeSolver):
    """Means from arrays of paths that share evenly spread random numbers. It is unbiased, like monte-carlo.

    The tolerance defaults to rtol = 0.001. The result's `paths` is the number behind the estimate. Subclass it and
    override `flow_of` to move the paths another way.

    Attributes:
        paths: Use about this many paths for each start, whatever the tolerance.
        max_paths: The budget of paths for each start.
        max_total_switches: The budget of switches for each start.
        max_switches: A path is cut off after this many.
        replicates: The least number of independent estimates, whose spread gives the error.
    """

    name = "quasi-monte-carlo"
    problems: ClassVar[tuple[type[rf.Problem], ...]] = (rf.MeanProblem,)
    picked_when = "it samples most efficiently, in any dimension"
    any_holding_times = True
    supports = frozenset({"limits", "jumps"})
    prefers_poles = True

    paths: int | None = option(None, whole_number, least=2)
    max_paths: int = option(10**7, whole_number, least=2)
    max_total_switches: int = option(2 * 10**8, whole_number)
    max_switches: int = option(10**4, whole_number, least=0)
    replicates: int = option(16, whole_number, least=4, most=1024)

    def flow_of(self, mode: rf.RiccatiSystem) -> Flow:
        """What moves the paths in one mode."""
        return Flow.of(mode)

    def compute(self, problem: rf.MeanProblem) -> rf.MeanResult:
        return sampled_means(problem, problem.rtol or DEFAULT_RTOL, self.max_switches, self.flow_of, self._mean)

    def _mean(self, problem: rf.MeanProblem, row: int, rtol: float, motion: Motion) -> Estimate:
        leaps = type(self.flow_of(problem.system.modes[0])) is Flow  # Another flow is wanted for its own sake.
        start = _Start(problem, row, motion, leaps, self.max_switches)
        largest = _largest_size(problem)
        paths_left, stays_left = self.paths or self.max_paths, self.max_total_switches
        size = _rounded(min(paths_left / self.replicates, largest if self.paths else _FIRST_SIZE, largest))
        count, pool, least_std = max(self.replicates, (self.paths or 0) // size), None, 0.0
        is_heavy = True
        while True:
            found = start.run(count, size)
            pool = found if pool is None else pool + found
            estimate = start.estimate(pool, size, least_std)
            if self.paths or pool.cut_off or pool.trapped or estimate.meets(rtol):
                return estimate
            # A rare slow mode looks like a heavy tail at one size of the sample, but not at all of them.
            is_heavy &= pool.tail.index < FINITE_MEAN
            if is_heavy and estimate.paths > _HEAVY_SHARE * self.max_paths:
                return estimate
            stays = max(int(found.stays.sum()), 1)
            paths_left, stays_left = paths_left - count * size, stays_left - stays
            affordable = min(paths_left, stays_left * count * size / stays)
            excess = _MARGIN * min(np.nan_to_num(estimate.error / (rtol * estimate.time), nan=np.inf), 1e6) ** 2
            growth = (excess * len(pool.moments) / self.replicates) ** (1 / _ORDER)
            if growth > _MAX_GROWTH:  # A cheap stage first, which predicts the last one better.
                growth = min(max(growth / _MAX_GROWTH, _MIN_GROWTH + 1), _MAX_GROWTH)
            larger = _rounded(min(size * growth, largest, affordable / self.replicates))
            if larger * self.replicates >= _MIN_GROWTH * size * len(pool.moments):
                least_std = float(pool.moments[:, 0].std()) * (size / larger) ** (_BEST_ORDER / 2)
                count, size, pool = self.replicates, larger, None
            else:
                count = int(min((min(excess, _MIN_GROWTH) - 1) * len(pool.moments), affordable / size))
            if count < 1 or start.is_hopeless(rtol, pool or found, self.max_paths):
                return estimate


class _Start:
    """One start, with its own poles, which are known exactly."""

    def __init__(self, problem: rf.MeanProblem, row: int, motion: Motion, leaps: bool, max_switches: int) -> None:
        self._problem, self._row, self._stages = problem, row, 0
        self._first_stay = FirstStay.of(problem.system, problem.states[row], problem.weights, problem.limits)
        self._blind_spots = BlindSpots(problem, row, motion, max_switches, self._first_stay.share)
        state, look_ahead = problem.states[row], LookAhead(motion)
        self._arrays = Arrays(motion, look_ahead, leaps, state, self._first_stay, max_switches, problem.seed)

    def run(self, count: int, size: int) -> Replicates:
        """`count` new replicates, or fewer if a path is trapped or cut off."""
        together = max(min(_TASK_PATHS, _largest_size(self._problem)) // size, 1)
        tasks = [
            attrs.evolve(
                self._arrays, replicates=min(together, count - first), size=size, key=(self._row, self._stages, first)
            )
            for first in range(0, count, together)
        ]
        self._stages += 1
        with closing(rf.run_in_order(run_replicates, tasks, self._problem.executor, total=len(tasks))) as parts:
            found = next(parts)
            while not found.trapped and not (found.cut_off and len(found.moments) > 3) and (part := next(parts, None)):
                found += part
        return found

    def estimate(self, pool: Replicates, size: int, least_std: float) -> Estimate:
        paths, (first, second) = len(pool.moments) * size, pool.moments.T
        if pool.trapped:
            return Estimate.infinite(paths)
        mean = float(first.mean())
        floor = UNSEEN / paths * self._first_stay.share * mean
        error = max(half_width(first, least_std), floor) + self._first_stay.known_error + FLOW_ERROR * mean
        std, std_error = std_and_error(first, second)
        std_error = max(std_error, math.sqrt(std * std + floor * mean) - std) + FLOW_ERROR * mean
        found = Estimate(mean, error, std, std_error, mean - error, paths, out_of_budget(paths, "rtol"))
        if self._problem.limits:
            unseen = UNSEEN / paths * self._first_stay.share + FLOW_ERROR
            found = attrs.evolve(found, shares=Shares.replicated(pool.by_limit, unseen))
        if pool.cut_off:
            return found.cut_off(pool.cut_off, pool.fates[Fate.OUT_OF_PRECISION])
        return self._blind_spots.added_to(found, pool.tail, pool.stays, paths // BRANCHING)

    def is_hopeless(self, rtol: float, pool: Replicates, budget: int) -> bool:
        mean = float(pool.moments[:, 0].mean())
        return self._blind_spots.are_beyond(rtol, mean, pool.tail, pool.stays, budget // BRANCHING)


def _largest_size(problem: rf.MeanProblem) -> int:
    return min(_LARGEST_SIZE, max(_SIZE_ENTRIES // sum(problem.system.state_shape) ** 2, BRANCHING))


def _rounded(size: float) -> int:
    return max(int(size / BRANCHING), 1) * BRANCHING
