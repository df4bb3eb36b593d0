"""The earliest escape of a switched system."""

from typing import Any

from numpy.typing import ArrayLike

from rdeframe.api.arguments import Start, read_horizon, read_tolerance
from rdeframe.api.limits import Limits
from rdeframe.api.solving import Solver, answer, warned
from rdeframe.api.switched_start import SwitchedStart, as_switched
from rdeframe.errors import UnsupportedProblemError
from rdeframe.parallel import as_executor
from rdeframe.problems import EarliestProblem
from rdeframe.results import EarliestResult
from rdeframe.results.base import shaped
from rdeframe.systems import RiccatiSystem, SwitchedSystem


def earliest_escape(
    system: SwitchedSystem | RiccatiSystem,
    y0: Start | None = None,
    *,
    mode: int | ArrayLike = 0,
    limit: Limits = None,
    horizon: float | None = None,
    rtol: float | None = None,
    solver: Solver = "auto",
    executor: Any = None,
) -> EarliestResult:
    """The least time by which an escape is possible, over all the switching that the system allows.

    Only what can happen counts, and not how likely it is: the transitions, the bounds of the holding times, and the
    jumps. So a shifted law is a dwell time.

    Args:
        system: The equation.
        y0: Y at t = 0, with shape (d−k, k) or a batch of those, as for `escape_time`.
        mode: The starting mode, or the probability of each. Any mode with a positive one may then be the first.
        limit: As for `escape_time`.
        horizon: How far to look. None is no limit.
        rtol: The gap between `lower` and `time` to aim for, over `time`. None takes the solver's default.
        solver: A name or an instance.
        executor: A `concurrent.futures` executor or a Dask client, for a batch.

    Returns:
        A `schedule` of (mode, duration), the `time` at which it escapes, and a `lower` bound for all schedules, each
        in the shape of the batch. The time is inf if no switching can escape, and nan if none is found by the horizon.

    Warns:
        AccuracyWarning: If `lower` is short of both the time and the horizon. It and the schedule still stand.

    Examples:
        >>> modes = [rf.RiccatiSystem.scalar(constant=1), rf.RiccatiSystem.scalar(quadratic=1)]
        >>> result = rf.earliest_escape(rf.SwitchedSystem(modes, rate=1), 0)  # y² is the faster from y = 1 on
        >>> [(mode, round(duration, 6)) for mode, duration in result.schedule]
        [(0, 1.0), (1, 1.0)]
    """
    system, end, rtol = as_switched(system), read_horizon(horizon), read_tolerance(rtol, "rtol")
    start = SwitchedStart.of(system, y0, mode, limit=limit)
    if start.at_infinity and not start.valid[:, system.reachable[start.weights > 0].any(axis=0)].all():
        raise UnsupportedProblemError(
            "These modes leave infinity in different directions, so a switch next to it could undo the start. "
            "Start from a large finite state."
        )
    problem = EarliestProblem(system, start.states, start.weights, end, rtol, limits=start.limits(system, limit))
    return shaped(warned(answer(problem, solver, as_executor(executor))), start.batch)
