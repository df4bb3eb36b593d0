"""Y at given times, forward and backward, up to the first pole or through them all."""

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.flow import Orbit
from rdeframe_standard.orbits.poles import Found, all_poles, first_escapes


def trajectory_result(problem: rf.TrajectoryProblem) -> rf.Trajectory:
    """The answer for a constant system."""
    system, times, frames = problem.system, problem.times, problem.states
    assert isinstance(system, rf.RiccatiSystem)
    states = np.full((len(frames), len(times), *system.state_shape), np.nan)
    error, log_det, log_det_error = np.full((3, len(frames), len(times)), np.nan)
    poles, reasons = [np.empty(0)] * len(frames), [""] * len(frames)
    for direction in [-1] * bool((times < 0).any()) + [1] * bool((times > 0).any()) or [1]:
        directed = system if direction > 0 else rf.RiccatiSystem(-system.matrix, system.k)
        rows = np.flatnonzero(direction * times >= 0)
        elapsed = np.abs(times[rows])
        escape = first_escapes(directed, frames, float(elapsed.max(initial=0.0)), problem.escape_solver)
        for start, first in enumerate(escape):
            orbit = Orbit(directed, frames[start])
            found = all_poles(directed, orbit, first) if problem.through_poles else Found.first(first)
            wanted = _has_state(elapsed, found, problem.through_poles)
            wanted &= (elapsed > 0) | _is_regular(frames[start, : system.k])
            at = start, rows[wanted]
            states[at], error[at], log_det[at], log_det_error[at] = orbit.states(elapsed[wanted], problem.rtol)
            poles[start] = np.sort(np.append(poles[start], direction * found.times))
            # The result's own `escape` tells of the last direction.
            if found.reason and (problem.through_poles or (direction < 0 and (times > 0).any())):
                reasons[start] = (
                    f"poles are listed only for {direction * found.complete_to:.6g} from the start ({found.reason})"
                )
    return rf.Trajectory(
        times=times,
        states=states,
        error=error,
        log_det=log_det,
        log_det_error=log_det_error,
        escape=escape,
        poles=poles,
        reason=reasons,
    )


def _has_state(times: Floats, poles: Found, through_poles: bool) -> Flags:
    """The times that are in no pole's bracket, nor beyond the first unless poles are passed."""
    latest = np.searchsorted(poles.lower, times, side="right")
    is_clear = times > np.append(-np.inf, poles.upper)[latest]
    return (times == 0) | (is_clear if through_poles else (latest == 0) & (times <= poles.complete_to))


def _is_regular(top: Floats) -> bool:
    return bool((top == np.eye(len(top))).all() or np.linalg.matrix_rank(top) == len(top))
