"""A(t) as a chain of polynomials, one on each panel of time.

This is the only place where the user's function is called. The panels are made from left to right and only as they
are needed, so an error that the function raises beyond a pole is never seen.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from rdeframe.checks import Flags, Floats
from rdeframe.errors import InputError
from rdeframe.flow.varying.edges import jumps_between
from rdeframe.flow.varying.fit import INSET, MAX_DEGREE, Fits, Fitter, taken
from rdeframe.flow.varying.intervals import Interval
from rdeframe.systems import TimeVaryingSystem
from rdeframe.systems.time_varying import UNDEFINED

# All of these are tuning, but for the one that says otherwise.
SAMPLES_PER_PIECE = 4  # In the count of work.
STIFF_LOAD = 512.0  # A panel's length·‖A‖ above which implicit steps are tried.
_MIN_PANELS = 16  # Over a finite horizon. Samples are then at most 1/250 of it apart.
_GROWTH = 0.25  # Beyond t = 4, a first interval is at most this share of the time so far.
_LOOK_AHEAD = 4.0  # While a pole may end the run, one batch reaches at most this multiple of the time so far.
_MOST_PANELS, _MOST_ENTRIES = 256, 2**20  # In one batch.
_MOST_REFINED = 64  # The intervals that are refined in one round.
_CALLS_AHEAD = 4000  # After so many samples, the finished panels are handed on…
_FEWEST_AHEAD = 8  # …if there are enough to have shown pulses that the first of them missed.
_STIFF_RATIO, _STIFF_RANGE = 8.0, 1e3  # On a stiff panel, the most end/start, and the most variation of ‖A‖.
_SLIVER = 4 * INSET  # In ulps: an interval that is not cut any more.
_SINGULAR_RATIO = 2.5  # Of the lengths of neighbouring parts, toward a singular start.
_SINGULAR_STRIDE, _MOST_SINGULAR_PARTS = 16, 200
_SINGULAR_LOAD = 1e-3  # An unresolved panel with a larger length·‖A‖ holds a singularity.
_SAMPLE_GAP = 1 / 18  # Proof: no two samples are further apart than this share of an interval's scale.
_MOST_DENSITY = 32  # The factor by which undeclared jumps that lie close together may shorten that scale.
_ONE_JUMP, _MOST_SLIVERS = 1e-9, 8  # Panels below this share of the time so far only close in on a jump; so many may.
_MAX_RETREATS = 30  # Halvings toward a time at which the function raises an error.
_SHORTEST, _LAST_TIME = 1e-290, 1e300

_Panel: TypeAlias = tuple[Interval, Fits, int]  # A fitted interval, with its place in some `Fits`.


class SingularStartError(InputError):
    """No orbit can be followed from the start."""

    def __str__(self) -> str:
        return (
            "The coefficients are singular at the start. Start a little later, with t0= and the y0 that a series "
            "solution has there; the manual's page on varying coefficients has a recipe."
        )


class Panels(NamedTuple):
    """Consecutive panels, along the first axis of each field. The matrices are in the user's units.

    Attributes:
        series: The Chebyshev coefficients of A, with shape (n, terms, d, d).
        error: An estimate of its error, entry by entry.
        axes: The units of the d coordinates in which A is balanced.
        load: length·‖A − cI‖∞ in those units.
        impulse: A bound on ∫|error| dt around the start, from a jump whose time is known only to a few ulps.
        is_resolved: False for a few ulps on which no polynomial fits.
    """

    start: Floats
    end: Floats
    series: Floats
    error: Floats
    axes: Floats
    load: Floats
    impulse: Floats
    is_resolved: Flags

    def is_singular(self) -> Flags:
        """Whether each is unresolved, and A so large on it that this matters."""
        return ~self.is_resolved & ~(self.load < _SINGULAR_LOAD)


class Partition:
    """Iterates over batches of `Panels` that cover [0, horizon].

    Args:
        tolerance: How far the error of the fit may move the flow over one panel.
        may_stop: Whether a pole may end the run, so that looking far ahead is a waste.
        stretch: Below one, it shortens the first intervals.
    """

    def __init__(
        self, system: TimeVaryingSystem, horizon: float, tolerance: float, may_stop: bool, stretch: float = 1.0
    ) -> None:
        self.fitter, self.horizon, self.may_stop, self.stretch = Fitter(system, tolerance), horizon, may_stop, stretch
        self._most = max(min(_MOST_PANELS, _MOST_ENTRIES // ((MAX_DEGREE + 1) * sum(system.state_shape) ** 2)), 1)
        self._last_matrix: Floats | None = None
        self._narrowest = math.inf  # The least time between two undeclared jumps so far.

    def __iter__(self) -> Iterator[Panels]:
        batch: list[Interval] = []
        for interval in self._first_intervals():
            is_far = self.may_stop and batch and interval.start >= _LOOK_AHEAD * max(batch[0].start, batch[0].scale)
            if is_far or len(batch) == self._most:
                yield from self._refined(batch)
                batch = []
            batch.append(interval)
        yield from self._refined(batch)

    def _first_intervals(self) -> Iterator[Interval]:
        now = 0.0
        for stop in (*(t for t in self.fitter.system.breakpoints if _SHORTEST < t < self.horizon), self.horizon):
            while now < min(stop, _LAST_TIME):
                scale = self._first_scale(now)
                end = stop if now + 1.05 * scale >= stop else now + scale
                yield Interval(now, end, scale)
                now = end

    def _first_scale(self, now: float) -> float:
        return self.stretch * min(self.horizon / _MIN_PANELS or self.horizon, max(1.0, _GROWTH * now))

    def _refined(self, waiting: list[Interval]) -> Iterator[Panels]:
        """Fit the intervals, and cut those that fail, from the left."""
        done: list[_Panel] = []
        size, retreats, handed_on = len(waiting), 0, self.fitter.calls
        while waiting:
            try:
                with np.errstate(all="ignore"):
                    fitted, parts = self._attempt(waiting[:size])
            except SingularStartError:
                raise
            except Exception:  # The orbit may end before it gets there.
                if (retreats := retreats + 1) > _MAX_RETREATS:
                    raise
                fitted, parts = [], waiting[:size] if size > 1 else waiting[0].cut(0.5)
            done, waiting = done + fitted, parts + waiting[size:]
            size = 1 if retreats else min(self._most, _MOST_REFINED)
            if retreats or not waiting or self.fitter.calls - handed_on > _CALLS_AHEAD:
                done.sort(key=lambda panel: panel[0].start)
                done, again = self._dense_enough(done)
                waiting = sorted(waiting + again)
                count = sum(panel[0].end <= waiting[0].start for panel in done) if waiting else len(done)
                if waiting and not retreats and count < _FEWEST_AHEAD:
                    continue
                for first in range(0, count, self._most):
                    yield self._joined(done[first : min(first + self._most, count)])
                    handed_on = self.fitter.calls
                done = done[count:]

    def _attempt(self, intervals: list[Interval]) -> tuple[list[_Panel], list[Interval]]:
        """Those that fit, and the parts of the others, in order."""
        table, fitted, parts = np.array(intervals), [], []
        is_sliver = table[:, 1] - table[:, 0] <= np.maximum(_SLIVER * self.fitter.resolution(table[:, 1]), _SHORTEST)
        for fits in self.fitter.fits(table):
            failed = fits.excess.any(axis=(1, 2)) & ~is_sliver[fits.rows]
            edges = np.full(len(failed), np.nan)
            if (searched := failed & (table[fits.rows, 3] > 0)).any():
                edges[searched] = self.fitter.edges(table[fits.rows[searched]], taken(fits, searched))
            is_stiff = (fits.load > STIFF_LOAD) & ~is_sliver[fits.rows]
            for place, row in enumerate(fits.rows.tolist()):
                if failed[place] and intervals[row].is_closing_on_start():
                    parts += self._toward_start(intervals[row])
                elif failed[place]:
                    parts += intervals[row].cut_at_edge(float(edges[place]))
                elif is_stiff[place] and (graded := _graded(intervals[row], fits, place)):
                    parts += graded
                else:
                    fitted.append((intervals[row], fits, place))
        return fitted, sorted(parts)

    def _dense_enough(self, panels: list[_Panel]) -> tuple[list[_Panel], list[Interval]]:
        """Those whose samples would have shown the narrowest pulse that was found, and the parts of the others."""
        self._narrowest = min(self._narrowest, self._least_time_between_jumps(panels))
        kept, again = [], []
        for panel in panels:
            interval, degree = panel[0], panel[1].values.shape[1] - 1
            length = interval.end - interval.start
            scale = max(self._narrowest / _SAMPLE_GAP, self._first_scale(interval.start) / _MOST_DENSITY)
            if interval.scale <= scale or length * math.sin(math.pi / degree) / 2 < _SAMPLE_GAP * scale:
                kept.append(panel)
            else:
                count = math.ceil(length / scale)
                again += interval._replace(scale=scale).cut(*(part / count for part in range(1, count)))
        return kept, again

    def _least_time_between_jumps(self, panels: list[_Panel]) -> float:
        """Of those that are not declared."""
        panels = [panel for panel in panels if panel[0].start < (1 - _ONE_JUMP) * panel[0].end]
        starts, ends = np.reshape([interval[:2] for interval, _, _ in panels], (-1, 2)).T
        declared = np.searchsorted(self.fitter.system.breakpoints, [ends[:-1] * (1 - _ONE_JUMP), starts[1:]], "right")
        is_cut = (starts[1:] * (1 - _MOST_SLIVERS * _ONE_JUMP) <= ends[:-1]) & (declared[0] == declared[1])
        if is_cut.sum() < 2:
            return math.inf
        values = np.array([fits.values[place, :: fits.values.shape[1] - 1] for _, fits, place in panels])
        times = starts[1:][is_cut & jumps_between(values, np.array([fits.error[place] for _, fits, place in panels]))]
        return float(np.diff(times).min(initial=math.inf))

    def _toward_start(self, interval: Interval) -> list[Interval]:
        """Parts that shrink toward a singularity at the start, down to one on which it no longer matters."""
        with suppress(*UNDEFINED):
            for count in range(_SINGULAR_STRIDE, _MOST_SINGULAR_PARTS, _SINGULAR_STRIDE):
                parts = interval.cut(*(_SINGULAR_RATIO**-power for power in range(1, count)))
                if parts[0].end <= _SLIVER * self.fitter.resolution(np.zeros(1))[0]:
                    return parts
                if not any(fits.excess.any() for fits in self.fitter.fits(np.array(parts[:1]))):
                    return parts
        raise SingularStartError

    def _joined(self, panels: list[_Panel]) -> Panels:
        starts, ends = np.array([interval[:2] for interval, _, _ in panels]).T
        shape = panels[0][1].error.shape[1:]
        series = np.zeros((len(panels), max(fits.series.shape[1] for _, fits, _ in panels), *shape))
        errors, axes = np.empty((len(panels), *shape)), np.empty((len(panels), shape[0]))
        loads, is_resolved = np.empty(len(panels)), np.empty(len(panels), dtype=bool)
        sources: dict[int, tuple[Fits, list[int], list[int]]] = {}
        for row, (_, fits, place) in enumerate(panels):
            _, rows, places = sources.setdefault(id(fits), (fits, [], []))
            rows.append(row)
            places.append(place)
        for fits, rows, places in sources.values():
            series[rows, : fits.series.shape[1]], errors[rows] = fits.series[places], fits.error[places]
            axes[rows], loads[rows] = fits.axes[places], fits.load[places]
            is_resolved[rows] = ~fits.excess[places].any(axis=(1, 2))
        series = series[:, : np.flatnonzero(series.any(axis=(0, 2, 3))).max(initial=0) + 1]
        even, odd = series[:, ::2].sum(axis=1), series[:, 1::2].sum(axis=1)
        before = np.roll(even + odd, 1, axis=0)
        before[0], self._last_matrix = (
            (even - odd)[0] if self._last_matrix is None else self._last_matrix,
            before[0].copy(),
        )
        impulses = np.abs(even - odd - before) * (INSET * self.fitter.resolution(ends))[:, None, None]
        return Panels(starts, ends, series, errors, axes, loads, impulses, is_resolved)


def _graded(interval: Interval, fits: Fits, place: int) -> list[Interval]:
    """Parts of a stiff interval on which the fit's error, which follows the largest values, would swamp small ones."""
    start, end = interval[:2]
    if end > _STIFF_RATIO * start * 1.01:
        count = math.log(end / start if start else min(2 * fits.load[place] / STIFF_LOAD, 1e16), _STIFF_RATIO)
        return interval.cut_at(*(end / _STIFF_RATIO**power for power in range(1, math.ceil(count) + (not start))))
    norms = (np.abs(fits.values[place]) * (fits.axes[place] / fits.axes[place, :, None])).max(axis=(1, 2))
    return interval.cut(0.5) if norms.max() > _STIFF_RANGE * norms.min() else []
