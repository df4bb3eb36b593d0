"""The escape time of a deterministic system."""

import enum
import math
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from rdeframe.results.base import Explained, Limited, share_of
from rdeframe.results.digits import headline, with_error
from rdeframe.results.fields import Counts, Reals, Texts, optional_counts, reals, texts


class Status(enum.StrEnum):
    """What is known of an escape."""

    ESCAPES = "escapes"
    NEVER = "never"
    BEYOND_HORIZON = "beyond-horizon"
    UNDECIDED = "undecided"


if TYPE_CHECKING:

    class Statuses(np.ndarray[Any, np.dtype[np.object_]], Status): ...  # type: ignore[misc]


_STATUSES = np.empty(len(Status), dtype=object)
_STATUSES[:] = list(Status)


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class EscapeResult(Explained, Limited):
    """When Y escapes. The `status` follows from the numbers, so the two cannot disagree.

    Attributes:
        time: The estimate; inf for never, and nan for beyond the horizon or undecided.
        lower: There is no escape before this time.
        upper: There is an escape by this time; inf if none is known.
        reason: The argument for never, or what left the answer undecided.
        horizon: How far the caller asked to look; inf for no limit.
        limits: Those of the question.
        reached: The index of the limit that came first; the number of limits for the pole; −1 for no escape.
            None without limits.
    """

    per_start: ClassVar[tuple[str, ...]] = ("time", "lower", "upper", "reason")
    _about_limits: ClassVar[tuple[str, ...]] = ("reached",)

    time: Reals = attrs.field(converter=reals)
    lower: Reals = attrs.field(converter=reals)
    upper: Reals = attrs.field(converter=reals)
    reason: Texts = attrs.field(default=texts(""), converter=texts)
    horizon: float = math.inf
    reached: Counts | None = attrs.field(default=None, converter=optional_counts, repr=False)

    @property
    def status(self) -> "Statuses":
        """A `Status`, or an array of them for a batch."""
        if "_status" not in self.__dict__ or self.__dict__["_status"][0] is not self.time:
            open_code = np.where(np.greater_equal(self.lower, self.horizon), 2, 3)
            codes = np.where(np.isnan(self.time), open_code, np.isinf(self.time))
            self.__dict__["_status"] = self.time, _STATUSES[codes]
        return self.__dict__["_status"][1]

    @property
    def error(self) -> Reals:
        """The farthest that the true time can be from `time`; nan unless it escapes."""
        with np.errstate(invalid="ignore"):
            return reals(np.maximum(np.subtract(self.upper, self.time), np.subtract(self.time, self.lower)))

    def caveat(self) -> str | None:
        if (undecided := self._undecided()) is None:
            return None
        reason, clear = np.asarray(self.reason, dtype=object)[undecided][0], np.asarray(self.lower)[undecided].min()
        cause = f"The escape time is undecided{share_of(undecided)}: {reason or 'the solver gave up'}"
        return self._with_remedy(
            f"{cause}. There is no {'escape' if self.limits else 'pole'} before {clear:.6g}", reason
        )

    def _undecided(self) -> Any:
        """Which starts are undecided, or None if none is. Every call asks twice, so the usual answer is quick."""
        time = np.asarray(self.time)
        if not math.isnan(time.item() if time.size == 1 else time.max(initial=0.0)):
            return None
        return flags if (flags := np.isnan(time) & (self.lower < self.horizon)).any() else None

    def _open_reasons(self) -> set[str]:
        return set() if (undecided := self._undecided()) is None else set(np.asarray(self.reason, object)[undecided])

    def _headline(self) -> dict[str, Any]:
        status = self._tally() if np.ndim(self.time) else self.status
        return {"status": status} | ({"reached": self.reached} if self.limits else {})

    def _tally(self) -> str:
        counts = [(int((self.status == status).sum()), status) for status in Status]
        return ", ".join(f"{count:,} {status}" for count, status in counts if count)

    def _rows(self) -> list[tuple[str, str]]:
        if np.ndim(self.time):
            return [("status", self._tally()), *self._reached_rows(self.reached), *self._batch_rows(self.time.shape)]
        if self.status is Status.ESCAPES and math.isfinite(self.upper):
            return [
                *headline("escape time", self.time, self.error),
                ("status", self.status),
                *self._reached_rows(self.reached),
            ]
        return [("escape time", self._line(())), ("status", self.status)]

    def _line(self, at: tuple[int, ...]) -> str:
        time, lower, upper, reason = (np.asarray(getattr(self, name))[at] for name in self.per_start)
        if math.isinf(time):
            return f"inf ({reason})"
        if math.isnan(time):
            return f"none up to {self.horizon:g}" if lower >= self.horizon else f"none before {lower:.6g}; {reason}"
        if math.isinf(upper):
            return f"about {time:.6g}, and not before {lower:.6g}"
        return with_error(time, max(upper - time, time - lower))
