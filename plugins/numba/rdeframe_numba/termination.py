"""Whether each lane's state has ended, and what is then recorded: rdeframe's flow/taylor/termination.py, compiled.

The tests and the bracket's radius are derived there.
"""

import numpy as np

from rdeframe_numba import bounds
from rdeframe_numba.compilation import compiled
from rdeframe_numba.lanes import Array, exp_above
from rdeframe_numba.layout import (
    APPROACH_SLOPE,
    ARRIVED,
    AT_POLE,
    BASIN_MARGIN,
    CANNOT_STEP,
    CLOSE_CALL,
    CODE,
    CONTINUES,
    COORDINATE_ERROR,
    COUNT,
    CURVATURE,
    DECISION,
    END,
    ERROR,
    FINISHED,
    IN_BASIN,
    LOWER,
    MARGIN,
    MAX_CLOSENESS,
    MAX_IMAGINARY,
    MAX_PERTURBATION,
    MULTIPLIER_NORM,
    NOW,
    OUT_OF_PRECISION,
    OUT_OF_STEPS,
    POLE_DISTANCE,
    POLE_ERROR,
    ROUNDING_OVER_TRUNCATION,
    SLOPE,
    SQUARED_NORM,
    STEP,
    STEP_GROWTH,
    THEN,
    TIME,
    TOLERANCE,
    UPPER,
    VALID_TO,
)

_EPS = 2.0**-52
# These four are not in SweepTables, and must agree with their namesakes in rdeframe.
_RADIUS_SAFETY = 1.25  # Heuristic: covers the terms of second order in a bracket's radius.
_TIME_ROUNDING = 2 * _EPS  # Proof: the rounding of the pole's time and of the bracket's ends.
_POLE_WINDOW = 1.0  # Proof: only a pole within this distance is accepted. It must not exceed the series' reach.
_DISTANCE_FLOOR = 1e-10  # Tuning: without brackets, it keeps the relative error of a very near pole small.

_BASIN_PERIOD = 16  # Tuning: steps between basin tests for k > 1, which are not vectorised.


@compiled
def _next_time(slope: float, curvature: float, valid_to: float, slack: float, now: float, end: float) -> float:
    """`now` if no step is safe, as after an overflow."""
    constant, half = 1 - slack, 0.5 * slope
    square = half * half + constant * curvature
    step = constant / max(np.sqrt(max(square, 0.0)) - half, 0.0)
    then = min((now + min(step, valid_to)) * (1 - _EPS), end)
    return then if (then > now) & (abs(square) < np.inf) else now


@compiled
def decide_plain(numbers: Array, bound: Array, progress: Array, current: Array, active: int) -> None:
    """Whether each lane is at a pole or a close call, and its next step, taking the computed orbit as exact."""
    margin, tolerance = numbers[MARGIN], numbers[TOLERANCE]
    approach_slope, max_square = numbers[APPROACH_SLOPE], numbers[MAX_CLOSENESS] ** 2
    for lane in range(active):
        now, end, distance = progress[NOW, lane], progress[END, lane], bound[POLE_DISTANCE, lane]
        is_near = (distance > 0) & (distance <= min(end - now, _POLE_WINDOW))
        at_pole = is_near & (bound[POLE_ERROR, lane] * (distance + _DISTANCE_FLOOR) <= tolerance)
        then = _next_time(bound[SLOPE, lane], bound[CURVATURE, lane], bound[VALID_TO, lane], margin, now, end)
        unexplained = min(bound[POLE_ERROR, lane], 1.0)
        squared_closeness = current[SQUARED_NORM, lane] * unexplained * unexplained
        is_close = (bound[SLOPE, lane] < approach_slope) & (squared_closeness > max_square) & (then > now)
        then = now if is_close else then
        current[THEN, lane], current[STEP, lane] = then, then - now
        stop = CLOSE_CALL if is_close else CANNOT_STEP
        current[DECISION, lane] = AT_POLE if at_pole else CONTINUES if then > now else stop


@compiled
def decide_with_errors(numbers: Array, k: int, bound: Array, progress: Array, current: Array, active: int) -> None:
    """The same, with the slack that the frame's error needs."""
    margin, growth = numbers[MARGIN], numbers[STEP_GROWTH]
    max_perturbation, ratio = numbers[MAX_PERTURBATION], numbers[ROUNDING_OVER_TRUNCATION]
    max_imaginary = numbers[MAX_IMAGINARY] if k > 1 else np.inf
    for lane in range(active):
        now, end = progress[NOW, lane], progress[END, lane]
        distance, pole_error = bound[POLE_DISTANCE, lane], bound[POLE_ERROR, lane]
        perturbation = current[ERROR, lane] * bound[MULTIPLIER_NORM, lane]
        is_near, converged = (distance > 0) & (distance <= _POLE_WINDOW), pole_error * ratio <= perturbation
        at_pole = is_near & converged & (pole_error * distance <= max_imaginary * (1 + now))
        slack = margin + growth * perturbation
        then = _next_time(bound[SLOPE, lane], bound[CURVATURE, lane], bound[VALID_TO, lane], slack, now, end)
        current[THEN, lane], current[STEP, lane] = then, then - now
        decision = AT_POLE if at_pole else CONTINUES if then > now else CANNOT_STEP
        current[DECISION, lane] = decision if perturbation < max_perturbation else CANNOT_STEP


@compiled
def check_basin(
    coordinates: Array,
    coupling: Array,
    monotone: Array,
    frames: Array,
    progress: Array,
    sums: Array,
    current: Array,
    active: int,
) -> None:
    """Fill in each lane's BASIN_MARGIN, or zero where the test is not due."""
    if len(coupling) == 1:
        bounds.scalar_basin_margin(
            coordinates, coupling, monotone, frames, current[COORDINATE_ERROR], sums, current[BASIN_MARGIN], active
        )
        return
    for lane in range(active):
        is_due = current[DECISION, lane] == CANNOT_STEP or (
            current[DECISION, lane] == CONTINUES and progress[COUNT, lane] % _BASIN_PERIOD == _BASIN_PERIOD - 1
        )
        current[BASIN_MARGIN, lane] = (
            bounds.matrix_basin_margin(coordinates, coupling, frames, lane, current[COORDINATE_ERROR, lane])
            if is_due
            else 0.0
        )


@compiled
def record_plain(
    unit: float, max_steps: int, bound: Array, progress: Array, current: Array, out: Array, active: int
) -> None:
    """What to record for each lane after its step. The code is negative if it goes on."""
    for lane in range(active):
        now, then, decision = progress[NOW, lane], current[THEN, lane], current[DECISION, lane]
        at_pole, count = decision == AT_POLE, progress[COUNT, lane]
        arrived = (then == progress[END, lane]) & (not at_pole)
        out[TIME, lane] = (now + bound[POLE_DISTANCE, lane]) * unit if at_pole else np.nan
        out[LOWER, lane], out[ARRIVED, lane] = (now if at_pole else then) * unit, 1.0 if arrived else np.nan
        code = 1.0 * OUT_OF_PRECISION if decision == CLOSE_CALL else 1.0 * FINISHED
        out[CODE, lane] = code if arrived | (decision != CONTINUES) | (count >= max_steps) else -1.0
        progress[NOW, lane], progress[COUNT, lane] = then, count + 1


@compiled
def record_with_errors(
    unit: float, max_steps: int, bound: Array, progress: Array, current: Array, out: Array, active: int
) -> None:
    """The same with a pole's bracket, or the reason why there is none."""
    for lane in range(active):
        now, distance, at_pole = progress[NOW, lane], bound[POLE_DISTANCE, lane], current[DECISION, lane] == AT_POLE
        perturbation, in_basin = current[ERROR, lane] * bound[MULTIPLIER_NORM, lane], current[BASIN_MARGIN, lane] > 0
        relative_error = bound[POLE_ERROR, lane] + perturbation * exp_above(distance)
        radius = _RADIUS_SAFETY * distance * relative_error + _TIME_ROUNDING * (now + distance)
        out[TIME, lane] = (now + distance) * unit if at_pole else np.inf if in_basin else np.nan
        out[LOWER, lane] = (now + distance - radius) * unit if at_pole else np.inf if in_basin else now * unit
        out[UPPER, lane] = (now + distance + radius) * unit if at_pole else np.inf
    for lane in range(active):
        decision, count = current[DECISION, lane], progress[COUNT, lane]
        code = 1.0 * OUT_OF_PRECISION if decision == CANNOT_STEP else 1.0 * OUT_OF_STEPS if count >= max_steps else -1.0
        code = 1.0 * FINISHED if progress[NOW, lane] == progress[END, lane] else code
        out[CODE, lane] = (
            1.0 * FINISHED if decision == AT_POLE else 1.0 * IN_BASIN if current[BASIN_MARGIN, lane] > 0 else code
        )
        progress[NOW, lane], progress[COUNT, lane] = current[THEN, lane], count + 1
