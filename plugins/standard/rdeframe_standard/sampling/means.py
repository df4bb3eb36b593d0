"""What the samplers of means share: the arguments that come first, and the verdict on what was sampled."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags
from rdeframe.flow import PhaseLine
from rdeframe.paths.companions import GuardedMotion, motion_for
from rdeframe.paths.motion import FlowOf, Motion
from rdeframe_standard.estimates import mean_result
from rdeframe_standard.sampling.dwell_times import Verdict, verdict_on
from rdeframe_standard.sampling.infinite_means import has_infinite_mean
from rdeframe_standard.sampling.schedule import is_scheduled, scheduled_escape
from rdeframe_standard.sampling.tail import FINITE_MEAN, FINITE_VARIANCE, Tail

_BY_A_HORIZON = "ask escape_probability for a horizon"


class Estimate(NamedTuple):
    """The mean from one start, with the fields of a `MeanResult`. `reason` applies if it has not converged."""

    time: float
    error: float
    std: float
    std_error: float
    lower: float
    paths: int
    reason: str = ""

    @classmethod
    def infinite(cls, paths: int = 0) -> "Estimate":
        return cls(math.inf, math.inf, math.inf, math.inf, math.inf, paths)

    def meets(self, rtol: float) -> bool:
        """Whether sampling may stop. An rtol of inf asks only for a lower bound."""
        return rtol == math.inf or self.error <= rtol * self.time

    def unknown(self, reason: str) -> "Estimate":
        """Only the lower bound is left."""
        return Estimate(math.nan, math.nan, math.nan, math.nan, self.lower, self.paths, reason)

    def without_error(self, reason: str) -> "Estimate":
        """The spread of the sample says nothing."""
        return self._replace(error=math.inf, std_error=math.inf, reason=reason)

    def cut_off(self, lost: int, motion: Motion) -> "Estimate":
        """The verdict where `lost` paths were counted only as far as they were followed."""
        cause = f"{lost:,} of {self.paths:,} paths were cut off"
        if isinstance(motion, GuardedMotion):
            cause += " where rounding could decide their fate, or by max_switches"
            return self.unknown(f"{cause}, so the mean may be infinite. Use `lower`, or {_BY_A_HORIZON}")
        remedy = f'Raise max_switches, use solver="splitting" if escapes are rare, or {_BY_A_HORIZON}'
        return self.unknown(f"{cause}, so the mean may be infinite. {remedy}")

    def qualified(self, verdict: Verdict) -> "Estimate":
        """What is left under laws whose bounds or tails may make a moment infinite."""
        if verdict.mean_caveat and self.time != math.inf:
            return self.unknown(f"{verdict.mean_caveat}, so the mean may be infinite. Use `lower`, or {_BY_A_HORIZON}")
        if verdict.variance_caveat and math.isfinite(self.time):
            remedy = f"Truncate that law, or {_BY_A_HORIZON}"
            return self.without_error(f"{verdict.variance_caveat}, so no error holds. {remedy}")
        return self

    def beside_well(self, well_error: float, remedy: str = 'Take solver="splitting"') -> "Estimate":
        """The verdict on a well that paths can reach, though none in the sample did."""
        cause = "paths can reach a region that holds them far longer than any that was sampled"
        if well_error == math.inf:
            return self.unknown(f"{cause}, so the mean may be far larger. {remedy}, or {_BY_A_HORIZON}")
        if not well_error > self.error:
            return self._replace(error=self.error + well_error, std_error=math.inf if well_error else self.std_error)
        reason = f"{cause}, which may carry much of the mean. {remedy}, or {_BY_A_HORIZON}"
        return self._replace(error=self.error + well_error, std_error=math.inf, reason=reason)

    def widened(self, tail: Tail, rare_error: float) -> "Estimate":
        """The verdict on what the sample's spread cannot show: a heavy tail, and modes that it seldom entered."""
        if tail.index < FINITE_VARIANCE:
            cause = f"the longest of {self.paths:,} paths fall off only like t^-{tail.index:.1f}"
            remedy = f"Allow more paths, in case that tail ends, or {_BY_A_HORIZON}"
            if tail.index < FINITE_MEAN:
                return self.unknown(f"{cause}, so the mean may be infinite. {remedy}")
            return self.without_error(f"{cause}, so no error holds. {remedy}")
        cause = "a mode that paths seldom enter"
        if rare_error == math.inf:
            return self.unknown(f"paths do not all escape from {cause}, so the mean may be infinite. Use `lower`")
        if rare_error <= self.error:
            return self._replace(error=self.error + rare_error, std_error=self.std_error + rare_error)
        remedy = "Raise rtol or the budget, or try another sampler"
        reason = f"{cause}, or a rare long stay, may carry much of the mean. {remedy}"
        return self._replace(error=self.error + rare_error, std_error=math.inf, reason=reason)


def sampled_means(
    problem: rf.MeanProblem,
    rtol: float,
    max_switches: int,
    flow_of: FlowOf,
    estimate: Callable[[rf.MeanProblem, int, float, Motion], Estimate],
) -> rf.MeanResult:
    """The result from `estimate(problem, row, rtol, motion)`, for each start whose mean may be finite."""
    infinite = has_infinite_mean(problem.system, problem.states, problem.weights, problem.seed)
    estimates = [Estimate.infinite()] * len(infinite)
    motion = cache(lambda: motion_for(problem, math.inf, max_switches, flow_of))  # Its pilot paths may not be needed.
    for row in np.flatnonzero(~infinite).tolist():
        if problem.system.is_markov:
            estimates[row] = estimate(problem, row, rtol, motion())
        elif is_scheduled(problem.system, problem.weights):
            estimates[row] = _scheduled(problem, row, Motion(problem.system, flow_of), max_switches)
        elif (verdict := verdict_on(problem.system, problem.states[row], problem.weights, problem.seed)).is_infinite:
            estimates[row] = Estimate.infinite()
        else:
            estimates[row] = estimate(problem, row, math.inf if any(verdict) else rtol, motion()).qualified(verdict)
    if not infinite.all():
        for row in np.flatnonzero(_has_infinite_variance(problem) & ~infinite).tolist():
            estimates[row] = estimates[row].without_error('the variance is infinite. Use solver="collocation"')
    time, error, std, std_error, lower, paths = np.array([each[:6] for each in estimates]).reshape(-1, 6).T
    extras: dict[str, Any] = {"std": std, "std_error": std_error, "seed": problem.seed}
    reasons = [each.reason for each in estimates]
    return mean_result(time, error, rtol, reasons, lower=lower, details={"paths": paths.astype(int)}, **extras)


def _scheduled(problem: rf.MeanProblem, row: int, motion: Motion, max_switches: int) -> Estimate:
    modes = np.flatnonzero(problem.weights).tolist()
    times, errors, lowers = np.array([scheduled_escape(motion, problem.states[row], m, max_switches) for m in modes]).T
    if np.isinf(times).any():
        return Estimate.infinite(len(modes))
    weights = problem.weights[modes]
    mean, error = float(weights @ times), float(weights @ errors)
    std, reason = math.sqrt(weights @ (times - mean) ** 2), "the schedule magnifies rounding. Raise rtol"
    found = Estimate(mean, error, std, float(errors.max()), float(weights @ lowers), len(modes), reason)
    cause = "the schedule did not end within max_switches, or rounding could decide its fate"
    return found.unknown(f"{cause}, so the time may be infinite. Use `lower`") if math.isnan(mean) else found


def _has_infinite_variance(problem: rf.MeanProblem) -> Flags:
    """For Markov scalars that is known exactly."""
    if problem.system.state_shape != (1, 1) or not problem.system.is_markov:
        return np.zeros(len(problem.states), dtype=bool)
    line = PhaseLine(problem.system)
    return np.any(line.infinite_moment(2)[line.cells(problem.states[:, 0, 0])][:, problem.weights > 0], axis=1)


def out_of_budget(paths: int, tolerance: str) -> str:
    """The reason for a result that more work would have improved."""
    return f"the budget ended after {paths:,} paths. Raise {tolerance}, or the solver's budget of paths"
