"""The fast path's loop. States wait in a queue, and each lane takes the next as soon as its own has ended.

It mirrors the round in rdeframe's flow/taylor/stepper.py. layout.py names the rows of its arrays.
"""

import numpy as np

from rdeframe_numba import bounds
from rdeframe_numba.compilation import compiled
from rdeframe_numba.errors import bound_errors, propagate_errors
from rdeframe_numba.lanes import Array, apply_rows, apply_series, inner_product, invert, multiply
from rdeframe_numba.layout import (
    ABSCISSA,
    ANSWER_ROWS,
    ARRIVED,
    BOUND_ROWS,
    CODE,
    COUNT,
    CURRENT_ROWS,
    END,
    EXCESS,
    LOWER,
    NOW,
    PROGRESS_ROWS,
    REACH,
    SQUARED_NORM,
    STEP,
    TERMS,
    TIME,
    TIME_UNIT,
    TRANSIENT_GROWTH,
    UPPER,
)
from rdeframe_numba.termination import check_basin, decide_plain, decide_with_errors, record_plain, record_with_errors

_LANES = 128  # Tuning: enough to fill the vector units, and few enough for the work arrays to stay in the cache.
_WORK = 2 * 10**7  # Tuning: entries of exp(As) for one call, which is a fraction of a second.


@compiled
def integrate(
    numbers: Array, units: Array, rows: Array, series: Array, coordinates: Array, coupling: Array, monotone: Array,
    starts: Array, durations: Array, max_steps: int, certify: bool, first: int,
    time: Array, lower: Array, upper: Array, codes: Array, ends: Array,
) -> int:  # fmt: skip
    """Integrate the states from `first` on, and return the first that was not begun."""
    unit, reach, abscissa, excess = numbers[TIME_UNIT], numbers[REACH], numbers[ABSCISSA], numbers[EXCESS]
    order, k = rows.shape[1], len(rows) // TERMS
    width, top, has_basin = min(_LANES, len(starts) - first), k * k, certify and len(monotone) > 0
    frames, moved, blocks = np.zeros((order * k, width)), np.empty((order * k, width)), np.empty((TERMS * top, width))
    gram, u_inverse, square = np.empty((top, width)), np.empty((top, width)), np.empty((top, width))
    progress, current = np.empty((PROGRESS_ROWS, width)), np.zeros((CURRENT_ROWS, width))
    bound, answers = np.ones((BOUND_ROWS, width)), np.full((ANSWER_ROWS, width), np.inf)
    sums, scratch = np.empty((TERMS, width)), np.empty((k, 2 * k))
    # An unsigned index needs no test for wrapping.
    state_of_lane, free = np.empty(width, np.uintp), np.arange(width).astype(np.uintp)
    for column in range(k):
        frames[column * (k + 1)] = 1.0
    scales, per_unit = 1 / units, 1 / unit
    active, freed, queued, work = width, width, first, 0
    while True:
        # Fill the free lanes from the queue, and close up those that are left over.
        taken = min(freed, len(starts) - queued) if work < _WORK else 0
        for entry in range(len(units)):
            for index in range(taken):
                frames[top + entry, free[index]] = starts[queued + index, entry] * scales[entry]
        for index in range(taken):
            slot = free[index]
            progress[NOW, slot], progress[END, slot] = 0.0, durations[queued + index] * per_unit
            progress[COUNT, slot], progress[TRANSIENT_GROWTH, slot], state_of_lane[slot] = 0.0, 1.0, queued + index
        queued += taken
        for index in range(freed - 1, taken - 1, -1):
            active -= 1
            state_of_lane[free[index]] = state_of_lane[active]
            for table in (frames, progress, gram):
                for entry in range(len(table)):
                    table[entry, free[index]] = table[entry, active]
        if not active:
            return queued
        work += active * order * order

        # Bound U ahead of each state, and decide on its step.
        apply_rows(rows, frames, k, blocks, active)
        if k == 1:
            bounds.scalar_bound(blocks, reach, bound, active)
        else:
            bounds.matrix_bound(blocks, k, reach, square, sums, bound, active)
        if certify:
            bound_errors(numbers, frames, k, gram, progress, current, active)
            decide_with_errors(numbers, k, bound, progress, current, active)
        else:
            inner_product(frames, frames, top, len(units), current[SQUARED_NORM], active)
            decide_plain(numbers, bound, progress, current, active)
        if has_basin:
            check_basin(coordinates, coupling, monotone, frames, progress, sums, current, active)

        # Take the steps, and reset U to I.
        apply_series(series, current[STEP], frames, k, sums[0], moved, active)
        invert(moved, k, u_inverse, scratch, active)
        multiply(moved, top, u_inverse, k, frames, top, order - k, active)
        if certify:
            propagate_errors(abscissa, excess, k, u_inverse, gram, square, moved, progress, current, active)
            record_with_errors(unit, max_steps, bound, progress, current, answers, active)
        else:
            record_plain(unit, max_steps, bound, progress, current, answers, active)
        # Write out the lanes that have ended. No branch depends on how they did, which the processor could not predict.
        freed = 0
        for lane in range(active):
            free[freed] = lane
            freed += answers[CODE, lane] >= 0
        for index in range(freed):
            slot = free[index]
            row = state_of_lane[slot]
            time[row], lower[row], upper[row] = answers[TIME, slot], answers[LOWER, slot], answers[UPPER, slot]
            codes[row] = answers[CODE, slot]
        for entry in range(ends.shape[1]):
            for index in range(freed):
                slot = free[index]
                ends[state_of_lane[slot], entry] = frames[top + entry, slot] * units[entry] * answers[ARRIVED, slot]
