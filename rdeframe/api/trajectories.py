"""Y along an orbit."""

from numpy.typing import ArrayLike

from rdeframe.api.arguments import Start
from rdeframe.api.clock import Clock
from rdeframe.api.escape import check_deterministic
from rdeframe.api.solving import Solver, answer, warned
from rdeframe.checks import real_array, real_number
from rdeframe.problems.trajectories import DEFAULT_RTOL, TrajectoryProblem
from rdeframe.results import Trajectory
from rdeframe.results.base import shaped
from rdeframe.results.orbits import PER_TIME
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem

System = RiccatiSystem | TimeVaryingSystem


def trajectory(
    system: System,
    y0: Start | None,
    times: ArrayLike,
    *,
    through_poles: bool = False,
    rtol: float | None = None,
    t0: float | None = None,
    solver: Solver = "auto",
) -> Trajectory:
    """Y at the given times, from Y = y0 at the start.

    Args:
        system: The equation.
        y0: Y at the start, with shape (..., d−k, k), as for `escape_time`. None takes the system's `start`.
        times: Of any shape, and in any order. Times before the start run the equation backward.
        through_poles: Continue through poles, as the flow on the Grassmannian does, and list them all.
            Otherwise Y is nan from the first pole on.
        rtol: The error to stay within, relative to the largest entry of Y at each time. None is 1e-6.
        t0: The time of the start, as for `escape_time`. All times are on the same clock.
        solver: Finds the trajectory, or only its first pole.

    Returns:
        The `states`, with shape batch + times.shape + the shape of one start; their `error`, `log_det` and
        `log_det_error`, with shape batch + times.shape; and the first `escape` and the `poles` on the way.

    Warns:
        AccuracyWarning: If the error exceeds rtol, it is undecided whether a pole is met, or a work limit is reached.

    Examples:
        >>> path = rf.trajectory(rf.RiccatiSystem.scalar(1, 0, 1), 0.0, [1.0, 2.0])  # tan t
        >>> path.states.round(6).tolist(), path.poles.round(6).tolist()
        ([1.557408, nan], [1.570796])
    """
    check_deterministic(system)
    clock = Clock(system, t0)
    starts, moments = clock.starts(y0), real_array(times, "times")
    elapsed, shape = clock.elapsed(moments.ravel()), starts.batch + moments.shape
    problem = TrajectoryProblem(clock.system, starts.all_frames(), elapsed, through_poles, read_rtol(rtol))
    path = warned(clock.trajectory(answer(problem, solver), moments.ravel()))
    per_time = {name: rows.reshape(shape) for name in PER_TIME if (rows := getattr(path, name)) is not None}
    return shaped(path, starts.batch)._with(times=moments, states=path.states.reshape(shape + starts.shape), **per_time)


def read_rtol(rtol: float | None) -> float:
    """A trajectory's tolerance, or the default for None."""
    return DEFAULT_RTOL if rtol is None else real_number(rtol, "rtol", above=0)
