"""Why a polynomial does not fit the coefficients: an undeclared jump or kink, or noise in their values.

Edges are located by second differences on ever finer grids, after Pachón, Platte and Trefethen, "Piecewise-smooth
chebfuns" (2010). Noise is measured by differences of high order on a fine grid, after Moré and Wild, "Estimating
computational noise" (2011). Both only guide the fit, which is then checked as any other is.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices

Sampler: TypeAlias = Callable[[Floats], Floats]  # Times of any shape → that shape + (d, d).

# All of these are tuning.
_SMOOTH_DECLINE = 6.0  # The slope's jump, as a grid sees it, varies by a factor of 2 at a kink, and else halves.
_MAX_HALVINGS = 60
_CLEAR_JUMP = 64.0  # In errors of the fits on either side.
_NOISE_GRID = 0.382 + 1e-4 * np.arange(8)  # As shares of an interval.


def locate_edges(sample: Sampler, lows: Floats, highs: Floats, entries: Indices, time_offset: float) -> Floats:
    """In each interval, a time at which one entry of the flattened matrix jumps or has a kink; nan if it is smooth.

    On five points with the spacing h, the largest second difference is O(1) at a jump, O(h) at a kink and O(h²)
    elsewhere. Its three points are kept, and h is halved. For a broken line, the centroid of the second
    differences is the kink, and their sum over h is the slope's jump. The search ends early once both repeat.
    """

    def entry_at(times: Floats) -> Floats:
        return sample(times).reshape(*times.shape, -1)[np.arange(len(rows)), :, entries[rows]]

    rows, edges = np.arange(len(lows)), np.full(len(lows), np.nan)
    times = np.linspace(lows, highs, 5, axis=1)
    values, strongest, previous = entry_at(times), np.zeros(len(rows)), np.full((len(rows), 2), np.inf)
    for _ in range(_MAX_HALVINGS):
        spacing, differences = (times[:, 4] - times[:, 0]) / 4, np.diff(values, 2)
        bends, slope_jump = np.abs(differences), differences.sum(axis=1) / spacing
        kink, resolution = bends.max(axis=1) / spacing, np.spacing(times[:, 4] + time_offset)
        centroid = times[:, 1] + spacing * (bends[:, 1] + 2 * bends[:, 2]) / bends.sum(axis=1)
        strongest = np.maximum(strongest, kink)
        is_edge = _SMOOTH_DECLINE * kink > strongest
        slack = np.maximum(resolution, EPS * np.abs(values).max(axis=1) / kink)
        has_settled = (np.abs(centroid - previous[:, 0]) <= 2 * slack) & (
            np.abs(slope_jump - previous[:, 1]) < kink / 8
        )
        is_found = is_edge & (has_settled | (spacing <= resolution))
        edges[rows[is_found]] = centroid[is_found]
        if not (going := np.flatnonzero(is_edge & ~is_found)).size:
            break
        kept = going[:, None], bends[going].argmax(axis=1)[:, None] + [0, 0, 1, 1, 2]
        rows, strongest, previous = rows[going], strongest[going], np.column_stack([centroid, slope_jump])[going]
        times, values = times[kept], values[kept]
        times[:, 1::2] = (times[:, :-1:2] + times[:, 2::2]) / 2
        values[:, 1::2] = entry_at(times[:, 1::2])
    return edges


def jumps_between(values: Floats, errors: Floats) -> Flags:
    """Whether A jumps from each panel to the next, from its values at [panel, left or right end] and their errors."""
    is_apart = np.abs(values[1:, 0] - values[:-1, 1]) > _CLEAR_JUMP * (errors[1:] + errors[:-1])
    return np.asarray(is_apart.any(axis=(1, 2)))


def noise_levels(sample: Sampler, starts: Floats, lengths: Floats) -> Floats:
    """About the standard deviation of each entry's noise in each interval. A fourth difference has √70 times that."""
    values = sample(starts[:, None] + lengths[:, None] * _NOISE_GRID)
    return np.abs(np.diff(values, 4, axis=1)).max(axis=1) / np.sqrt(70)
