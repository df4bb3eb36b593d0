"""The running totals that a path carries through its poles, as notes."""

from enum import StrEnum
from typing import TypeAlias

import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.paths.records import Paths

Ledger: TypeAlias = dict[str, Floats]


class Total(StrEnum):
    """The names of the notes that `Frames` and `Restarts` keep.

    Attributes:
        POLES: Their number, with multiplicity.
        INTERVALS: The sum of the intervals that have ended in a pole. The first one begins at the start.
        SQUARES: The sum of their squares.
        SINCE_POLE: The time since the last pole.
        LOG_VOLUME: The growth of the frame's volume.
        DOUBTFUL: How many poles rounding may have added or hidden.
        MULTIPLE: How many poles were not simple.
        NEAR_MISSES: How often a pair of zeros of det U lay just off the real axis.
    """

    POLES = "poles"
    INTERVALS = "intervals"
    SQUARES = "squares"
    SINCE_POLE = "since_pole"
    LOG_VOLUME = "log_volume"
    DOUBTFUL = "doubtful"
    MULTIPLE = "multiple"
    NEAR_MISSES = "near_misses"


_TOTALS = tuple(Total)


def opened(paths: Paths, totals: tuple[Total, ...] = _TOTALS) -> Paths:
    """The paths with totals of zero."""
    return paths.noted(**{total: np.zeros(paths.size) for total in totals})


def copied(paths: Paths) -> Ledger:
    """Their totals, to be added to."""
    return {total: paths.notes[total].copy() for total in _TOTALS if total in paths.notes}


def enter_poles(ledger: Ledger, rows: Indices, times: Floats, multiplicities: Floats) -> None:
    """Add poles, in any order, at times since the moment to which `SINCE_POLE` refers. It still does afterwards."""
    order, since = np.lexsort((times, rows)), ledger[Total.SINCE_POLE]
    rows, times, multiplicities = rows[order], times[order], multiplicities[order]
    intervals = times - np.where(np.diff(rows, prepend=-1) > 0, -since[rows], np.roll(times, 1))
    for total, amounts in (
        (Total.POLES, multiplicities),
        (Total.INTERVALS, intervals),
        (Total.SQUARES, intervals**2),
        (Total.SINCE_POLE, -intervals),
        (Total.MULTIPLE, multiplicities > 1),
    ):
        ledger[total] += np.bincount(rows, amounts, len(since))


def with_poles_now(paths: Paths, multiplicities: Floats) -> Paths:
    """The paths after a jump that has made U singular for some."""
    if not len(rows := multiplicities.nonzero()[0]):
        return paths
    enter_poles(totals := copied(paths), rows, np.zeros(len(rows)), multiplicities[rows])
    return paths.noted(**totals)


def enter_cycles(ledger: Ledger, rows: Indices, counts: Floats, period: Floats) -> None:
    """Add so many more simple poles after each row's last one, evenly spaced."""
    each = {Total.POLES: 1.0, Total.INTERVALS: period, Total.SQUARES: period**2, Total.SINCE_POLE: -period}
    for total, amount in each.items():
        ledger[total][rows] += counts * np.asarray(amount)
