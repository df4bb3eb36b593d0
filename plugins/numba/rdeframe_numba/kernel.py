"""The fast path's loop. States wait in a queue, and each lane takes the next as soon as its own has ended."""

import numpy as np

from rdeframe_numba import bounds
from rdeframe_numba.bounds import CURVATURE, LIMIT, MISS, SKEW, SLOPE, WAIT
from rdeframe_numba.compilation import compiled
from rdeframe_numba.lanes import Array, apply_rows, apply_series, exp_above, inner_product, invert, multiply

PLAIN, SETTLED, LOST, TIRED = range(4)  # How a state ended; PLAIN is a pole or the end of its duration.
_NOW, _END, _COUNT, _HUMP, _CLOCK_ROWS = range(5)
_SIZE, _ERROR, _BLUR, _ROOM, _THEN, _STEP, _FATE, _NOTE_ROWS = range(8)
_TIME, _LOWER, _UPPER, _CODE, _ARRIVED, _ANSWER_ROWS = range(6)
_GOES_ON, _AT_POLE, _STOPS = 0.0, 1.0, 2.0

_LANES = 128
_WORK = 2 * 10**7  # Entries of exp(As) for one call: a fraction of a second.
_EPS = 2.0**-52


@compiled
def sweep(
    numbers: Array, units: Array, rows: Array, series: Array, coordinates: Array, coupling: Array, monotone: Array,
    starts: Array, durations: Array, max_steps: int, certify: bool, first: int,
    time: Array, lower: Array, upper: Array, codes: Array, ends: Array,
) -> int:  # fmt: skip
    """Settle states from `first` on, and return the first that was not begun."""
    unit, reach, abscissa, excess = numbers[0], numbers[1], numbers[2], numbers[3]
    order, k = rows.shape[1], len(rows) // 5
    width, top, has_basin = min(_LANES, len(starts) - first), k * k, certify and len(monotone) > 0
    frames, moved, blocks = np.zeros((order * k, width)), np.empty((order * k, width)), np.empty((5 * top, width))
    gram, shrink, square = np.empty((top, width)), np.empty((top, width)), np.empty((top, width))
    clock, notes, sums = np.empty((_CLOCK_ROWS, width)), np.zeros((_NOTE_ROWS, width)), np.empty((5, width))
    outlook, scratch = np.ones((bounds.OUTLOOK_ROWS, width)), np.empty((k, 2 * k))
    answers = np.full((_ANSWER_ROWS, width), np.inf)
    owners, free = np.empty(width, np.uintp), np.arange(width).astype(np.uintp)  # Unsigned needs no test for wrapping.
    for column in range(k):
        frames[column * (k + 1)] = 1.0
    scales, pace = 1 / units, 1 / unit
    live, freed, queued, work = width, width, first, 0
    while True:
        taken = min(freed, len(starts) - queued) if work < _WORK else 0
        for entry in range(len(units)):
            for index in range(taken):
                frames[top + entry, free[index]] = starts[queued + index, entry] * scales[entry]
        for index in range(taken):
            slot = free[index]
            clock[_NOW, slot], clock[_END, slot] = 0.0, durations[queued + index] * pace
            clock[_COUNT, slot], clock[_HUMP, slot], owners[slot] = 0.0, 1.0, queued + index
        queued += taken
        for index in range(freed - 1, taken - 1, -1):
            live -= 1
            owners[free[index]] = owners[live]
            for table in (frames, clock, gram):
                for entry in range(len(table)):
                    table[entry, free[index]] = table[entry, live]
        if not live:
            return queued
        work += live * order * order

        apply_rows(rows, frames, k, blocks, live)
        if k == 1:
            bounds.number_outlook(blocks, reach, outlook, live)
        else:
            bounds.matrix_outlook(blocks, k, reach, square, sums, outlook, live)
        if certify:
            _bound_errors(numbers, frames, k, gram, clock, notes, live)
            _judge_certified(numbers, k, outlook, clock, notes, live)
        else:
            _judge_plain(numbers, outlook, clock, notes, live)
        if has_basin:
            _find_room(coordinates, coupling, monotone, frames, clock, sums, notes, live)

        apply_series(series, notes[_STEP], frames, k, sums[0], moved, live)
        invert(moved, k, shrink, scratch, live)
        multiply(moved, top, shrink, k, frames, top, order - k, live)
        if certify:
            _carry_errors(abscissa, excess, k, shrink, gram, square, moved, clock, notes, live)
            _close_certified(unit, max_steps, outlook, clock, notes, answers, live)
        else:
            _close_plain(unit, max_steps, outlook, clock, notes, answers, live)
        # From here on no branch depends on a lane's fate, which the processor could not predict.
        freed = 0
        for lane in range(live):
            free[freed] = lane
            freed += answers[_CODE, lane] >= 0
        for index in range(freed):
            slot = free[index]
            row = owners[slot]
            time[row], lower[row], upper[row] = answers[_TIME, slot], answers[_LOWER, slot], answers[_UPPER, slot]
            codes[row] = answers[_CODE, slot]
        for entry in range(ends.shape[1]):
            for index in range(freed):
                slot = free[index]
                ends[owners[slot], entry] = frames[top + entry, slot] * units[entry] * answers[_ARRIVED, slot]


@compiled
def _close_plain(
    unit: float, max_steps: int, outlook: Array, clock: Array, notes: Array, out: Array, live: int
) -> None:
    """What to record for each lane after its step. The code is negative if it goes on."""
    for lane in range(live):
        now, then, fate = clock[_NOW, lane], notes[_THEN, lane], notes[_FATE, lane]
        at_pole, count = fate == _AT_POLE, clock[_COUNT, lane]
        arrived = (then == clock[_END, lane]) & (not at_pole)
        out[_TIME, lane] = (now + outlook[WAIT, lane]) * unit if at_pole else np.nan
        out[_LOWER, lane], out[_ARRIVED, lane] = (now if at_pole else then) * unit, 1.0 if arrived else np.nan
        out[_CODE, lane] = 0.0 if arrived | (fate != _GOES_ON) | (count >= max_steps) else -1.0
        clock[_NOW, lane], clock[_COUNT, lane] = then, count + 1


@compiled
def _close_certified(
    unit: float, max_steps: int, outlook: Array, clock: Array, notes: Array, out: Array, live: int
) -> None:
    for lane in range(live):
        now, wait, at_pole = clock[_NOW, lane], outlook[WAIT, lane], notes[_FATE, lane] == _AT_POLE
        doubt, settled = notes[_ERROR, lane] * outlook[SKEW, lane], notes[_ROOM, lane] > 0
        radius = 1.25 * wait * (outlook[MISS, lane] + doubt * exp_above(wait)) + 2 * _EPS * (now + wait)
        out[_TIME, lane] = (now + wait) * unit if at_pole else np.inf if settled else np.nan
        out[_LOWER, lane] = (now + wait - radius) * unit if at_pole else np.inf if settled else now * unit
        out[_UPPER, lane] = (now + wait + radius) * unit if at_pole else np.inf
    for lane in range(live):
        fate, count = notes[_FATE, lane], clock[_COUNT, lane]
        code = 1.0 * LOST if fate == _STOPS else 1.0 * TIRED if count >= max_steps else -1.0
        code = 1.0 * PLAIN if clock[_NOW, lane] == clock[_END, lane] else code
        out[_CODE, lane] = 1.0 * PLAIN if fate == _AT_POLE else 1.0 * SETTLED if notes[_ROOM, lane] > 0 else code
        clock[_NOW, lane], clock[_COUNT, lane] = notes[_THEN, lane], count + 1


@compiled
def _next_time(slope: float, curvature: float, limit: float, slack: float, now: float, end: float) -> float:
    """`now` if no step is safe, as after an overflow."""
    room, half = 1 - slack, 0.5 * slope
    square = half * half + room * curvature
    step = room / max(np.sqrt(max(square, 0.0)) - half, 0.0)
    then = min((now + min(step, limit)) * (1 - _EPS), end)
    return then if (then > now) & (abs(square) < np.inf) else now


@compiled
def _judge_plain(numbers: Array, outlook: Array, clock: Array, notes: Array, live: int) -> None:
    margin, tolerance = numbers[5], numbers[11]
    for lane in range(live):
        now, end, wait = clock[_NOW, lane], clock[_END, lane], outlook[WAIT, lane]
        at_pole = (wait > 0) & (wait <= min(end - now, 1.0)) & (outlook[MISS, lane] * (wait + 1e-10) <= tolerance)
        then = _next_time(outlook[SLOPE, lane], outlook[CURVATURE, lane], outlook[LIMIT, lane], margin, now, end)
        notes[_THEN, lane], notes[_STEP, lane] = then, then - now
        notes[_FATE, lane] = _AT_POLE if at_pole else _GOES_ON if then > now else _STOPS


@compiled
def _judge_certified(numbers: Array, k: int, outlook: Array, clock: Array, notes: Array, live: int) -> None:
    margin, growth, largest, sharpness = numbers[5], numbers[7], numbers[8], numbers[9]
    widest = numbers[10] if k > 1 else np.inf
    for lane in range(live):
        now, end, wait, miss = clock[_NOW, lane], clock[_END, lane], outlook[WAIT, lane], outlook[MISS, lane]
        doubt = notes[_ERROR, lane] * outlook[SKEW, lane]
        at_pole = (wait > 0) & (wait <= 1) & (miss * sharpness <= doubt) & (miss * wait <= widest * (1 + now))
        slack = margin + growth * doubt
        then = _next_time(outlook[SLOPE, lane], outlook[CURVATURE, lane], outlook[LIMIT, lane], slack, now, end)
        notes[_THEN, lane], notes[_STEP, lane] = then, then - now
        fate = _AT_POLE if at_pole else _GOES_ON if then > now else _STOPS
        notes[_FATE, lane] = fate if doubt < largest else _STOPS


@compiled
def _bound_errors(numbers: Array, frames: Array, k: int, gram: Array, clock: Array, notes: Array, live: int) -> None:
    condition, step_error, gain, doubt = numbers[4], numbers[6], numbers[12], numbers[13]
    inner_product(frames, frames, 0, len(frames), notes[_SIZE], live)
    for lane in range(live):
        notes[_ERROR, lane] = 0.0
    for entry in range(k * k):
        on_diagonal = 1.0 * (entry % (k + 1) == 0)
        for lane in range(live):
            gram[entry, lane] = gram[entry, lane] if clock[_COUNT, lane] else notes[_SIZE, lane] * on_diagonal
            notes[_ERROR, lane] += gram[entry, lane] * on_diagonal
    for lane in range(live):
        error = (
            step_error * min(clock[_HUMP, lane], condition) * np.sqrt(notes[_ERROR, lane] * (clock[_COUNT, lane] + 1))
        )
        notes[_ERROR, lane], notes[_BLUR, lane] = error, gain * (error + doubt * np.sqrt(notes[_SIZE, lane]))


@compiled
def _carry_errors(
    abscissa: float, excess: float, k: int, shrink: Array, gram: Array, half: Array, turned: Array, clock: Array,
    notes: Array, live: int,
) -> None:  # fmt: skip
    for lane in range(live):
        clock[_HUMP, lane] *= exp_above(excess * notes[_STEP, lane])
    for entry in range(k * k):
        on_diagonal = 1.0 * (entry % (k + 1) == 0)
        for lane in range(live):
            step = notes[_STEP, lane]
            fresh = on_diagonal * notes[_SIZE, lane] * exp_above(2 * step)
            gram[entry, lane] = gram[entry, lane] * exp_above(2 * abscissa * step) + fresh
            turned[entry, lane] = shrink[entry % k * k + entry // k, lane]
    multiply(gram, 0, shrink, k, half, 0, k, live)
    multiply(turned, 0, half, k, gram, 0, k, live)


@compiled
def _find_room(
    coordinates: Array,
    coupling: Array,
    monotone: Array,
    frames: Array,
    clock: Array,
    sums: Array,
    notes: Array,
    live: int,
) -> None:
    if len(coupling) == 1:
        bounds.number_room(coordinates, coupling, monotone, frames, notes[_BLUR], sums, notes[_ROOM], live)
        return
    for lane in range(live):
        is_due = notes[_FATE, lane] == _STOPS or (notes[_FATE, lane] == _GOES_ON and clock[_COUNT, lane] % 16 == 15)
        notes[_ROOM, lane] = (
            bounds.matrix_room(coordinates, coupling, frames, lane, notes[_BLUR, lane]) if is_due else 0.0
        )
