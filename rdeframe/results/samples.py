"""Sampled escape times, and what they say of the distribution."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from rdeframe.checks import Floats, Indices, real_array
from rdeframe.errors import InputError
from rdeframe.results.base import Limited
from rdeframe.results.digits import with_error
from rdeframe.results.fields import Reals, reals
from rdeframe.results.reasons import Reason

Z95 = 1.959963984540054
CUT_OFF = Reason("the work limit cut paths off", "cut-off")  # The reason for which a sampler is asked its remedy.


def proportion_interval(fewest: ArrayLike, most: ArrayLike, count: int) -> tuple[Floats, Floats]:
    """The 95 % Clopper–Pearson interval for a proportion whose tally lies from `fewest` to `most`."""
    fewest, most = np.asarray(fewest), np.asarray(most)
    low = betaincinv(np.maximum(fewest, 1), count - fewest + 1, 0.025)
    high = betaincinv(most + 1, np.maximum(count - most, 1), 0.975)
    return np.where(fewest == 0, 0.0, low), np.where(most == count, 1.0, high)


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class Samples(Limited):
    """Escape times of independent paths, which run along the last axis.

    No path is dropped. A statistic that a cut-off path could change is nan, and its interval spans
    every fate that such paths could have. Intervals and errors are at 95 % confidence.

    Attributes:
        times: Each path's escape time; inf if it is shown never to escape, and nan if it was cut off.
        lower: The time that each path is known to survive.
        horizon: Where paths were cut off; inf for no limit.
        limits: Those of the question.
        reached: What ended each path, as for `EscapeResult`. None without limits.
    """

    per_start: ClassVar[tuple[str, ...]] = ("times", "lower")
    _about_limits: ClassVar[tuple[str, ...]] = ("reached",)

    times: Floats
    lower: Floats = attrs.field(repr=False)
    horizon: float = math.inf
    reached: Indices | None = attrs.field(default=None, repr=False)

    @property
    def mean(self) -> Reals:
        """The mean; inf if a path never escapes, else nan if one was cut off."""
        return self._unless_endless(lambda times: times.mean(axis=-1))

    @property
    def error(self) -> Reals:
        """The error of `mean`."""
        return reals(Z95 * self.std / math.sqrt(self.times.shape[-1]))

    @property
    def std(self) -> Reals:
        """The standard deviation, with inf and nan as for `mean`."""
        count = self.times.shape[-1]
        correction = count / (count - 1) if count > 1 else math.nan
        return self._unless_endless(lambda times: np.sqrt(times.var(axis=-1) * correction))

    @property
    def std_error(self) -> Reals:
        """The error of `std`."""

        def half_width(times: Floats) -> Floats:
            squares = (times - times.mean(axis=-1, keepdims=True)) ** 2
            return Z95 / 2 * squares.std(axis=-1) / np.sqrt(squares.sum(axis=-1) + 1e-300)

        return self._unless_endless(half_width)

    def survival(self, t: ArrayLike) -> Reals:
        """P(escape time > t), with shape batch + t.shape."""
        fewest, most = self._survivors(t)
        return _plain(np.where(fewest == most, most / self.times.shape[-1], np.nan))

    def survival_interval(self, t: ArrayLike) -> tuple[Reals, Reals]:
        """The lower and upper confidence limits of `survival`."""
        low, high = proportion_interval(*self._survivors(t), self.times.shape[-1])
        return _plain(low), _plain(high)

    def quantile(self, q: ArrayLike) -> Reals:
        """The time by which a share q of the paths has escaped, with shape batch + q.shape."""
        ranks = np.maximum(np.ceil(_shares(q) * self.times.shape[-1] * (1 - 1e-15)), 1).astype(int) - 1
        earliest, latest = (bound[..., ranks] for bound in self._sorted_bounds())
        return _plain(np.where(earliest == latest, latest, np.nan))

    def quantile_interval(self, q: ArrayLike) -> tuple[Reals, Reals]:
        """The lower and upper confidence limits of `quantile`, from order statistics."""
        from scipy.stats import binom  # Slow to import.

        count = self.times.shape[-1]
        first, last = (binom.ppf(level, count, _shares(q)).astype(int) for level in (0.025, 0.975))
        earliest, latest = self._sorted_bounds()
        low = np.where(first > 0, earliest[..., np.maximum(first - 1, 0)], 0.0)
        return _plain(low), _plain(np.where(last < count, latest[..., np.minimum(last, count - 1)], np.inf))

    def caveat(self) -> str | None:
        if not (lost := self._lost()):
            return None
        cause = f"The work limit cut off {lost:,} of {self.times.size:,} paths; their times are nan"
        return self._with_remedy(cause, CUT_OFF)

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.times.shape[:-1]

    def _lost(self) -> int:
        if not math.isnan(self.times.max(initial=0.0)):
            return 0
        return int(np.count_nonzero(np.isnan(self.times) & (self.lower < self.horizon)))

    def _open_reasons(self) -> set[str]:
        return {CUT_OFF} if self._lost() else set()

    def _headline(self) -> dict[str, Any]:
        return {"paths": self._fates()}

    def _fates(self) -> str:
        fates = {"escape": np.isfinite, "never escape": np.isinf, "cut off": np.isnan}
        return ", ".join(f"{count:,} {fate}" for fate, test in fates.items() if (count := test(self.times).sum()))

    def _sorted_bounds(self) -> tuple[Floats, Floats]:
        """The times in order, if cut-off paths escape at once and if they never do."""
        cut = np.isnan(self.times)
        earliest = np.sort(np.where(cut, np.nextafter(self.lower, np.inf), self.times))
        return earliest, np.sort(np.where(cut, np.inf, self.times)) if cut.any() else earliest

    def _survivors(self, t: ArrayLike) -> tuple[Any, Any]:
        moments = np.minimum(real_array(t, "t", allow_inf=True), np.finfo(float).max)
        fewest, most = (
            self.times.shape[-1] - np.apply_along_axis(np.searchsorted, -1, bound, moments, side="right")
            for bound in self._sorted_bounds()
        )
        return fewest, most

    def _unless_endless(self, statistic: Any) -> Any:
        with np.errstate(invalid="ignore"):
            return _plain(np.where(np.isinf(self.times).any(axis=-1), np.inf, statistic(self.times)))

    def _rows(self) -> list[tuple[str, str]]:
        means = self._batch_rows(self.times.shape[:-1]) if self.times.ndim > 1 else [("mean", self._line(()))]
        return [("paths", self._fates()), *self._reached_rows(self.reached), *means]

    def _line(self, at: tuple[int, ...]) -> str:
        row = self._with(times=self.times[at])
        return "unknown" if math.isnan(row.mean) else with_error(row.mean, row.error)


def _shares(q: ArrayLike) -> Floats:
    shares = real_array(q, "q")
    if ((shares < 0) | (shares > 1)).any():
        raise InputError(f"q must lie from 0 to 1, got {shares}. Write the median as 0.5.")
    return shares


def _plain(array: Floats) -> Any:
    return array if array.ndim else float(array)
