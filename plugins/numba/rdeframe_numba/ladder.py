"""The ladder of a symmetric mode: rdeframe's flow/ladder.py, compiled. That has the method, and builds the tables."""

import numpy as np

from rdeframe_numba.compilation import compiled
from rdeframe_numba.lanes import Array, apply_series, invert, multiply

_ENTRIES, _LANES = 2**11, (16, 128)  # Tuning: of the states in the lanes, so that the work arrays stay in the cache.


@compiled
def climb(
    lengths: Array, highest: int, maps: Array, barriers: Array, series: Array, mode: int, modes: int,
    states: Array, left: Array, max_steps: int,
) -> None:  # fmt: skip
    """Move flat states of one mode in place, and take their steps off `left`. Both are in balanced units.

    The rows of `maps` and `barriers` are their tables' entries, and their columns are rung × modes + mode.
    """
    count, top = states.shape
    k, width = round(np.sqrt(top)), min(max(min(_ENTRIES // top, _LANES[1]), _LANES[0]), count)
    frames, moved, own = np.zeros((2 * top, width)), np.empty((2 * top, width)), np.empty((3 * top, width))
    first, second, scratch = np.empty((top, width)), np.empty((top, width)), np.empty((k, 2 * k))
    gaps, fractions, entry = np.empty((top, 2 * width)), np.empty(width), np.empty(width)
    state_of_lane, steps, chosen = np.empty(width, np.intp), np.empty(width, np.intp), np.empty(width, np.intp)
    passed, failed, tried = np.empty(width, np.intp), np.empty(width, np.intp), np.empty(width, np.intp)
    for column in range(k):
        frames[column * (k + 1)] = 1.0
    active = queued = 0
    while active or queued < count:
        while active < width and queued < count:
            for index in range(top):
                frames[top + index, active] = states[queued, index]
            state_of_lane[active], steps[active] = queued, 0
            active, queued = active + 1, queued + 1

        # Try the rung that ends the stay, or the highest within it, and search below one that fails.
        for lane in range(active):
            rest = left[state_of_lane[lane]]
            rung = min(np.searchsorted(lengths, rest, side="right") - 1, highest)
            is_last = rest - lengths[rung] < 1 and rung < highest
            fractions[lane] = rest - lengths[rung] if is_last else -1.0
            chosen[lane], tried[lane], passed[lane], failed[lane] = lane, rung + is_last, 0, 0
        searching = active
        while searching:
            _factorise_gaps(barriers, frames, k, chosen, tried, mode, modes, gaps, searching)
            tested, searching = searching, 0
            for index in range(tested):
                lane = chosen[index]
                if gaps[0, index] > 0 and gaps[0, tested + index] > 0:
                    passed[lane] = tried[lane]
                else:
                    failed[lane], fractions[lane] = tried[lane], -1.0
                if failed[lane] - passed[lane] > 1 + passed[lane] // 4:
                    tried[lane] = passed[lane] + 1 + (failed[lane] - passed[lane] - 1) // 4
                    chosen[searching] = lane
                    searching += 1
        for lane in range(active):
            row, is_last = state_of_lane[lane], fractions[lane] >= 0
            passed[lane] -= is_last
            left[row] = 0.0 if is_last else left[row] - lengths[passed[lane]]
            steps[lane] = max_steps if is_last or not passed[lane] or not left[row] else steps[lane] + 1
            fractions[lane], tried[lane] = max(fractions[lane], 0.0), passed[lane] * modes + mode

        # [U; V] = exp(As)·[I; Y], and then Y ← H + F V (U + G V)⁻¹ Fᵀ.
        apply_series(series, fractions, frames, k, entry, moved, active)
        for index in range(3 * top):
            for lane in range(active):
                own[index, lane] = maps[index, np.uintp(tried[lane])]
        multiply(own, 2 * top, moved[top:], k, first, 0, k, active)
        for index in range(top):
            for lane in range(active):
                first[index, lane] += moved[index, lane]
        invert(first, k, second, scratch, active)
        multiply(moved, top, second, k, first, 0, k, active)
        multiply(own, top, first, k, second, 0, k, active)
        _add_symmetric_product(own, second, k, entry, frames, active)

        for lane in range(active - 1, -1, -1):
            if steps[lane] >= max_steps:
                active -= 1
                for index in range(top):
                    states[state_of_lane[lane], index] = frames[top + index, lane]
                    frames[top + index, lane] = frames[top + index, active]
                state_of_lane[lane], steps[lane] = state_of_lane[active], steps[active]


@compiled
def _factorise_gaps(
    barriers: Array, frames: Array, k: int, lanes: Array, rungs: Array, mode: int, modes: int, gaps: Array, count: int
) -> None:
    """The least pivots of B₊⁻¹ + Y for some lanes, and then those of B₋⁻¹ − Y, to the first row of `gaps`."""
    for row in range(k):
        for at in range(row * (k + 1), (row + 1) * k):
            for index in range(count):
                lane = np.uintp(lanes[index])
                state, rung = frames[k * k + at, lane], np.uintp(rungs[lane] * modes + mode)
                gaps[at, index] = barriers[2 * at, rung] + state
                gaps[at, np.uintp(count + index)] = barriers[2 * at + 1, rung] - state
    for pivot in range(k):
        for row in range(pivot + 1, k):
            factors = gaps[row * k + pivot]  # Below the diagonal there is room for them.
            for index in range(2 * count):
                factors[index] = gaps[pivot * k + row, index] / gaps[pivot * (k + 1), index]
            for column in range(row, k):
                for index in range(2 * count):
                    gaps[row * k + column, index] -= factors[index] * gaps[pivot * k + column, index]
    for pivot in range(1, k):
        for index in range(2 * count):
            value = gaps[pivot * (k + 1), index]
            gaps[0, index] = gaps[0, index] if value > 0 else -1.0


@compiled
def _add_symmetric_product(maps: Array, left: Array, k: int, total: Array, frames: Array, active: int) -> None:
    """H + the symmetric part of left·Fᵀ, to the states of the frames."""
    top = k * k
    for row in range(k):
        for column in range(row + 1):
            for lane in range(active):
                total[lane] = 0.0
            for inner in range(k):
                a, b = row * k + inner, column * k + inner
                for lane in range(active):
                    total[lane] += left[a, lane] * maps[top + b, lane] + left[b, lane] * maps[top + a, lane]
            for at in (row * k + column, column * k + row):
                for lane in range(active):
                    frames[top + at, lane] = maps[row * k + column, lane] + total[lane] / 2
