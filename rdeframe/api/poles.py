"""All the poles up to a horizon."""

from rdeframe.api.arguments import Start, Starts
from rdeframe.api.escape import check_deterministic
from rdeframe.api.solving import Solver, answer, warned
from rdeframe.checks import real_number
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
    solver: Solver = "auto",
) -> PoleResult:
    """Every pole of Y after the start and up to the horizon, each with a bracket and a multiplicity.

    Args:
        system: The equation.
        y0: As for `escape_time`.
        horizon: How far to look. It is required, and finite.
        solver: A name or an instance.

    Returns:
        The poles. None is missing up to its `complete_to`.

    Warns:
        AccuracyWarning: If the list ends before the horizon.
    """
    check_deterministic(system)
    if horizon is None:
        raise InputError("horizon is missing, and there may be no last pole. Pass the time to look up to.")
    starts, end = Starts.of(system, y0), real_number(horizon, "horizon", least=0)
    return shaped(warned(answer(PoleProblem(system, starts.all_frames(), end), solver)), starts.batch)
