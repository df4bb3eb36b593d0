"""The earliest escape of a switched system, over all the switching that it allows."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from rdeframe.results.base import Limited
from rdeframe.results.digits import headline
from rdeframe.results.estimates import _Estimate
from rdeframe.results.fields import Counts, Reals, Texts, Truths, optional_counts, reals, texts, truths

_STAYS_SHOWN = 8


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class EarliestResult(_Estimate, Limited):
    """How soon an escape is possible. The truth lies between `lower` and `time`.

    Attributes:
        time: When `schedule` escapes; inf if no switching can, and nan if no escape is known by the horizon.
        lower: No switching escapes before this time.
        converged: Whether the two agree to the tolerance, or `lower` has reached the horizon.
        schedule: A list of (mode, duration), which begins in a starting mode and ends with the escape. A stay of
            length zero stands for one that is as short as you like. A batch has an array of such lists.
        reason: Why it has not converged, or the argument for inf.
        horizon: How far the caller asked to look; inf for no limit.
        limits: Those of the question.
        reached: What ends the schedule, as in `EscapeResult`.
    """

    per_start: ClassVar[tuple[str, ...]] = ("time", "lower", "converged", "schedule", "reason")
    _about_limits: ClassVar[tuple[str, ...]] = ("reached",)
    _subject: ClassVar[str] = "The earliest escape"

    time: Reals = attrs.field(converter=reals)
    lower: Reals = attrs.field(converter=reals)
    converged: Truths = attrs.field(converter=truths, repr=False)
    schedule: Any = attrs.field(repr=False)
    reason: Texts = attrs.field(default=texts(""), converter=texts)
    horizon: float = math.inf
    reached: Counts | None = attrs.field(default=None, converter=optional_counts, repr=False)

    def __attrs_post_init__(self) -> None:
        """Solvers and files may nest the schedules in lists or in arrays."""
        schedules = np.empty(np.shape(self.time), dtype=object)
        for at in np.ndindex(schedules.shape):
            stays = self.schedule
            for index in at:
                stays = stays[index]
            schedules[at] = [(int(mode), float(duration)) for mode, duration in stays]
        self.__dict__["schedule"] = schedules[()]

    @property
    def error(self) -> Reals:
        """How much earlier than `time` the truth can be; nan unless that is finite."""
        with np.errstate(invalid="ignore"):
            return reals(np.subtract(self.time, self.lower))

    def _rows(self) -> list[tuple[str, str]]:
        if np.ndim(self.time):
            return [*self._batch_rows(self.time.shape), *self._reached_rows(self.reached), *self._verdict()]
        rows = [("earliest escape", self._line(()))]
        if math.isfinite(self.time):
            if self.error < 1e-6 * self.time:
                rows = headline("earliest escape", self.time, self.error)
            stays = [f"mode {mode} for {duration:.5g}" for mode, duration in self.schedule[:_STAYS_SHOWN]]
            more = f", ... ({len(self.schedule):,} stays)" * (len(self.schedule) > _STAYS_SHOWN)
            rows += [("schedule", ", ".join(stays) + more), *self._reached_rows(self.reached)]
        return rows + self._verdict()

    def _line(self, at: tuple[int, ...]) -> str:
        time, lower = np.asarray(self.time)[at], np.asarray(self.lower)[at]
        if math.isnan(time):
            return f"none up to {self.horizon:g}" if lower >= self.horizon else f"none before {lower:.6g}"
        return "inf" if math.isinf(time) else f"{time:.6g}, and none before {lower:.6g}"
