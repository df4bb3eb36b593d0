"""The running totals that a path carries through its poles, in the last columns of its state."""

import numpy as np

from rdeframe.checks import Floats, Indices

POLES = -1  # With multiplicity.
INTERVALS = -2  # The sum of the intervals that have ended in a pole. The first one begins at the start.
SQUARES = -3  # The sum of their squares.
AGE = -4  # The time since the last pole.
LOG_VOLUME = -5
DOUBTFUL = -6  # How many poles rounding may have added or hidden.
MULTIPLE = -7  # How many poles were not simple.
NEAR_MISSES = -8  # How often a pair of zeros of det U lay just off the real axis.
WIDTH = 8


def opened(states: Floats) -> Floats:
    """Flattened states, each with totals of zero."""
    return np.hstack([states.reshape(len(states), -1), np.zeros((len(states), WIDTH))])


def enter_poles(states: Floats, rows: Indices, times: Floats, multiplicities: Floats) -> None:
    """Add poles, in any order, at times since the moment at which `AGE` holds. `AGE` still refers to it afterwards."""
    order = np.lexsort((times, rows))
    rows, times, multiplicities = rows[order], times[order], multiplicities[order]
    intervals = times - np.where(np.diff(rows, prepend=-1) > 0, -states[rows, AGE], np.roll(times, 1))
    for column, amounts in (
        (POLES, multiplicities),
        (INTERVALS, intervals),
        (SQUARES, intervals**2),
        (AGE, -intervals),
        (MULTIPLE, multiplicities > 1),
    ):
        states[:, column] += np.bincount(rows, amounts, len(states))


def enter_cycles(states: Floats, rows: Indices, counts: Floats, period: Floats) -> None:
    """Add so many more simple poles after each row's last one, evenly spaced."""
    for column, each in (POLES, 1.0), (INTERVALS, period), (SQUARES, period**2), (AGE, -period):
        states[rows, column] += counts * each
