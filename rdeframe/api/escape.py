"""The escape time of a deterministic system."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from rdeframe.api.arguments import Solver, Start, Starts, read_horizon, share_of, solve, warn
from rdeframe.checks import EPS, brief
from rdeframe.errors import InputError
from rdeframe.flow import Flow
from rdeframe.flow.infinity import leave_infinity
from rdeframe.flow.outcome import OUT_OF_PRECISION
from rdeframe.parallel import as_executor
from rdeframe.problems import EscapeProblem, TimeVaryingProblem
from rdeframe.results import EscapeResult
from rdeframe.results.base import shaped
from rdeframe.systems import RiccatiSystem, SwitchedSystem, TimeVaryingSystem


def escape_time(
    system: RiccatiSystem | TimeVaryingSystem,
    y0: Start,
    *,
    horizon: float | None = None,
    solver: Solver = "auto",
    executor: Any = None,
) -> EscapeResult:
    """The first t > 0 at which the solution of dY/dt = A21 + A22 Y − Y A11 − Y A12 Y blows up.

    Args:
        system: The equation.
        y0: Y at t = 0, with shape (..., d−k, k); leading axes are a batch, and axes of length one may be
            left out. A `Subspace`, or ±inf for a scalar, starts at infinity.
        horizon: How far to look. None looks until the answer is known or the work limit is reached.
        solver: A name or an instance.
        executor: A `concurrent.futures` executor or a Dask client, for large batches.

    Warns:
        AccuracyWarning: If an answer is undecided.
    """
    check_deterministic(system)
    starts = Starts.read(y0, system.state_shape)
    result = first_escapes(system, starts, read_horizon(horizon), solver, as_executor(executor))
    warn_if_undecided(result)
    return shaped(result, starts.batch)


def check_deterministic(system: Any) -> None:
    """Raise unless the system has one escape time for each start."""
    if not isinstance(system, RiccatiSystem | TimeVaryingSystem):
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
) -> EscapeResult:
    """The result with one row for each start, and no warning."""
    if isinstance(system, TimeVaryingSystem):
        return solve(TimeVaryingProblem(system, starts.all_frames(), horizon), solver, executor)
    if starts.frames is None:
        return solve(EscapeProblem(system, starts.states, horizon), solver, executor)
    flow, states = Flow.of(system), starts.states.copy()
    delay, widening = np.zeros(len(states)), np.ones(len(states))
    for row, frame in zip(starts.infinite, starts.frames, strict=True):
        states[row], delay[row], magnification = leave_infinity(flow, frame)
        widening[row] += magnification
    result = solve(EscapeProblem(system, states, horizon), solver, executor)
    # The finite start is rounded like any step of the solver's, but more so.
    centre = np.where(np.isfinite(result.time), result.time, 0.0)
    widening[~np.isfinite(result.time)] = 1.0
    time = result.time + delay
    lower = np.maximum(centre + (result.lower - centre) * widening, 0.0) + delay * (1 - 4 * EPS)
    upper = centre + (result.upper - centre) * widening + delay * (1 + 4 * EPS)
    time[(lower > horizon) & np.isfinite(time)] = np.nan
    return result._with(time=time, lower=lower, upper=upper)


def warn_if_undecided(result: EscapeResult) -> None:
    """Say what stopped the solver, and what would help."""
    undecided = np.isnan(result.time) & (result.lower < result.horizon)
    if undecided.any():
        first = int(undecided.argmax())
        reason = result.reason[first] or "the solver gave up"
        remedy = "Pass a horizon below that time"
        if reason != OUT_OF_PRECISION:
            remedy += f", raise the work limit of {result.solver!r}, or use another solver"
        warn(
            f"The escape time is undecided{share_of(undecided)}: {reason}. "
            f"There is no pole before {result.lower[undecided].min():.6g}. {remedy}."
        )
