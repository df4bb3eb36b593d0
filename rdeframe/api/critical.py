"""The parameter at which the escape time equals a horizon."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rdeframe.api.arguments import Start, Starts
from rdeframe.api.escape import check_deterministic
from rdeframe.api.limits import Limits, read_limits
from rdeframe.api.solving import Solver, answer, warned
from rdeframe.checks import EPS, Floats, brief, real_array, real_number, whole_number
from rdeframe.errors import InputError
from rdeframe.problems import CriticalProblem
from rdeframe.results import CriticalResult
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem


def critical_parameter(
    make_system: Callable[[float], RiccatiSystem | TimeVaryingSystem],
    bracket: tuple[float, float],
    y0: Start | Callable[[float], Start] | None = None,
    *,
    horizon: float,
    limit: Limits = None,
    pole: int = 1,
    rtol: float = 1e-13,
    solver: Solver = "auto",
) -> CriticalResult:
    """The value of a parameter that separates an escape by `horizon` from none.

    The escape time may be infinite on one side, and may jump. If the bracket holds several crossings,
    one of them is found.

    Args:
        make_system: Builds the system for a value of the parameter.
        bracket: Two values, of which exactly one gives an escape by the horizon.
        y0: One start of shape (d−k, k), or a function of the parameter that gives it. None takes each system's.
        horizon: The time that the escape time is to equal.
        limit: As for `escape_time`.
        pole: Which pole is to fall on the horizon, counted with multiplicity. The first is the escape. From
            y0 = inf, the n-th gives the n-th Dirichlet eigenvalue of a Sturm–Liouville problem.
        rtol: The relative error to aim for. Rounding in the escape times may allow less.
        solver: Finds the escape times.

    Returns:
        The `value`, its `error`, and whether the time `jumps` over the horizon there.

    Raises:
        InputError: If the bracket holds no crossing.

    Examples:
        >>> found = rf.critical_parameter(rf.models.jacobi_field, (0, 100), horizon=np.pi, pole=3)
        >>> round(found.value, 9)  # The third eigenvalue of −u'' = λu on [0, π].
        9.0
    """
    if not callable(make_system):
        raise InputError(f"make_system must be a function, got {brief(make_system)}. Pass lambda p: ....")
    ends = real_array(bracket, "bracket")
    if ends.shape != (2,) or ends[0] == ends[1]:
        raise InputError(f"bracket must be two different numbers, got {brief(bracket)}. Pass (low, high).")
    end, rtol = real_number(horizon, "horizon", above=0), max(real_number(rtol, "rtol", above=0), 4 * EPS)
    low, high = sorted(ends.tolist())
    family, pole = partial(_member, make_system, y0), whole_number(pole, "pole")
    limits = () if limit is None else read_limits(limit, family(low)[0])
    if limits and pole > 1:
        raise InputError("With a limit the orbit ends at its first escape, so pole must be 1. Leave one of them out.")
    return warned(answer(CriticalProblem(family, (low, high), end, rtol, pole, limits=limits), solver))


def _member(make_system: Callable[[float], Any], y0: Any, value: float) -> tuple[Any, Floats]:
    """The checked system and frame for one value of the parameter."""
    system = make_system(value)
    check_deterministic(system)
    starts = Starts.of(system, y0(value) if callable(y0) else y0)
    if starts.batch:
        raise InputError(f"y0 must be one start, got a batch of shape {starts.batch}. Loop over it.")
    return system, starts.all_frames()[0]
