"""What a solver's result must satisfy before a user sees it."""

from typing import Any

import numpy as np

from rdeframe.checks import brief
from rdeframe.problems import (
    EscapeProblem,
    MeanProblem,
    ProbabilityProblem,
    Problem,
    SampleProblem,
    TimeVaryingProblem,
)
from rdeframe.results import EscapeResult, MeanResult, ProbabilityResult, Result, Samples

ANSWERS: dict[type, type[Result]] = {
    EscapeProblem: EscapeResult,
    TimeVaryingProblem: EscapeResult,
    MeanProblem: MeanResult,
    ProbabilityProblem: ProbabilityResult,
    SampleProblem: Samples,
}
_OPTIONAL = ("std", "std_error", "by_mode")
_TYPES = {"reason": object, "converged": bool}


class BreachError(Exception):
    """A result breaks the contract. The message completes "it returned ..."."""


def checked_fields(result: Any, problem: Problem) -> dict[str, Any]:
    """The result's fields as arrays with one row for each start, with the horizon applied."""
    expected = ANSWERS[type(problem)]
    if not isinstance(result, expected):
        raise BreachError(f"{brief(result)} in place of a {expected.__name__}")
    count = len(problem.states)
    fields = {name: _column(getattr(result, name), name, problem) for name in expected.per_start}
    for name, value in result.details.items():
        if isinstance(value, np.ndarray) and value.shape[:1] != (count,):
            raise BreachError(f"details[{name!r}] with shape {value.shape} for {count} starts")
    if isinstance(problem, MeanProblem):
        _check_mean(problem.rtol, **fields)
        return fields
    if isinstance(problem, ProbabilityProblem):
        _require((fields["value"] >= 0) & (fields["value"] <= 1), "a probability outside [0, 1]")
        _require(fields["error"] >= 0, "an error that is negative or nan")
    elif isinstance(problem, SampleProblem):
        _require(~(fields["times"] < 0) & (fields["lower"] >= 0), "a negative time")
    else:
        _check_escape(fields, problem.horizon)
    return fields | {"horizon": problem.horizon}


def _column(value: Any, name: str, problem: Problem) -> Any:
    shape: tuple[int, ...] = (len(problem.states),)
    if isinstance(problem, SampleProblem):
        shape += (problem.count,)
    elif name == "by_mode" and isinstance(problem, MeanProblem):
        shape += problem.weights.shape
    if value is None and name in _OPTIONAL:
        return None
    if name == "reason" and isinstance(value, str):
        return np.full(shape, value, dtype=object)
    try:
        column = np.asarray(value, dtype=_TYPES.get(name, float))
    except (TypeError, ValueError):
        raise BreachError(f"{brief(value)} as {name}") from None
    if column.shape != shape:
        raise BreachError(f"{name} with shape {column.shape} in place of {shape}")
    return column


def _check_escape(fields: dict[str, Any], horizon: float) -> None:
    time, lower, upper, reason = fields.values()
    if ((lower >= 0) & (lower <= time) & (time <= upper) & (time < horizon)).all():
        return
    _require((lower >= 0) & (lower <= upper), "bounds that are negative, nan or in the wrong order")
    _require(~((time < lower) | (time > upper)), "a time outside [lower, upper]")
    never = np.isinf(time)
    _require(np.isinf(lower) == never, "lower = inf without time = inf, or the reverse")
    if not all(reason[never].tolist()):
        raise BreachError('"never" without the reason for it')
    late = (lower > horizon) & (time < np.inf)
    if late.any():
        fields["time"] = np.where(late, np.nan, time)


def _check_mean(rtol: float | None, *, time: Any, error: Any, lower: Any, converged: Any, **_: Any) -> None:
    finite = np.isfinite(time)
    _require(~(time < 0) & (error >= 0) | ~finite & ~(time < 0), "a negative mean, or a negative or nan error")
    _require((lower >= 0) & ~(lower > time), "a lower bound that is negative, nan or above the mean")
    _require(~(converged & np.isnan(time)), "a mean of nan as converged")
    if rtol is not None:
        _require(~(converged & finite) | (error <= rtol * time), "converged with an error above rtol")


def _require(holds: Any, breach: str) -> None:
    if not holds.all():
        raise BreachError(breach)
