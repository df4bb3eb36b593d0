"""What the samplers of means share: the arguments that come first, and the verdict on what was sampled."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Indices
from rdeframe.flow import Flow, PhaseLine
from rdeframe.paths import Motion, motion_for
from rdeframe.results import Reason
from rdeframe_standard.estimates import ENDLESS_STAY, infinite_reasons, mean_result
from rdeframe_standard.sampling.dwell_times import Finiteness, finiteness_of
from rdeframe_standard.sampling.infinite_means import has_infinite_mean
from rdeframe_standard.sampling.rare_modes import RareModes
from rdeframe_standard.sampling.reduction import on_reduced
from rdeframe_standard.sampling.schedule import is_scheduled, scheduled_escape
from rdeframe_standard.sampling.shares import Shares, share_fields
from rdeframe_standard.sampling.statistics import FINITE_MEAN, FINITE_VARIANCE, Tail
from rdeframe_standard.sampling.wells import Wells

_BY_A_HORIZON = "ask escape_probability for a horizon"


@attrs.frozen
class Estimate:
    """The mean from one start, with the fields of a `MeanResult`. `reason` applies if it has not converged."""

    time: float
    error: float
    std: float
    std_error: float
    lower: float
    paths: int
    reason: str = ""
    shares: Shares | None = None

    @classmethod
    def infinite(cls, paths: int = 0) -> "Estimate":
        return cls(math.inf, math.inf, math.inf, math.inf, math.inf, paths)

    def meets(self, rtol: float) -> bool:
        """Whether sampling may stop. An rtol of inf asks only for a lower bound."""
        return rtol == math.inf or self.error <= rtol * self.time

    def unknown(self, reason: Reason) -> "Estimate":
        """Only the lower bound is left."""
        return Estimate(math.nan, math.nan, math.nan, math.nan, self.lower, self.paths, reason)

    def widened(self, more: float, reason: Reason) -> "Estimate":
        """With more error from what the sample cannot show. That is the reason, if it is most of the error."""
        if more <= self.error:
            return attrs.evolve(self, error=self.error + more, std_error=self.std_error + more)
        return attrs.evolve(self, error=self.error + more, std_error=math.inf, reason=reason)

    def cut_off(self, count: int, imprecise: int) -> "Estimate":
        """Where `count` paths were counted only as far as they were followed, `imprecise` of them for rounding."""
        cause = f"{count:,} of {self.paths:,} paths were cut off"
        if imprecise:
            cause += " where rounding could decide their fate" + (", or by max_switches" if imprecise < count else "")
            words = f"{cause}, so the mean may be infinite. Use `lower`, or {_BY_A_HORIZON}"
            return self.unknown(Reason(words, "out-of-precision"))
        remedy = f'Raise max_switches, use solver="splitting" if escapes are rare, or {_BY_A_HORIZON}'
        return self.unknown(Reason(f"{cause}, so the mean may be infinite. {remedy}", "cut-off"))

    def qualified(self, finiteness: Finiteness) -> "Estimate":
        """What is left under laws whose bounds or tails may make a moment infinite."""
        if finiteness.mean_caveat and self.time != math.inf:
            words = f"{finiteness.mean_caveat}, so the mean may be infinite. Use `lower`, or {_BY_A_HORIZON}"
            return self.unknown(Reason(words, "may-be-infinite"))
        if finiteness.variance_caveat and math.isfinite(self.time):
            words = f"{finiteness.variance_caveat}, so no error holds. Truncate that law, or {_BY_A_HORIZON}"
            return self.widened(math.inf, Reason(words, "heavy-tail"))
        return self


_FlowOf: TypeAlias = Callable[[rf.RiccatiSystem], Flow]
_Estimator: TypeAlias = Callable[[rf.MeanProblem, int, float, Motion], Estimate]


class BlindSpots:
    """What the spread of a sample from one start cannot show: a heavy tail, rare modes and wells.

    Args:
        share: The probability of the paths that are sampled at all.
    """

    def __init__(
        self, problem: rf.MeanProblem, row: int, motion: Motion, max_switches: int, share: float = 1.0
    ) -> None:
        self.wells, self._rare_modes = (
            Wells(problem, row, motion, max_switches),
            RareModes(problem, row, motion, max_switches),
        )
        self._share = share

    def added_to(
        self, found: Estimate, tail: Tail, stays: Indices, paths: int, remedy: str = 'Take solver="splitting"'
    ) -> Estimate:
        """The estimate with their errors, or without a mean if they leave none.

        Args:
            found: The estimate from the sample alone.
            tail: The longest lives in the sample.
            stays: How many stays in each mode it had.
            paths: How many independent paths it is worth.
            remedy: What helps beside a well.
        """
        return self._with_wells(self._with_rare_modes(_with_tail(found, tail), stays, paths), tail, paths, remedy)

    def are_beyond(self, rtol: float, mean: float, tail: Tail, stays: Indices, budget: int) -> bool:
        """Whether they would keep even `budget` paths from the tolerance."""
        if self.wells.error(tail.longest, budget, self._share) > rtol * mean:
            return True
        return self._rare_modes.is_beyond(rtol, mean, stays, budget, self._share)

    def _with_rare_modes(self, found: Estimate, stays: Indices, paths: int) -> Estimate:
        if not math.isfinite(found.error):
            return found
        cause = "a mode that paths seldom enter"
        if (error := self._rare_modes.error(found.time, stays, paths, self._share)) == math.inf:
            words = f"paths do not all escape from {cause}, so the mean may be infinite. Use `lower`"
            return found.unknown(Reason(words, "rare-mode"))
        words = f"{cause}, or a rare long stay, may carry much of the mean"
        return found.widened(error, Reason(f"{words}. Raise rtol or the budget, or try another sampler", "rare-mode"))

    def _with_wells(self, found: Estimate, tail: Tail, paths: int, remedy: str) -> Estimate:
        cause, remedy = (
            "paths can reach a region that holds them far longer than any that was sampled",
            f"{remedy}, or {_BY_A_HORIZON}",
        )
        if (error := self.wells.error(tail.longest, paths, self._share)) == math.inf:
            return found.unknown(Reason(f"{cause}, so the mean may be far larger. {remedy}", "well"))
        if not (error and math.isfinite(found.error)):
            return found
        reason = Reason(f"{cause}, which may carry much of the mean. {remedy}", "well")
        return attrs.evolve(found.widened(error, reason), std_error=math.inf)


def _with_tail(found: Estimate, tail: Tail) -> Estimate:
    if tail.index >= FINITE_VARIANCE:
        return found
    cause = f"the longest of {found.paths:,} paths fall off only like t^-{tail.index:.1f}"
    remedy = f"Allow more paths, in case that tail ends, or {_BY_A_HORIZON}"
    if tail.index < FINITE_MEAN:
        return found.unknown(Reason(f"{cause}, so the mean may be infinite. {remedy}", "heavy-tail"))
    return found.widened(math.inf, Reason(f"{cause}, so no error holds. {remedy}", "heavy-tail"))


def sampled_means(
    problem: rf.MeanProblem,
    rtol: float,
    max_switches: int,
    flow_of: _FlowOf,
    estimate: _Estimator,
) -> rf.MeanResult:
    """The result from `estimate(problem, row, rtol, motion)`, for each start whose mean may be finite."""
    return on_reduced(problem, lambda own: _means(own, rtol, max_switches, flow_of, estimate))


def _means(
    problem: rf.MeanProblem, rtol: float, max_switches: int, flow_of: _FlowOf, estimate: _Estimator
) -> rf.MeanResult:
    system, is_fixed = problem.system, is_scheduled(problem.system, problem.weights)
    infinite = has_infinite_mean(problem)
    estimates, why_infinite = [Estimate.infinite()] * len(infinite), infinite_reasons(problem)
    # Its pilot paths may not be needed.
    motion = cache(lambda: motion_for(problem, max_rounds=max_switches + 1, flow_of=flow_of, guarded=is_fixed))
    for row in np.flatnonzero(~infinite).tolist():
        if system.is_markov:
            estimates[row] = estimate(problem, row, rtol, motion())
        elif is_fixed:
            estimates[row] = _scheduled(problem, row, motion(), max_switches)
        elif not (finiteness := finiteness_of(problem, row)).is_infinite:
            estimates[row] = estimate(problem, row, math.inf if any(finiteness) else rtol, motion()).qualified(
                finiteness
            )
        elif finiteness.by_endless_stay:
            why_infinite[row] = ENDLESS_STAY
    if not infinite.all():
        reason = Reason('the variance is infinite. Use solver="collocation"', "heavy-tail")
        for row in np.flatnonzero(_has_infinite_variance(problem) & ~infinite).tolist():
            estimates[row] = attrs.evolve(estimates[row], error=math.inf, std_error=math.inf, reason=reason)
    time, error, std, std_error, lower, paths = (
        np.array([attrs.astuple(each)[:6] for each in estimates]).reshape(-1, 6).T
    )
    extras: dict[str, Any] = {"std": std, "std_error": std_error, "seed": problem.seed, "why_infinite": why_infinite}
    extras |= share_fields(problem.limits, [each.shares for each in estimates])
    reasons = [each.reason for each in estimates]
    return mean_result(time, error, rtol, reasons, lower=lower, details={"paths": paths.astype(int)}, **extras)


def _scheduled(problem: rf.MeanProblem, row: int, motion: Motion, max_switches: int) -> Estimate:
    modes = np.flatnonzero(problem.weights).tolist()
    escapes = [scheduled_escape(motion, problem.states[row], mode, max_switches) for mode in modes]
    times, errors, lowers, reached = np.transpose(escapes)
    if np.isinf(times).any():
        return Estimate.infinite(len(modes))
    weights = problem.weights[modes]
    mean, error = float(weights @ times), float(weights @ errors)
    std = math.sqrt(weights @ (times - mean) ** 2)
    reason = Reason("the schedule magnifies rounding. Raise rtol", "out-of-precision")
    by_limit = weights @ (reached[:, None] == np.arange(len(problem.limits) + 1))
    shares = Shares(by_limit, 0 * by_limit) if reached.min() >= 0 else None
    found = Estimate(mean, error, std, float(errors.max()), float(weights @ lowers), len(modes), reason, shares)
    cause = "the schedule did not end within max_switches, or rounding could decide its fate"
    unknown = Reason(f"{cause}, so the time may be infinite. Use `lower`", "cut-off")
    return found.unknown(unknown) if math.isnan(mean) else found


def _has_infinite_variance(problem: rf.MeanProblem) -> Flags:
    """For Markov scalars that is known exactly."""
    if not PhaseLine.describes(problem.system) or not problem.system.is_markov:
        return np.zeros(len(problem.states), dtype=bool)
    line = PhaseLine(problem.system, limits=problem.limits)
    return np.any(line.infinite_moment(2)[line.cells(problem.states[:, 0, 0])][:, problem.weights > 0], axis=1)


def out_of_budget(paths: int, tolerance: str) -> Reason:
    """The reason for a result that more work would have improved."""
    words = f"the budget ended after {paths:,} paths. Raise {tolerance}, or the solver's budget of paths"
    return Reason(words, "out-of-budget")
