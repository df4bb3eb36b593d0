"""Y along an orbit."""

from numpy.typing import ArrayLike

from rdeframe.api.arguments import Start, Starts
from rdeframe.api.escape import check_deterministic
from rdeframe.api.solving import Solver, answer, warned
from rdeframe.checks import real_array
from rdeframe.problems import TrajectoryProblem
from rdeframe.results import Trajectory
from rdeframe.results.base import shaped
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem

System = RiccatiSystem | TimeVaryingSystem


def trajectory(
    system: System, y0: Start | None, times: ArrayLike, *, through_poles: bool = False, solver: Solver = "auto"
) -> Trajectory:
    """Y at the given times, from Y = y0 at t = 0.

    Args:
        system: The equation.
        y0: As for `escape_time`.
        times: In any order. Negative times run the equation backward.
        through_poles: Continue through poles, as the flow on the Grassmannian does, and list them all.
            Otherwise Y is nan from the first pole on.
        solver: Finds the trajectory, or only its poles.

    Warns:
        AccuracyWarning: If it is undecided whether a pole is met, or a work limit is reached.
    """
    check_deterministic(system)
    starts, moments = Starts.of(system, y0), real_array(times, "times")
    path = warned(answer(TrajectoryProblem(system, starts.all_frames(), moments.ravel(), through_poles), solver))
    states = path.states.reshape(starts.batch + moments.shape + starts.shape)
    return shaped(path, starts.batch)._with(times=moments, states=states)
