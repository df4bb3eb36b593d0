"""The distribution of the state: its mean and its quantiles, at given times and in the long run."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.results.digits import with_error
from rdeframe.results.estimates import _Estimate
from rdeframe.results.fields import Reals, Texts, Truths, reals, texts, truths

_SHOWN = 4  # Of the times, of the levels and of the entries.


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class StateResult(_Estimate):
    """The mean and the quantiles of Y, or of a function of it, over the paths that have not escaped.

    The axes are those of the batch, of `times`, for quantiles of `levels`, and then those of one value.

    Attributes:
        times: As they were given; inf is the long run.
        levels: The probabilities of the quantiles, as they were given.
        mean: ±inf where it is shown to be infinite, and nan where it may not exist.
        error: An estimate of |mean − truth|, entry by entry. For sampling, the 95 % half-width.
        quantiles: Of each entry by itself.
        quantile_errors: As `error`, for each of those.
        survival: The probability of no escape by each time.
        survival_error: As `error`, for that.
        converged: Whether all of a start's errors are within the tolerance. A mean shown to be infinite is converged.
        reason: Why a mean is infinite, or why something has not converged.
        clock: "equation" if the modes ran along with the equation, and "calendar" if they ran against it.
    """

    per_start: ClassVar[tuple[str, ...]] = (
        "mean", "error", "quantiles", "quantile_errors", "survival", "survival_error", "converged", "reason",
    )  # fmt: skip
    _subject: ClassVar[str] = "A statistic of the state"

    times: Reals = attrs.field(converter=reals)
    levels: Reals = attrs.field(converter=reals, repr=False)
    mean: Reals = attrs.field(converter=reals)
    error: Reals = attrs.field(converter=reals)
    quantiles: Floats
    quantile_errors: Floats = attrs.field(repr=False)
    survival: Reals = attrs.field(converter=reals)
    survival_error: Reals = attrs.field(converter=reals, repr=False)
    converged: Truths = attrs.field(converter=truths, repr=False)
    reason: Texts = attrs.field(default=texts(""), converter=texts)
    clock: str = attrs.field(default="equation", repr=False)

    def __attrs_post_init__(self) -> None:
        if not np.size(self.levels):  # A file does not keep the shape of an empty array.
            none = np.empty((*np.shape(self.survival), 0, *self._value_shape))
            self.__dict__.update(quantiles=none, quantile_errors=none)

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return np.shape(self.mean)[np.ndim(self.survival) :]

    def _tables(self) -> tuple[Floats, Floats]:
        """The values and their errors, at [start and time, mean or level, entry]."""
        rows, entries = np.size(self.survival), math.prod(self._value_shape)
        values, errors = (
            np.hstack([np.reshape(mean, (rows, 1, entries)), np.reshape(own, (rows, np.size(self.levels), entries))])
            for mean, own in ((self.mean, self.quantiles), (self.error, self.quantile_errors))
        )
        return values, errors

    def _rows(self) -> list[tuple[str, str]]:
        if self._batch:
            return [*self._batch_rows(self._batch), *self._verdict()]
        (values, errors), times, rows = self._tables(), np.ravel(self.times), []
        names = ["mean", *(f"{100 * level:.6g} % quantile" for level in np.ravel(self.levels))]
        for at in _spread(len(times)):
            when = "in the long run" if math.isinf(times[at]) else f"at t = {times[at]:g}"
            own = [0, *(1 + level for level in _spread(len(names) - 1))]
            rows += [(f"{names[each]} {when}", _listed(values[at, each], errors[at, each])) for each in own]
            if (share := np.ravel(self.survival)[at]) != 1:
                rows.append((f"survival {when}", with_error(share, np.ravel(self.survival_error)[at])))
        return rows + [("clock", self.clock)] * (self.clock != "equation") + self._verdict()

    def _line(self, at: tuple[int, ...]) -> str:
        return f"mean {_listed(self.mean[at], self.error[at])}"


def _spread(count: int) -> list[int]:
    """A few indices, from the first to the last."""
    return np.linspace(0, count - 1, min(count, _SHOWN)).round().astype(int).tolist()


def _listed(values: Any, errors: Any) -> str:
    shown = map(with_error, np.ravel(values)[:_SHOWN], np.ravel(errors))
    return ", ".join(shown) + ", ..." * (np.size(values) > _SHOWN)
