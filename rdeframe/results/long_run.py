"""Numbers that describe the long run of a switched system: the rate of poles, and exponents."""

import math
from typing import ClassVar

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.results.digits import headline, with_error
from rdeframe.results.estimates import _Estimate
from rdeframe.results.fields import Reals, Texts, Truths, reals, texts, truths


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class RateResult(_Estimate):
    """How often a path has a pole, in the long run.

    Attributes:
        value: Poles per unit of time, with multiplicity. If paths differ by chance, it is their mean.
        error: An estimate of |value − truth|. For sampling, the 95 % half-width. If paths differ by chance,
            it spans their rates.
        converged: Whether `error` is within the tolerance.
        reason: Why it has not converged, why the rate is zero, or how it depends on the start.
        cv: The standard deviation of the intervals between poles, over their mean. A pole of multiplicity m makes
            m − 1 intervals of length zero. It is nan if the rate is zero or depends on chance.
        cv_error: As `error`, for `cv`.
        mode_weights: The share of the poles that each mode has, along the last axis; nan as for `cv`.
        mode_weights_error: As `error`, for each of those.
    """

    per_start: ClassVar[tuple[str, ...]] = (
        "value", "error", "converged", "reason", "cv", "cv_error", "mode_weights", "mode_weights_error",
    )  # fmt: skip
    _subject: ClassVar[str] = "The rate"

    value: Reals = attrs.field(converter=reals)
    error: Reals = attrs.field(converter=reals)
    converged: Truths = attrs.field(converter=truths, repr=False)
    reason: Texts = attrs.field(default=texts(""), converter=texts)
    cv: Reals = attrs.field(converter=reals)
    cv_error: Reals = attrs.field(converter=reals, repr=False)
    mode_weights: Floats
    mode_weights_error: Floats = attrs.field(repr=False)

    def _rows(self) -> list[tuple[str, str]]:
        if np.ndim(self.value):
            return [*self._batch_rows(self.value.shape), *self._verdict()]
        rows = headline("poles per unit of time", self.value, self.error)
        if math.isfinite(self.cv):
            rows.append(("cv of the intervals", with_error(self.cv, self.cv_error)))
        if np.isfinite(self.mode_weights).all():
            shares = list(map(with_error, self.mode_weights, self.mode_weights_error))
            rows.append(("mode at a pole", ", ".join(shares[:4]) + ", ..." * (len(shares) > 4)))
        return rows + self._verdict()

    def _line(self, at: tuple[int, ...]) -> str:
        return with_error(np.asarray(self.value)[at], np.asarray(self.error)[at])


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class ExponentResult(_Estimate):
    """How fast the volume of the frame [U; V] grows, in the long run.

    Attributes:
        value: The limit of log(volume)/t. If paths differ by chance, it is their mean.
        error: An estimate of |value − truth|. For sampling, the 95 % half-width. If paths differ by chance,
            it spans their exponents.
        converged: Whether `error` is within the tolerance.
        reason: Why it has not converged, or how the exponent depends on the start.
    """

    per_start: ClassVar[tuple[str, ...]] = ("value", "error", "converged", "reason")
    _subject: ClassVar[str] = "The exponent"

    value: Reals = attrs.field(converter=reals)
    error: Reals = attrs.field(converter=reals)
    converged: Truths = attrs.field(converter=truths, repr=False)
    reason: Texts = attrs.field(default=texts(""), converter=texts)

    def _rows(self) -> list[tuple[str, str]]:
        if np.ndim(self.value):
            return [*self._batch_rows(self.value.shape), *self._verdict()]
        return [*headline(self._name(), self.value, self.error), *self._verdict()]

    def _name(self) -> str:
        return "Lyapunov exponent"

    def _line(self, at: tuple[int, ...]) -> str:
        return with_error(np.asarray(self.value)[at], np.asarray(self.error)[at])


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class MomentResult(ExponentResult):
    """How fast a moment of the volume of the frame [U; V] grows, in the long run.

    Attributes:
        value: The limit of log E[volumeᵖ]/t.
        error: An estimate of |value − truth|. For sampling, the 95 % half-width and the bias of a finite population.
        p: The moment's order.
    """

    p: float

    def _name(self) -> str:
        return f"exponent of moment {self.p:g}"
