"""Results that hold states: trajectories and escape maps."""

from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from rdeframe.checks import Floats, Indices
from rdeframe.results.base import Explained, Limited, share_of
from rdeframe.results.escape import EscapeResult
from rdeframe.results.fields import Texts, texts
from rdeframe.results.poles import ragged
from rdeframe.results.samples import CUT_OFF

PER_TIME = ("error", "log_det", "log_det_error")  # The fields of a trajectory with one number for each time.


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class Trajectory(Explained):
    """Y along one orbit, or along each of a batch.

    Attributes:
        times: The times that were asked for, in the order given.
        states: Y at those times, with shape batch + times.shape + the shape of one start. It is nan at a
            pole and, unless poles are passed through, beyond the first.
        escape: The first escape on the way to the latest time. If no time is positive, it is that of
            the reversed equation, counted backward from zero.
        poles: The times of the poles that were met, in rising order. A batch has an array of such arrays.
        reason: Why some states or poles are missing, beyond what `escape` says, or less accurate than was asked
            for; empty if none is.
        error: At each time, a bound on the error of every entry of Y, with shape batch + times.shape. It is nan
            where Y is. None if the solver gives none, as in files of version 0.1.
        log_det: log|det U(t)|, for the U of the start's frame, which is I for a finite start. Up to the first
            pole, it is then the integral of tr(A11 + A12 Y). It is nan or None as `error` is.
        log_det_error: A bound on the error of that, which can be large where Y's is small. None if there is none.
    """

    per_start: ClassVar[tuple[str, ...]] = ("states", "escape", "poles", "reason", *PER_TIME)

    times: Floats
    states: Floats = attrs.field(repr=False)
    escape: EscapeResult
    poles: NDArray[Any] = attrs.field(converter=ragged)
    reason: Texts = attrs.field(default=texts(""), converter=texts, repr=False)
    error: Floats | None = attrs.field(default=None, repr=False)
    log_det: Floats | None = attrs.field(default=None, repr=False)
    log_det_error: Floats | None = attrs.field(default=None, repr=False)

    def caveat(self) -> str | None:
        parts = [self.escape.caveat()]
        if (incomplete := np.asarray(self.reason, dtype=object) != "").any():
            reason = np.asarray(self.reason, dtype=object)[incomplete][0]
            parts.append(
                self._with_remedy(f"The trajectory is incomplete or inexact{share_of(incomplete)}: {reason}", reason)
            )
        return " ".join(filter(None, parts)) or None

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.escape._batch

    def _open_reasons(self) -> set[str]:
        return set(self.reason) - {""}

    def _rows(self) -> list[tuple[str, str]]:
        span = f" from {self.times.min():g} to {self.times.max():g}" if self.times.size else ""
        rows = [("times", f"{self.times.size:,}{span}"), ("states", f"shape {self.states.shape}")]
        if self.error is not None and not np.isnan(self.error).all():
            rows.append(("error", f"at most {np.nanmax(self.error):.2g}"))
        if not np.ndim(self.escape.time):
            shown = ", ".join(f"{pole:.6g}" for pole in self.poles[:6]) + ", ..." * (len(self.poles) > 6)
            rows.append(("poles", shown or "none"))
        return rows


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class EscapeMap(Explained):
    """States that cover the space, each with its escape time.

    Attributes:
        states: Shape (n, d−k, k).
        times: Their escape times; inf for never, and nan for beyond the horizon or undecided.
        spacing: The farthest that any of many random states lay from the map, as a distance between
            frames [I; Y]·(I + YᵀY)^(−1/2). For small distances and k = 1, that is an angle.
        orbits: The number of orbits that were solved to label the states.
        reason: Why some times are undecided or the spacing was not reached; empty otherwise.
    """

    states: Floats = attrs.field(repr=False)
    times: Floats
    spacing: float
    orbits: int
    reason: Texts = attrs.field(default=texts(""), converter=texts)

    def caveat(self) -> str | None:
        return self._with_remedy(f"The map is incomplete: {self.reason}", self.reason) if self.reason else None

    def _open_reasons(self) -> set[str]:
        return {self.reason} if self.reason else set()

    def _rows(self) -> list[tuple[str, str]]:
        counts = (int(test(self.times).sum()) for test in (np.isfinite, np.isinf, np.isnan))
        return [
            ("states", "{:,} escape, {:,} never do, {:,} unknown".format(*counts)),
            ("orbits", f"{self.orbits:,}"),
            ("spacing", f"{self.spacing:.2g}"),
        ]


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class SamplePaths(Limited):
    """Random paths of a switched system.

    Attributes:
        times: The times that were asked for.
        states: Y at [path, time]; nan after the path's escape.
        modes: The mode at [path, time]; −1 after the escape.
        escapes: Each path's escape time; nan if it has none by the last of the times.
        lower: The time that each path is known to survive. Short of an escape and of the last time, the
            work limit cut the path off there.
        limits: Those of the question.
        reached: What ended each path, as for `EscapeResult`. None without limits.
    """

    times: Floats
    states: Floats = attrs.field(repr=False)
    modes: Indices = attrs.field(repr=False)
    escapes: Floats
    lower: Floats | None = attrs.field(default=None, repr=False)
    reached: Indices | None = attrs.field(default=None, repr=False)

    def caveat(self) -> str | None:
        if not len(ends := self._early_ends()):
            return None
        cause = (
            f"The work limit cut off {len(ends):,} of {len(self.escapes):,} paths, the first at t = {ends.min():.6g}"
        )
        return self._with_remedy(cause, CUT_OFF)

    def _early_ends(self) -> Floats:
        if self.lower is None:
            return np.empty(0)
        return self.lower[np.isnan(self.escapes) & (self.lower < self.times[-1])]

    def _open_reasons(self) -> set[str]:
        return {CUT_OFF} if len(self._early_ends()) else set()

    def _rows(self) -> list[tuple[str, str]]:
        escaped = int(np.isfinite(self.escapes).sum())
        paths = f"{len(self.escapes):,}, of which {escaped:,} escape by {self.times[-1]:g}"
        return [("paths", paths), *self._reached_rows(self.reached)]
