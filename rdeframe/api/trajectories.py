"""Y along an orbit."""

from numpy.typing import ArrayLike

from rdeframe.api.arguments import Start, Starts
from rdeframe.api.escape import check_deterministic
from rdeframe.api.solving import Solver, answer, warned
from rdeframe.checks import real_array, real_number
from rdeframe.problems.trajectories import DEFAULT_RTOL, TrajectoryProblem
from rdeframe.results import Trajectory
from rdeframe.results.base import shaped
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem

System = RiccatiSystem | TimeVaryingSystem


def trajectory(
    system: System,
    y0: Start | None,
    times: ArrayLike,
    *,
    through_poles: bool = False,
    rtol: float | None = None,
    solver: Solver = "auto",
) -> Trajectory:
    """Y at the given times, from Y = y0 at t = 0.

    Args:
        system: The equation.
        y0: As for `escape_time`.
        times: In any order. Negative times run the equation backward.
        through_poles: Continue through poles, as the flow on the Grassmannian does, and list them all.
            Otherwise Y is nan from the first pole on.
        rtol: The error to stay within, relative to the largest entry of Y at each time. None is 1e-6.
        solver: Finds the trajectory, or only its first pole.

    Returns:
        The `states`, with their `error` and `log_det`, and the poles on the way.

    Warns:
        AccuracyWarning: If the error exceeds rtol, it is undecided whether a pole is met, or a work limit is reached.
    """
    check_deterministic(system)
    starts, moments = Starts.of(system, y0), real_array(times, "times")
    tolerance = DEFAULT_RTOL if rtol is None else real_number(rtol, "rtol", above=0)
    problem = TrajectoryProblem(system, starts.all_frames(), moments.ravel(), through_poles, tolerance)
    path, shape = warned(answer(problem, solver)), starts.batch + moments.shape
    per_time = {name: rows.reshape(shape) for name in ("error", "log_det") if (rows := getattr(path, name)) is not None}
    return shaped(path, starts.batch)._with(times=moments, states=path.states.reshape(shape + starts.shape), **per_time)
