"""Numbers with an error: means, probabilities and critical parameters."""

import math
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.results.base import Explained, Limited, share_of
from rdeframe.results.digits import headline, with_error
from rdeframe.results.fields import Reals, Texts, Truths, optional_reals, reals, texts, truths


class _Estimate(Explained):
    """A number for each start that has converged, or has a reason why not."""

    _subject: ClassVar[str]
    converged: Truths

    def caveat(self) -> str | None:
        if not (unconverged := np.logical_not(self.converged)).any():
            return None
        reason = np.asarray(self.reason, dtype=object)[unconverged][0]
        cause = reason or "its error is above the tolerance. Raise that"
        return self._with_remedy(f"{self._subject} has not converged{share_of(unconverged)}: {cause}", reason)

    def _open_reasons(self) -> set[str]:
        return set() if self.converged.all() else set(self.reason[~self.converged])

    def _headline(self) -> dict[str, Any]:
        return {"converged": self._verdict()[0][1] if np.ndim(self.converged) else self.converged}

    def _verdict(self) -> list[tuple[str, str]]:
        converged = np.asarray(self.converged)
        if converged.ndim:
            return [("converged", f"{converged.sum():,} of {converged.size:,}")]
        return [("converged", "yes" if converged else "no"), *([("reason", self.reason)] if self.reason else [])]


class _EscapeEstimate(_Estimate, Limited):
    """An estimate that says, if there are limits, how often each comes first."""

    _about_limits: ClassVar[tuple[str, ...]] = ("by_limit", "by_limit_error")
    by_limit: Floats | None
    by_limit_error: Floats | None

    def _verdict(self) -> list[tuple[str, str]]:
        if self.by_limit is None or self.by_limit_error is None or np.ndim(self.converged):
            return super()._verdict()
        shares = zip(self._endings(), self.by_limit, self.by_limit_error, strict=False)
        return [(f"share of {name}", with_error(share, error)) for name, share, error in shares] + super()._verdict()


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class MeanResult(_EscapeEstimate):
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
        limits: Those of the question.
        by_limit: The probability that each limit comes first, and then that the pole does, along the last axis.
            None without limits.
        by_limit_error: An estimate of the error of each of those.
    """

    per_start: ClassVar[tuple[str, ...]] = (
        "time", "error", "lower", "converged", "reason", "std", "std_error", "by_mode",
    )  # fmt: skip
    _subject: ClassVar[str] = "The mean"

    time: Reals = attrs.field(converter=reals)
    error: Reals = attrs.field(converter=reals)
    lower: Reals = attrs.field(converter=reals)
    converged: Truths = attrs.field(converter=truths, repr=False)
    reason: Texts = attrs.field(default=texts(""), converter=texts)
    std: Reals | None = attrs.field(default=None, converter=optional_reals)
    std_error: Reals | None = attrs.field(default=None, converter=optional_reals)
    by_mode: Floats | None = attrs.field(default=None, repr=False)
    by_limit: Floats | None = attrs.field(default=None, repr=False)
    by_limit_error: Floats | None = attrs.field(default=None, repr=False)

    def _rows(self) -> list[tuple[str, str]]:
        if np.ndim(self.time):
            return [*self._batch_rows(self.time.shape), *self._verdict()]
        if math.isnan(self.time):
            return [("mean escape time", self._line(())), *self._verdict()]
        rows = headline("mean escape time", self.time, self.error)
        if self.std is not None and self.std_error is not None and math.isfinite(self.std):
            rows.append(("standard deviation", with_error(self.std, self.std_error)))
        return rows + self._verdict()

    def _line(self, at: tuple[int, ...]) -> str:
        time, error, lower = (np.asarray(value)[at] for value in (self.time, self.error, self.lower))
        return f"unknown, at least {lower:.4g}" if math.isnan(time) else with_error(time, error)


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class ProbabilityResult(_EscapeEstimate):
    """The probability of an escape.

    Attributes:
        value: The probability.
        error: An estimate of |value − truth|. It covers either fate of every path that was cut off.
        converged: Whether `error` is within the tolerance.
        reason: Why it has not converged.
        clock: "equation" if the modes ran along with the equation, and "calendar" if they ran against it.
        horizon: The time by which the escape is to happen; inf for ever. If several were asked for, it is
            their array, and the other fields have them along their last axis.
        limits: Those of the question.
        by_limit: The part of `value` in which each limit comes first, and then the pole, along one more axis.
            None without limits.
        by_limit_error: An estimate of the error of each of those.
    """

    per_start: ClassVar[tuple[str, ...]] = ("value", "error", "converged", "reason")
    _subject: ClassVar[str] = "The probability"

    value: Reals = attrs.field(converter=reals)
    error: Reals = attrs.field(converter=reals)
    converged: Truths = attrs.field(converter=truths, repr=False)
    reason: Texts = attrs.field(default=texts(""), converter=texts)
    clock: str = attrs.field(default="equation", repr=False)
    horizon: Reals = attrs.field(default=reals(math.inf), converter=reals)
    by_limit: Floats | None = attrs.field(default=None, repr=False)
    by_limit_error: Floats | None = attrs.field(default=None, repr=False)

    def _taken(self, index: tuple[Any, ...]) -> Self:
        taken = super()._taken(index)
        if not np.ndim(self.horizon):
            return taken
        return taken._with(horizon=np.broadcast_to(self.horizon, self._batch)[index][()])

    def _headline(self) -> dict[str, Any]:
        return super()._headline() | dict(self._clock_rows())

    def _clock_rows(self) -> list[tuple[str, str]]:
        return [] if self.clock == "equation" else [("clock", self.clock)]

    def _rows(self) -> list[tuple[str, str]]:
        if np.ndim(self.value):
            return [*self._batch_rows(self.value.shape), *self._clock_rows(), *self._verdict()]
        when = "ever" if math.isinf(self.horizon) else f"by {self.horizon:g}"
        return [
            *headline(f"probability of escape {when}", self.value, self.error),
            *self._clock_rows(),
            *self._verdict(),
        ]

    def _line(self, at: tuple[int, ...]) -> str:
        return with_error(self.value[at], self.error[at])


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class CriticalResult(Explained):
    """The parameter at which the escape time crosses a horizon, or another quantity its target.

    Attributes:
        value: The parameter.
        error: The crossing lies within this distance of `value`; with 95 % confidence if the quantity is sampled.
        jumps: Whether the quantity jumps over the target there, and so never equals it.
        horizon: The horizon; inf if there is none.
        reason: Why `error` is larger than was asked for; empty if it is not.
        quantity: "escape time" or, under switching, "earliest escape", "probability", "mean" or "exponent".
        target: What it crosses. For a time, that is the horizon.
        slope: The derivative of a probability, a mean or an exponent by the parameter; nan for a time, or at a jump.
        slope_error: As `error`, for `slope`.
        across: Where a switched system's quantity jumps, its values just below and just above `value`; else None.
            One that is only known to lie above the target is nan.
    """

    value: float
    error: float
    jumps: bool = False
    horizon: float = math.inf
    reason: Texts = attrs.field(default=texts(""), converter=texts)
    quantity: str = attrs.field(default="escape time", repr=False)
    target: float = attrs.field(default=attrs.Factory(lambda self: self.horizon, takes_self=True), repr=False)
    slope: float = attrs.field(default=math.nan, repr=False)
    slope_error: float = attrs.field(default=math.nan, repr=False)
    across: Floats | None = attrs.field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        """Whether `error` is within the tolerance."""
        return not self.reason

    def caveat(self) -> str | None:
        return self._with_remedy(f"The crossing is not sharp: {self.reason}", self.reason) if self.reason else None

    def _open_reasons(self) -> set[str]:
        return {self.reason} if self.reason else set()

    def __float__(self) -> float:
        return self.value

    def _rows(self) -> list[tuple[str, str]]:
        is_by_horizon = self.quantity == "probability" and self.horizon < math.inf
        subject = f"probability by {self.horizon:g}" if is_by_horizon else self.quantity
        crossing = f"{'jumps over' if self.jumps else 'equals'} {self.target:g}"
        if self.across is not None and not np.isnan(self.across).any():
            crossing += ", from {:.4g} to {:.4g}".format(*self.across)
        slope = [] if math.isnan(self.slope) else [("slope", with_error(self.slope, self.slope_error))]
        return [*headline("critical value", self.value, self.error), (subject, crossing), *slope]
