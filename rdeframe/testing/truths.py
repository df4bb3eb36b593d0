"""A result's numbers, set beside a case's true values."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.results import EarliestResult, EscapeResult, MeanResult, Result, Samples, Trajectory
from rdeframe.results.states import StateResult
from rdeframe.testing.cases import Case, ConformanceError, require

ALLOWANCE = 2.5  # Times an estimated error. A true 95 % interval then fails once in a million runs.
# The main field of a result. Others have a `value`.
_ANSWERS = {EscapeResult: "time", MeanResult: "time", Samples: "mean", StateResult: "mean", Trajectory: "states"}
_ANSWERS |= {EarliestResult: "time"}


class Claim(NamedTuple):
    """One field of a result with its error, and its true value with the slack that rounding and the case allow."""

    name: str
    value: Floats
    error: Floats
    truth: Floats
    slack: Floats

    def misses(self, allowance: float = 1.0) -> Flags:
        """Where the truth lies outside so many times the error. Neither nan nor an infinite error ever misses."""
        with np.errstate(invalid="ignore"):
            return np.abs(self.value - self.truth) > allowance * self.error + self.slack

    def __str__(self) -> str:
        value, error, truth = (np.squeeze(part) for part in (self.value, self.error, self.truth))
        return f"{self.name} is {value} ± {error}, but the truth is {truth}"


def claims(case: Case, result: Result) -> Iterator[Claim]:
    """A claim for each field that the case has a truth for, unless the solver has left it out as None."""
    answer = next((name for kind, name in _ANSWERS.items() if isinstance(result, kind)), "value")
    for name, given in case.truth.items() if isinstance(case.truth, Mapping) else [(answer, case.truth)]:
        if not hasattr(result, name):
            raise ConformanceError(f"on {case.name!r}, the result has no {name!r}. Give the truth as {{field: value}}")
        if getattr(result, name) is None:
            continue
        value, truth = np.asarray(getattr(result, name), float), np.asarray(given, float)
        stated = getattr(result, {answer: "error", "quantiles": "quantile_errors"}.get(name, f"{name}_error"), None)
        error = np.where(np.isinf(value), 0.0, _along_first_axes(0.0 if stated is None else stated, value))
        yield Claim(name, value, error, truth, case.uncertainty + 4 * EPS * np.abs(np.nan_to_num(truth, posinf=0.0)))


def _along_first_axes(error: Any, value: Floats) -> Floats:
    """A trajectory has one error for all the entries of a state."""
    return np.reshape(error, np.shape(error) + (1,) * (value.ndim - np.ndim(error)))


def require_true(case: Case, result: Result, allowance: float = ALLOWANCE) -> None:
    """Raise unless the truth is in each bracket, and within `allowance` times each estimated error."""
    for claim in claims(case, result):
        low, high = claim.truth - claim.slack, claim.truth + claim.slack
        if isinstance(result, EscapeResult) and claim.name == "time":
            holds = (result.lower <= high) & (low <= result.upper) & (np.isfinite(high) | ~np.isfinite(result.time))
            said = f"'{np.squeeze(result.status)}' in [{np.squeeze(result.lower)}, {np.squeeze(result.upper)}]"
            require(holds, case, f"the answer is {said}, but the truth is {claim.truth}")
            continue
        require(~claim.misses(allowance), case, str(claim))
        if isinstance(result, MeanResult) and claim.name == "time":
            holds = result.lower <= high + np.nan_to_num(allowance * claim.error, posinf=0.0)
            require(holds, case, f"the lower bound is {np.squeeze(result.lower)}, but the truth is {claim.truth}")
