"""All the poles up to a horizon."""

import math

from rdeframe.api.arguments import Start
from rdeframe.api.clock import Clock
from rdeframe.api.escape import check_deterministic
from rdeframe.api.solving import Solver, answer, warned
from rdeframe.errors import InputError
from rdeframe.problems import PoleProblem
from rdeframe.results import PoleResult
from rdeframe.results.base import shaped
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem


def find_poles(
    system: RiccatiSystem | TimeVaryingSystem,
    y0: Start | None = None,
    horizon: float | None = None,
    *,
    t0: float | None = None,
    solver: Solver = "auto",
) -> PoleResult:
    """Every pole of Y after the start and up to the horizon, each with a bracket and a multiplicity.

    Args:
        system: The equation.
        y0: Y at the start, with shape (..., d−k, k), as for `escape_time`. None takes the system's `start`.
        horizon: How far to look. It must be finite, and may be left out only if the coefficients have an end.
        t0: The time of the start, as for `escape_time`. All times are on the same clock.
        solver: A name or an instance.

    Returns:
        The vectors `times`, `lower`, `upper` and `multiplicities`, or arrays of such vectors for a batch. No pole
        is missing up to `complete_to`.

    Warns:
        AccuracyWarning: If the list ends before the horizon.

    Examples:
        >>> poles = rf.find_poles(rf.models.jacobi_field(np.diag([4.0, 1, 1])), horizon=4)
        >>> poles.times.round(6).tolist(), poles.multiplicities.tolist()
        ([1.570796, 3.141593], [1, 3])
    """
    check_deterministic(system)
    clock = Clock(system, t0)
    if math.isinf(end := clock.horizon(horizon)):
        raise InputError("horizon must be finite, as there may be no last pole. Pass the time to look up to.")
    starts = clock.starts(y0)
    result = answer(PoleProblem(clock.system, starts.all_frames(), clock.duration(end)), solver)
    return shaped(warned(clock.poles(result, end)), starts.batch)
