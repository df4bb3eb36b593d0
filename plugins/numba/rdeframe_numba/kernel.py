"""The fast path's loop. States wait in a queue, and each lane takes the next as soon as its own has ended."""

import numpy as np

from rdeframe_numba import bounds
from rdeframe_numba.bounds import CURVATURE, LIMIT, MISS, SKEW, SLOPE, WAIT
from rdeframe_numba.lanes import Array, apply_rows, apply_series, compiled, exp_above, inner_product, invert, multiply

PLAIN, SETTLED, LOST, TIRED = range(4)  # How a state ended; PLAIN is a pole or the end of its duration.
_NOW, _END, _COUNT, _HUMP, _CLOCK_ROWS = range(5)
_SIZE, _ERROR, _BLUR, _ROOM, _THEN, _STEP, _FATE, _NOTE_ROWS = range(8)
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
    owners, free = np.empty(width, np.intp), np.arange(width)
    for column in range(k):
        frames[column * (k + 1)] = 1.0
    scales, pace = 1 / units, 1 / unit
    live, freed, queued, work = width, width, first, 0
    while True:
        for index in range(freed - 1, -1, -1):
            lane = free[index]
            if queued < len(starts) and work < _WORK:
                for entry in range(len(units)):
                    frames[top + entry, lane] = starts[queued, entry] * scales[entry]
                clock[_NOW, lane], clock[_END, lane] = 0.0, durations[queued] * pace
                clock[_COUNT, lane], clock[_HUMP, lane], owners[lane] = 0.0, 1.0, queued
                queued += 1
                continue
            live -= 1
            owners[lane] = owners[live]
            for table in (frames, clock, gram):
                for entry in range(len(table)):
                    table[entry, lane] = table[entry, live]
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

        # Listing the lanes first keeps unpredictable branches out of the loop over all of them.
        freed = 0
        for lane in range(live):
            free[freed] = lane
            arrives = (not certify) & (notes[_THEN, lane] == clock[_END, lane])
            freed += (notes[_FATE, lane] != _GOES_ON) | (notes[_ROOM, lane] > 0) | arrives | (clock[_COUNT, lane] >= max_steps)
        for index in range(freed):
            lane = free[index]
            row, now, fate = owners[lane], clock[_NOW, lane], notes[_FATE, lane]
            time[row], lower[row], upper[row], codes[row] = np.nan, now * unit, np.inf, PLAIN
            arrives = not certify and fate != _AT_POLE and (now if fate else notes[_THEN, lane]) == clock[_END, lane]
            for entry in range(ends.shape[1]):
                ends[row, entry] = frames[top + entry, lane] * units[entry] if arrives else np.nan
            if arrives:
                lower[row] = durations[row]
            elif fate == _AT_POLE:
                wait = outlook[WAIT, lane]
                time[row] = (now + wait) * unit
                if certify:
                    doubt = notes[_ERROR, lane] * outlook[SKEW, lane]
                    radius = 1.25 * wait * (outlook[MISS, lane] + doubt * exp_above(wait)) + 2 * _EPS * (now + wait)
                    lower[row], upper[row] = (now + wait - radius) * unit, (now + wait + radius) * unit
            elif notes[_ROOM, lane] > 0:
                time[row], lower[row], codes[row] = np.inf, np.inf, SETTLED
            elif now < clock[_END, lane]:
                codes[row] = LOST if fate else TIRED
        for lane in range(live):
            clock[_NOW, lane] = notes[_THEN, lane]
            clock[_COUNT, lane] += 1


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
        error = step_error * min(clock[_HUMP, lane], condition) * np.sqrt(notes[_ERROR, lane] * (clock[_COUNT, lane] + 1))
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
    coordinates: Array, coupling: Array, monotone: Array, frames: Array, clock: Array, sums: Array, notes: Array, live: int
) -> None:
    if len(coupling) == 1:
        bounds.number_room(coordinates, coupling, monotone, frames, notes[_BLUR], sums, notes[_ROOM], live)
        return
    for lane in range(live):
        is_due = notes[_FATE, lane] == _STOPS or (notes[_FATE, lane] == _GOES_ON and clock[_COUNT, lane] % 16 == 15)
        notes[_ROOM, lane] = bounds.matrix_room(coordinates, coupling, frames, lane, notes[_BLUR, lane]) if is_due else 0.0
