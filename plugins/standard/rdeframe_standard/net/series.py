"""The sum of the power series T = Σ Mⁿg, cut by an estimate of its tail."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats

Terms = Iterator[tuple[Floats, float]]
"""Each term at [start, mode], with its largest value anywhere that paths from the starts can go."""

_KEPT_ENTRIES = 2 * 10**7  # Tuning: bounds the memory of the partial sums.


class Summed(NamedTuple):
    """A partial sum and an estimate of what it leaves out, at [start, mode].

    Attributes:
        terms: The number of terms.
        history: The partial sums for the starting distribution, at [start, term], while they fit in memory.
        largest_first: The largest value of g.
    """

    total: Floats
    tail: Floats
    terms: int
    history: Floats
    largest_first: float


def sum_series(terms: Terms, weights: Floats, rtol: float, limit: int) -> Summed:
    """Add terms until the tail is below `rtol`, or there are `limit` of them.

    Terms swing as the modes take turns, so decay is measured between two long blocks of them, and the
    slower of the decay at a start and the decay overall is taken to go on.
    """
    values: list[Floats] = []
    peaks: list[float] = []
    history, total = [], np.zeros(())
    block = 2 * len(weights)
    for count, (value, peak) in enumerate(terms, start=1):
        total = total + value
        values, peaks = [*values[1 - 2 * block :], value], [*peaks, peak][-2 * block :]
        if count == 1:
            largest_first = peak
        if count * len(value) <= _KEPT_ENTRIES:
            history.append(total @ weights)
        if count % block == 0 or count == limit:
            tail = _tail(np.array(values), np.array(peaks), block)
            if count == limit or (rtol and (tail <= rtol * total).all()):
                break
    return Summed(total, tail, count, np.array(history).T, largest_first)


def _tail(values: Floats, peaks: Floats, block: int) -> Floats:
    if not peaks[-1]:
        return np.zeros_like(values[0])
    if len(peaks) < 2 * block:
        return np.full_like(values[0], np.inf)
    earlier, later = np.abs(values).reshape(2, block, *values.shape[1:]).sum(axis=1)
    ratio = np.maximum(later / (earlier + 1e-300), peaks[block:].sum() / peaks[:block].sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(ratio < 1, 2 * later * ratio / (1 - ratio), np.inf)
