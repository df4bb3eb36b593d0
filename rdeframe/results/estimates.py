"""Numbers with an error: means, probabilities and critical parameters."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from rdeframe.results.base import Result
from rdeframe.results.digits import headline, with_error


def _verdict(result: "MeanResult | ProbabilityResult") -> list[tuple[str, str]]:
    converged = np.asarray(result.converged)
    if converged.ndim:
        return [("converged", f"{converged.sum():,} of {converged.size:,}")]
    return [("converged", "yes" if converged else "no"), *([("reason", result.reason)] if result.reason else [])]


@attrs.frozen(eq=False, kw_only=True, slots=False)
class MeanResult(Result):
    """The mean escape time of a switched system.

    Attributes:
        time: The mean; inf where it is shown to be infinite, and nan where it may be.
        error: An estimate of |time − truth|. For sampling, the 95 % half-width.
        lower: A lower bound on the mean, to the same confidence as `error`.
        converged: Whether `error` is within the tolerance. A mean shown to be infinite is converged.
        reason: Why the mean is infinite or has not converged.
        std: The standard deviation of the escape time; None if the solver does not find it.
        std_error: An estimate of the error of `std`.
        by_mode: The mean from every starting mode, along the last axis; None from sampling.
    """

    per_start: ClassVar[tuple[str, ...]] = (
        "time", "error", "lower", "converged", "reason", "std", "std_error", "by_mode",
    )  # fmt: skip

    time: Any
    error: Any
    lower: Any
    converged: Any
    reason: Any = ""
    std: Any = None
    std_error: Any = None
    by_mode: Any = attrs.field(default=None, repr=False)

    def _rows(self) -> list[tuple[str, str]]:
        if np.ndim(self.time):
            return [*self._batch_rows(self.time.shape), *_verdict(self)]
        if math.isnan(self.time):
            return [("mean escape time", self._line(())), *_verdict(self)]
        rows = headline("mean escape time", self.time, self.error)
        if self.std is not None and math.isfinite(self.std):
            rows.append(("standard deviation", with_error(self.std, self.std_error)))
        return rows + _verdict(self)

    def _line(self, at: tuple[int, ...]) -> str:
        time, error, lower = (np.asarray(value)[at] for value in (self.time, self.error, self.lower))
        return f"unknown, at least {lower:.4g}" if math.isnan(time) else with_error(time, error)


@attrs.frozen(eq=False, kw_only=True, slots=False)
class ProbabilityResult(Result):
    """The probability of an escape.

    Attributes:
        value: The probability.
        error: An estimate of |value − truth|. It covers either fate of every path that was cut off.
        converged: Whether `error` is within the tolerance.
        reason: Why it has not converged.
        horizon: The time by which the escape is to happen; inf for ever.
    """

    per_start: ClassVar[tuple[str, ...]] = ("value", "error", "converged", "reason")

    value: Any
    error: Any
    converged: Any
    reason: Any = ""
    horizon: float = math.inf

    def _rows(self) -> list[tuple[str, str]]:
        if np.ndim(self.value):
            return [*self._batch_rows(self.value.shape), *_verdict(self)]
        when = "ever" if math.isinf(self.horizon) else f"by {self.horizon:g}"
        return [*headline(f"probability of escape {when}", self.value, self.error), *_verdict(self)]

    def _line(self, at: tuple[int, ...]) -> str:
        return with_error(self.value[at], self.error[at])


@attrs.frozen(eq=False, kw_only=True, slots=False)
class CriticalResult(Result):
    """The parameter at which the escape time crosses a horizon.

    Attributes:
        value: The parameter.
        error: The crossing lies within this distance of `value`.
        jumps: Whether the escape time jumps over the horizon there, and so never equals it.
        horizon: The horizon.
    """

    value: float
    error: float
    jumps: bool = False
    horizon: float = math.inf

    def __float__(self) -> float:
        return self.value

    def _rows(self) -> list[tuple[str, str]]:
        crossing = f"{'jumps over' if self.jumps else 'equals'} {self.horizon:g}"
        return [*headline("critical value", self.value, self.error), ("escape time", crossing)]
