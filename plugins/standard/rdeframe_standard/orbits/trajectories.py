"""Y at given times, forward and backward, up to the first pole or through them all."""

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.flow import Orbit
from rdeframe.results import Reason
from rdeframe_standard.orbits.directions import TrajectoryTable
from rdeframe_standard.orbits.poles import Found, all_poles, first_escapes


def trajectory_result(problem: rf.TrajectoryProblem) -> rf.Trajectory:
    """The answer for a constant system."""
    table, frames = TrajectoryTable(problem), problem.states
    for direction in table.directions():
        system, elapsed = direction.system, direction.elapsed
        escape = first_escapes(system, frames, direction.horizon, problem.escape_solver)
        for start, first in enumerate(escape):
            orbit = Orbit(system, frames[start])
            found = all_poles(system, orbit, first) if problem.through_poles else Found.first(first)
            known = _has_state(elapsed, found, problem.through_poles)
            known &= (elapsed > 0) | _is_regular(frames[start, : system.k])
            table.record(start, direction, known, orbit.states(elapsed[known], problem.rtol), found.times)
            if found.reason and (problem.through_poles or not direction.gives_escape):
                end = direction.sign * found.complete_to
                words = f"poles are listed only for {end:.6g} from the start ({found.reason})"
                table.reasons[start] = Reason(words, "poles-missing", causes=[found.reason])
    return table.result(escape)


def _has_state(times: Floats, poles: Found, through_poles: bool) -> Flags:
    """The times that are in no pole's bracket, nor beyond the first unless poles are passed."""
    latest = np.searchsorted(poles.lower, times, side="right")
    is_clear = times > np.append(-np.inf, poles.upper)[latest]
    return (times == 0) | (is_clear if through_poles else (latest == 0) & (times <= poles.complete_to))


def _is_regular(top: Floats) -> bool:
    return bool((top == np.eye(len(top))).all() or np.linalg.matrix_rank(top) == len(top))
