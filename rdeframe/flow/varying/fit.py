"""Chebyshev interpolation of A(t) on many intervals at once, with an estimate of each entry's error.

The degree is doubled, on nested points, until the last coefficients are negligible (Trefethen, "Approximation
Theory and Approximation Practice", 2013). With `tail` the largest of those, an entry is resolved if

- tail is at the level of rounding, of the values or of the times; or of the noise that the function shows; or
- its error moves the balanced flow by at most the tolerance over the interval, and is small for that entry.

The error is an estimate. It assumes that the function does nothing between the samples that they do not show.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgebal

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow.varying.edges import locate_edges, noise_levels
from rdeframe.flow.varying.grids import combined, nodes, to_series
from rdeframe.systems import TimeVaryingSystem

# The error model.
INSET = 4  # In ulps: the ends are sampled this far inside, and a jump may lie that far from its breakpoint.
_ROUNDING = 2 * EPS  # Of a sample, relative to the entry's largest value on the interval.
_TAIL_FACTORS = 4, 32  # error/tail, for a series that falls quickly and for one that does not.
_FALLS_QUICKLY = 1e-7  # The relative tail that tells those two apart.
# Tuning.
MAX_DEGREE = 32
_TAIL_TERMS = {4: 2, 8: 3, 16: 4, 32: 4}  # For each degree that is tried.
_ENTRY_RTOL = 1e-11  # A small error for an entry, relative to its largest value so far.
_SHORT = 1 / 64  # The share of a first interval below which only the tolerance counts.
_MOST_NOISE = 1e-5  # Relative. A larger tail is not taken for noise.
_UNIT_LOAD = 0.1  # Entries with a smaller integral over a first interval do not set the units.


class Fits(NamedTuple):
    """Interpolants of one degree, with a row for each interval.

    Attributes:
        rows: The intervals' places in the list that was given.
        values: A at the nodes.
        series: Its Chebyshev coefficients, with those at the level of rounding set to zero.
        error: Of each entry.
        axes: Units of the d coordinates in which A is balanced.
        load: length·‖A − cI‖∞ in those units, for the largest values of the entries.
        excess: For each entry, zero if it is resolved, and else a measure of its error.
    """

    rows: Indices
    values: Floats
    series: Floats
    error: Floats
    axes: Floats
    load: Floats
    excess: Floats


def shifts(diagonals: Floats) -> Floats:
    """For diagonals at [interval, term or node, i]: a smooth c(t) near their median, for the shift A − cI.

    The median itself has kinks, so each interval keeps to the two entries that are in the middle at its first term.
    """
    order, ranks, rows = diagonals.shape[2], diagonals[:, 0].argsort(axis=1), np.arange(len(diagonals))
    return diagonals[rows, :, ranks[:, order // 2]] / 2 + diagonals[rows, :, ranks[:, (order - 1) // 2]] / 2


class Fitter:
    """Samples one system.

    Attributes:
        calls: The number of times at which it was evaluated.
    """

    def __init__(self, system: TimeVaryingSystem, tolerance: float) -> None:
        self.system, self.tolerance, self.calls = system, tolerance, 0
        self._largest = np.zeros((sum(system.state_shape),) * 2)

    def sample(self, times: Floats) -> Floats:
        """A at times of any shape."""
        self.calls += times.size
        return self.system.matrices(times.ravel()).reshape(*times.shape, *self._largest.shape)

    def resolution(self, times: Floats) -> Floats:
        """The spacing of the times that the coefficients can tell apart."""
        return np.spacing(times + self.system._time_offset)

    def fits(self, intervals: Floats) -> Iterator[Fits]:
        """For a table of `Interval`s, each once: resolved, or else at the highest degree. Short ones start low."""
        shares = (intervals[:, 1] - intervals[:, 0]) / intervals[:, 2]
        first_degrees = np.select([shares < 0.15, shares < 0.3, shares < 0.55], [4, 8, 16], MAX_DEGREE)
        for degree in sorted(set(first_degrees.tolist())):
            rows = np.flatnonzero(first_degrees == degree)
            yield from self._doubling(intervals, rows, self.sample(self._times(intervals[rows], nodes(degree))))

    def edges(self, intervals: Floats, fits: Fits) -> Floats:
        """For fits that failed: a time of a jump or a kink in each, or nan. The search starts where they ring most."""
        entries, rows = fits.excess.reshape(len(intervals), -1).argmax(axis=1), np.arange(len(intervals))
        upper_half = fits.series.reshape(*fits.series.shape[:2], -1)[rows, MAX_DEGREE // 2 :, entries]
        ringing = np.abs(upper_half @ to_series(MAX_DEGREE)[MAX_DEGREE // 2 :])
        around = np.clip(ringing.argmax(axis=1)[:, None] + [-2, 2], 0, MAX_DEGREE)
        lows, highs = self._times(intervals, nodes(MAX_DEGREE)[around]).T
        return locate_edges(self.sample, lows, highs, entries, self.system._time_offset)

    def _times(self, intervals: Floats, x: Floats) -> Floats:
        starts, ends = intervals[:, :1], intervals[:, 1:2]
        inset = np.minimum(INSET * self.resolution(ends), (ends - starts) / 2)
        return np.clip(starts + (ends - starts) * ((x + 1) / 2), starts + inset, ends - inset)

    def _doubling(self, intervals: Floats, rows: Indices, values: Floats) -> Iterator[Fits]:
        while True:
            fits, degree = self._fit(intervals[rows], rows, values), values.shape[1] - 1
            failed = fits.excess.max(axis=(1, 2)) > 0
            if degree == MAX_DEGREE or not failed.any():
                yield fits
                return
            yield taken(fits, ~failed)
            rows, known = rows[failed], values[failed]
            values = np.empty((len(rows), 2 * degree + 1, *self._largest.shape))
            values[:, ::2], values[:, 1::2] = known, self.sample(self._times(intervals[rows], nodes(2 * degree)[1::2]))

    def _fit(self, intervals: Floats, rows: Indices, values: Floats) -> Fits:
        starts, ends, scales = intervals.T[:3]
        degree, lengths = values.shape[1] - 1, (ends - starts)[:, None, None]
        series = combined(to_series(degree), values - values[:, :1])  # So that a constant is exact.
        series[:, 0] += values[:, 0]
        terms, sizes = np.abs(series), np.abs(values).max(axis=1)
        tails = terms[:, -_TAIL_TERMS[degree] :].max(axis=1)
        slopes = combined(np.arange(degree + 1.0)[None], terms)[:, 0] / lengths
        rounding = _ROUNDING * sizes + 2 * slopes * self.resolution(ends)[:, None, None]
        is_quick = tails <= np.maximum(_FALLS_QUICKLY * sizes, 2 * rounding)
        errors = np.where(is_quick, *_TAIL_FACTORS) * tails

        axes, balanced = _balanced(values, sizes, scales)
        effects = errors * lengths * (axes[:, None] / axes[:, :, None])
        is_harmless = effects <= self.tolerance
        is_small = (tails <= _ENTRY_RTOL * np.maximum(sizes, self._largest)) | (
            lengths < _SHORT * scales[:, None, None]
        )
        failed = (tails > 2 * rounding) & ~(is_harmless & is_small)
        if degree == MAX_DEGREE and failed.any():
            may_be_noise = ~failed | is_harmless | (tails <= _MOST_NOISE * sizes)
            if (asked := failed.any(axis=(1, 2)) & may_be_noise.all(axis=(1, 2))).any():
                is_noise = failed[asked] & (
                    tails[asked] <= noise_levels(self.sample, starts[asked], lengths[asked, 0, 0])
                )
                errors[asked] = np.where(is_noise, _TAIL_FACTORS[1] / 2 * tails[asked], errors[asked])
                failed[asked] &= ~is_noise
        if (resolved := ~failed.any(axis=(1, 2))).any():
            self._largest = np.maximum(self._largest, sizes[resolved].max(axis=0))

        # A low degree makes every later step cheaper, so the trailing terms that are only rounding go into the error.
        remainders = terms[:, ::-1].cumsum(axis=1)[:, ::-1]
        is_dropped = (remainders <= 2 * rounding[:, None]) & resolved[:, None, None, None]
        is_dropped[:, 0] = False
        series[is_dropped] = 0.0
        errors = np.maximum(errors, (remainders * is_dropped).max(axis=1)) + rounding
        load = balanced.sum(axis=2).max(axis=1) * lengths[:, 0, 0]
        return Fits(rows, values, series, errors, axes, load, np.where(failed, effects + 1e-300, 0.0))


def taken(fits: Fits, chosen: Flags) -> Fits:
    """Some of the rows."""
    return Fits._make(column[chosen] for column in fits)


def _balanced(values: Floats, sizes: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """Powers of two D for each interval, and the largest entries of D⁻¹(A − cI)D."""
    diagonals, along, sizes = values.diagonal(axis1=2, axis2=3), np.arange(sizes.shape[1]), sizes.copy()
    middle = shifts(np.concatenate([diagonals.mean(axis=1, keepdims=True), diagonals], axis=1))[:, 1:, None]
    sizes[:, along, along] = np.abs(diagonals - middle).max(axis=1)
    padded = sizes + np.eye(len(along)) * (_UNIT_LOAD / scales)[:, None, None]
    axes = np.array([dgebal(size, scale=1, permute=0)[3] for size in np.minimum(padded, 1e300)])
    return axes, sizes * (axes[:, None] / axes[:, :, None])
