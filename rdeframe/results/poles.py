"""All the poles of an orbit."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from rdeframe.results.base import Explained, share_of
from rdeframe.results.digits import with_error
from rdeframe.results.fields import Reals, Texts, reals, texts

_POLES_SHOWN = 6


def ragged(rows: Any) -> NDArray[Any]:
    """A list with one sequence for each start becomes an array of arrays, even if their lengths agree."""
    if not isinstance(rows, list | tuple):
        return rows
    return np.fromiter(map(np.asarray, rows), dtype=object, count=len(rows))


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class PoleResult(Explained):
    """The poles of Y after the start, in rising order.

    The first four fields have an entry for each pole. A batch has an array of such arrays, which a solver may
    give as a list.

    Attributes:
        times: The estimates.
        lower: The starts of brackets that hold the poles and do not overlap.
        upper: Their ends. The last bracket may reach past the horizon.
        multiplicities: The number of zeros of det U in each bracket, counted by their order. Poles too close
            to be told apart share a bracket.
        complete_to: Up to this time, there is no pole outside the brackets.
        reason: Why the list ends before the horizon; empty if it does not.
        horizon: How far the caller asked to look.
    """

    per_start: ClassVar[tuple[str, ...]] = ("times", "lower", "upper", "multiplicities", "complete_to", "reason")

    times: NDArray[Any] = attrs.field(converter=ragged)
    lower: NDArray[Any] = attrs.field(converter=ragged, repr=False)
    upper: NDArray[Any] = attrs.field(converter=ragged, repr=False)
    multiplicities: NDArray[Any] = attrs.field(converter=ragged)
    complete_to: Reals = attrs.field(converter=reals)
    reason: Texts = attrs.field(default=texts(""), converter=texts)
    horizon: float = math.inf

    def caveat(self) -> str | None:
        reasons = np.asarray(self.reason, dtype=object)
        if not (incomplete := reasons != "").any():
            return None
        reason, end = reasons[incomplete][0], np.asarray(self.complete_to)[incomplete][0]
        return self._with_remedy(f"Poles are listed only up to t = {end:.6g}{share_of(incomplete)}: {reason}", reason)

    @property
    def _batch(self) -> tuple[int, ...]:
        return np.shape(self.complete_to)

    def _open_reasons(self) -> set[str]:
        return set(self.reason) - {""}

    def _rows(self) -> list[tuple[str, str]]:
        if self._batch:
            return self._batch_rows(self._batch)
        errors = np.maximum(self.upper - self.times, self.times - self.lower)
        shown = zip(self.times[:_POLES_SHOWN], errors, self.multiplicities, strict=False)
        lines = [with_error(time, error) + f", multiplicity {count}" * int(count > 1) for time, error, count in shown]
        lines += ["..."] * (len(self.times) > _POLES_SHOWN)
        return [("poles", self._line(())), *(("", line) for line in lines)]

    def _line(self, at: tuple[int, ...]) -> str:
        return f"{len(self.times[at]):,} up to {np.asarray(self.complete_to)[at]:.6g}"
