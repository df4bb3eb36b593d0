"""The long run from one start, which may have several outcomes, and the result that holds it."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.results import Reason

TRAPPED = Reason("paths are trapped, so that their poles come to an end", "trapped")
BY_CHANCE = Reason("the long run depends on chance", "depends-on-chance")
BY_START = "the long run depends on the start"
OTHER_CLASSES = "the long run may depend on the starting mode: some modes that are never left are out of reach"


@attrs.frozen(eq=False)
class LongRun:
    """A long-run rate or exponent.

    Attributes:
        error: inf if it is not known.
        tolerance: The error that counts as converged.
        note: What holds of it even if it has converged.
        caveat: Why its error may be too large, and what helps.
        poles: For a rate above zero, the cv and then the mode weights, at [value or error, quantity].
    """

    value: float
    error: float
    tolerance: float
    note: str = ""
    caveat: str = ""
    poles: Floats | None = None

    def differs_from(self, other: "LongRun") -> bool:
        """Whether the two are further apart than their errors allow."""
        return abs(self.value - other.value) > self.error + other.error


def mixture(outcomes: Sequence[tuple[float, LongRun]]) -> LongRun:
    """The mean of outcomes with these probabilities, with an error that spans them all."""
    chances, limits = zip(*((chance, limit) for chance, limit in outcomes if chance > 0), strict=True)
    if len(limits) == 1:
        return limits[0]
    value = float(np.average([limit.value for limit in limits], weights=chances))
    error = max(abs(limit.value - value) + limit.error for limit in limits)
    tolerance = max(limit.tolerance for limit in limits)
    if not any(limit.differs_from(limits[0]) for limit in limits):
        worst = max(limits, key=lambda limit: limit.error)
        return LongRun(value, error, tolerance, limits[0].note, worst.caveat, _shared_poles(limits, chances))
    pairs = sorted(zip((limit.value for limit in limits), chances, strict=True))
    listed = ", ".join(f"{own:.10g} with probability {chance:.6g}" for own, chance in pairs)
    note = f"{BY_CHANCE}: it is {listed}"
    return LongRun(
        value,
        error,
        tolerance,
        note,
        Reason(f"{note}. The value is their mean. Start where only one can follow", BY_CHANCE.code),
    )


def largest(estimates: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The largest of some values, and its error, from theirs."""
    values, errors = np.array(estimates).T
    top = values.argmax()
    error = max(errors[top], (values - values[top] + errors).max(where=values > -math.inf, initial=0.0))
    return float(values[top]), float(error) if error >= 0 else math.inf


def better(earlier: LongRun, later: LongRun) -> LongRun:
    """The stage with the smaller error, unless the later one has found a fault that the earlier one missed."""
    is_refuted = later.differs_from(earlier) or later.error == math.inf
    is_refuted |= Reason.of(later.caveat).code == BY_CHANCE.code
    return earlier if earlier.error < later.error and not is_refuted else later


def _shared_poles(limits: Sequence[LongRun], chances: Sequence[float]) -> Floats | None:
    """The cv and the mode weights, with errors that span outcomes which agree only on the rate."""
    known = np.array([limit.poles for limit in limits if limit.poles is not None])
    if len(known) < len(limits):
        return None
    middle = np.average(known[:, 0], axis=0, weights=chances)
    return np.array([middle, (np.abs(known[:, 0] - middle) + known[:, 1]).max(axis=0)])


def result_of(
    problem: rf.RateProblem | rf.ExponentProblem, limits: Sequence[LongRun], seed: int | None = None
) -> rf.RateResult | rf.ExponentResult:
    """One row for each start's limit."""
    value, error, tolerance = (
        np.array([(limit.value, limit.error, limit.tolerance) for limit in limits]).reshape(-1, 3).T
    )
    error = np.where(np.isnan(error), math.inf, error)
    converged = (error <= tolerance) & np.isfinite(value)
    reason = [limit.note if done else limit.caveat for limit, done in zip(limits, converged, strict=True)]
    if isinstance(problem, rf.MomentProblem):
        return rf.MomentResult(value=value, error=error, converged=converged, reason=reason, p=problem.p, seed=seed)
    if isinstance(problem, rf.ExponentProblem):
        return rf.ExponentResult(value=value, error=error, converged=converged, reason=reason, seed=seed)
    poles = np.full((len(limits), 2, 1 + len(problem.weights)), np.nan)
    for row, limit in enumerate(limits):
        if limit.poles is not None:
            poles[row] = limit.poles
    return rf.RateResult(
        value=value,
        error=error,
        converged=converged & ~(error > (problem.rtol or math.inf) * np.maximum(value, 1e-300)),
        reason=reason,
        cv=poles[:, 0, 0],
        cv_error=poles[:, 1, 0],
        mode_weights=poles[:, 0, 1:],
        mode_weights_error=poles[:, 1, 1:],
        seed=seed,
    )
