"""The escape time of a deterministic system."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, cast

from rdeframe.api.arguments import Start, Starts
from rdeframe.api.clock import Clock
from rdeframe.api.family import Rows, as_family, warned_by_index
from rdeframe.api.limits import Limits, read_limits
from rdeframe.api.solving import Solver, answer, warned
from rdeframe.checks import brief
from rdeframe.errors import InputError
from rdeframe.parallel import as_executor
from rdeframe.problems import EscapeProblem, SubspaceProblem, TimeVaryingProblem
from rdeframe.results import EscapeResult
from rdeframe.results.base import shaped
from rdeframe.systems import Limit, RiccatiSystem, SwitchedSystem, TimeVaryingSystem
from rdeframe.systems.family import Family


def escape_time(
    system: RiccatiSystem | TimeVaryingSystem | Family | Sequence[RiccatiSystem],
    y0: Start | None = None,
    *,
    horizon: float | None = None,
    limit: Limits = None,
    t0: float | None = None,
    solver: Solver = "auto",
    executor: Any = None,
) -> EscapeResult:
    """The first t > t0 at which the solution of dY/dt = A21 + A22 Y − Y A11 − Y A12 Y blows up, or reaches a limit.

    Args:
        system: The equation; or a `Family`, or a list of systems of one shape, which broadcasts against the starts.
        y0: Y at t0, with shape (..., d−k, k); leading axes are a batch, and axes of length one may be
            left out. A `Subspace`, or ±inf for a scalar, starts at infinity. None takes the system's `start`.
        horizon: How far to look. None looks until the answer is known or the work limit is reached, or
            to the end of a system's samples.
        limit: A `Limit` or a list of them; for a scalar, a number is a level of y. Reaching any counts as an
            escape, and the result's `reached` says which came first, or that the pole did.
        t0: The time of the start. The horizon and the result are on the same clock. None is 0, or the first
            time of samples that do not span 0.
        solver: A name or an instance.
        executor: A `concurrent.futures` executor or a Dask client, for large batches and families.

    Warns:
        AccuracyWarning: If an answer is undecided.

    Returns:
        An `EscapeResult`, whose fields have the shape of the batch.

    Examples:
        >>> result = rf.escape_time(rf.RiccatiSystem.scalar(quadratic=1), [2.0, -1.0])  # y' = y²
        >>> result.time
        array([0.5, inf])
    """
    if not isinstance(system, RiccatiSystem) and (family := as_family(system)) is not None:
        rows, clock = Rows.of(family, y0), Clock(cast("Any", family), t0)
        end = clock.horizon(horizon)
        result = rows.escapes(clock.duration(end), solver, as_executor(executor), rows.limits(limit))
        return warned_by_index(shaped(clock.escape(result, end), rows.batch))
    check_deterministic(system)
    clock = Clock(cast("Any", system), t0)
    starts, end = clock.starts(y0), clock.horizon(horizon)
    limits = read_limits(limit, clock.system, starts.finite)
    result = first_escapes(clock.system, starts, clock.duration(end), solver, as_executor(executor), limits)
    return shaped(warned(clock.escape(result, end)), starts.batch)


def check_deterministic(system: Any) -> None:
    """Raise unless the system has one escape time for each start."""
    if not isinstance(system, RiccatiSystem | TimeVaryingSystem):
        if as_family(system) is not None:
            raise InputError("Only escape_time and critical_parameter take a family. Loop over its systems.")
        switched = isinstance(system, SwitchedSystem)
        got = "a SwitchedSystem" if switched else brief(system)
        remedy = "Use mean_escape_time, or pass one of its modes" if switched else "Pass RiccatiSystem(matrix, k)"
        raise InputError(f"system must be a RiccatiSystem or a TimeVaryingSystem, got {got}. {remedy}.")


def first_escapes(
    system: RiccatiSystem | TimeVaryingSystem,
    starts: Starts,
    horizon: float,
    solver: Solver,
    executor: Executor | None = None,
    limits: tuple[Limit, ...] = (),
) -> EscapeResult:
    """The result with one row for each start, and no warning."""
    if isinstance(system, TimeVaryingSystem):
        return answer(TimeVaryingProblem(system, starts.all_frames(), horizon, limits=limits), solver, executor)
    if starts.frames is None:
        return answer(EscapeProblem(system, starts.states, horizon, limits=limits), solver, executor)
    return answer(SubspaceProblem(system, starts.all_frames(), horizon, limits=limits), solver, executor)
