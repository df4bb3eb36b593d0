"""The sizes of a plant's matrices over a horizon, and the largest ‖D(t)‖ with its error.

For a varying plant they come from the same polynomials that the solver would fit, which heed the breakpoints. The
norm is convex, so between two times h apart, ‖D‖ ≤ the larger of its two values + h²·max‖D''‖/8. Intervals on which
that exceeds the largest value so far are halved.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev

from rdeframe.checks import EPS, Floats
from rdeframe.flow.varying.grids import basis, combined
from rdeframe.flow.varying.panels import Partition
from rdeframe.models.coefficients import Timing
from rdeframe.models.time_to_go import TimeToGo

Plant: TypeAlias = Callable[[Any], tuple[Floats, Floats, Floats, Floats]]  # Times → A, B, C and D.

# All of these are tuning.
_TOLERANCE = 1e-20  # So small that each entry is fitted to its own rounding.
_SHORT, _ROUGH = 1e-11, 1e-6  # Relative: the length of a panel around a jump, and its fit's error.
_MOST_SAMPLES = 2_000_000
_MOST_INTERVALS, _MAX_HALVINGS = 2**14, 40


class PlantBounds(NamedTuple):
    """What samples show of a plant.

    Attributes:
        sizes: About the largest ‖A‖, ‖B‖ and ‖C‖.
        least: The largest ‖D(t)‖ is at least this,
        most: and at most this.
        cuts: Times between which polynomials fit, so that later runs need not search for edges again.
        is_complete: False if the matrices were singular, or too rough for the limit on samples.
    """

    sizes: Floats
    least: float
    most: float
    cuts: Floats = np.empty(0)
    is_complete: bool = True


def plant_bounds(plant: Plant, timed: Timing) -> PlantBounds:
    """The bounds over the horizon."""
    assert timed.horizon is not None
    parts = plant(timed.horizon / 2)
    *sizes, through = (float(np.linalg.norm(part, 2)) for part in parts)
    if not timed.varies:
        return PlantBounds(np.array(sizes), through, through)
    (outputs, order), inputs = parts[2].shape, parts[1].shape[1]
    whole = order + max(inputs, outputs)
    system = TimeToGo(partial(_joined, plant, whole), (whole - 1, 1), timed.horizon, timed.breakpoints)
    partition, found = (
        Partition(system, timed.horizon, _TOLERANCE, may_stop=False),
        PlantBounds(np.array(sizes), 0.0, 0.0),
    )
    for panels in partition:
        bounds = np.abs(panels.series).sum(axis=1).max(axis=0)
        blocks = bounds[:order, :order], bounds[:order, order:], bounds[order:, :order]
        found = found._replace(sizes=np.maximum(found.sizes, [np.linalg.norm(block, 2) for block in blocks]))
        # Where a jump is left inside a panel of a few ulps, the neighbours hold its two sides.
        is_short = panels.end - panels.start < _SHORT * timed.horizon
        kept = ~(
            is_short & (panels.error > _ROUGH * np.abs(panels.series).sum(axis=1))[:, order:, order:].any(axis=(1, 2))
        )
        found = found._replace(cuts=np.append(found.cuts, timed.horizon - panels.start))
        least, most = _largest_norm(
            panels.series[kept, :, order:, order:], panels.error[kept, order:, order:], found.least
        )
        found = found._replace(least=least, most=max(found.most, most))
        if partition.fitter.calls > _MOST_SAMPLES or panels.is_singular().any():
            return found._replace(is_complete=False)
    return found if callable(timed.matrices["D"]) else found._replace(least=through, most=through)


def _joined(plant: Plant, whole: int, times: Floats) -> Floats:
    """[[A, B], [C, D]], made square with zeros."""
    a, b, c, d = plant(times)
    order, (outputs, inputs) = a.shape[-1], d.shape[-2:]
    matrices, rows, columns = (
        np.zeros((len(times), whole, whole)),
        slice(order, order + outputs),
        slice(order, order + inputs),
    )
    matrices[:, :order, :order], matrices[:, :order, columns] = a, b
    matrices[:, rows, :order], matrices[:, rows, columns] = c, d
    return matrices


def _largest_norm(series: Floats, errors: Floats, least: float) -> tuple[float, float]:
    """Bounds on the largest norm of any of these Chebyshev series on [−1, 1], given that `least` is attained."""
    slack = np.linalg.norm(errors, axis=(1, 2))
    bends = np.linalg.norm(chebyshev.chebder(series, 2, axis=1), axis=(2, 3)).sum(axis=1)
    rows, lows, width, most = np.arange(len(series)), np.full(len(series), -1.0), 2.0, least
    for halvings in range(_MAX_HALVINGS + 1):
        if not len(rows):
            break
        values = combined(basis(lows[:, None] + [0.0, width], series.shape[1]), series[rows])
        ends, margins = np.linalg.norm(values, 2, axis=(2, 3)).max(axis=1), width**2 / 8 * bends[rows]
        least, uppers = max(least, float((ends - slack[rows]).max())), ends + margins + slack[rows]
        is_open = (uppers > least) & (margins > slack[rows] + EPS * least)
        is_open &= halvings < _MAX_HALVINGS and is_open.sum() * series[0].size <= _MOST_INTERVALS * series.shape[1] * 4
        most, width = max(most, float(uppers[~is_open].max(initial=0.0))), width / 2
        rows, lows = np.tile(rows[is_open], 2), np.append(lows[is_open], lows[is_open] + width)
    return least, max(most, least)
