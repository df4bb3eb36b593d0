"""The critical parameters of a family."""

from typing import Any, ClassVar

import attrs
import numpy as np

from rdeframe.results.digits import with_error
from rdeframe.results.estimates import CriticalResult
from rdeframe.results.fields import Reals, Texts, Truths, reals, texts, truths


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class CriticalFamilyResult(CriticalResult):
    """A `CriticalResult` whose `value`, `error`, `jumps`, `reason` and `converged` have the shape of a family.

    A row whose bracket shows no crossing has the value nan, an infinite error and the reason code "no-crossing".
    """

    per_start: ClassVar[tuple[str, ...]] = ("value", "error", "jumps", "reason")

    value: Reals = attrs.field(converter=reals)
    error: Reals = attrs.field(converter=reals)
    jumps: Truths = attrs.field(converter=truths)
    reason: Texts = attrs.field(default=texts(""), converter=texts)  # Again, so that tables end with it.

    @property
    def converged(self) -> Any:
        """Whether `error` is within the tolerance."""
        return self.reason == ""

    def caveat(self) -> str | None:
        if not len(places := np.argwhere(np.logical_not(self.converged))):
            return None
        reason = np.asarray(self.reason, object)[tuple(places[0])]
        share = f"{len(places):,} of {np.size(self.value):,} rows, first at index {places[0].tolist()}"
        return self._with_remedy(f"The critical value has not converged for {share}: {reason}", reason)

    def _open_reasons(self) -> set[str]:
        return set(np.asarray(self.reason, object).flat) - {""}

    def _rows(self) -> list[tuple[str, str]]:
        if not np.ndim(self.value):
            return [("critical value", self._line(()))] if np.isnan(self.value) else super()._rows()
        return [("critical values", f"for the horizon {self.horizon:g}"), *self._batch_rows(self.value.shape)]

    def _line(self, at: tuple[int, ...]) -> str:
        value, error, jumps, reason = (np.asarray(getattr(self, name))[at] for name in self.per_start)
        return f"none; {reason}" if np.isnan(value) else with_error(value, error) + ", a jump" * bool(jumps)
