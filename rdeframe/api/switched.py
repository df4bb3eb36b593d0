"""Means, probabilities and samples of the escape time of a switched system."""

from contextlib import suppress
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rdeframe.api.arguments import Seed, Start, read_horizon, read_seed, read_tolerance
from rdeframe.api.limits import Limits
from rdeframe.api.own_level import answer_at_own_level
from rdeframe.api.solving import Solver, answer, warn, warned
from rdeframe.api.switched_start import SwitchedStart, as_switched
from rdeframe.checks import Floats, real_array, whole_number
from rdeframe.errors import InputError, RdeframeWarning, UnsupportedProblemError
from rdeframe.parallel import as_executor
from rdeframe.problems import MeanProblem, ProbabilityProblem, SampleProblem, SurvivalProblem
from rdeframe.problems.clocks import CALENDAR, EQUATION, read_clock
from rdeframe.results import MeanResult, ProbabilityResult, Reason, Samples
from rdeframe.results.base import shaped
from rdeframe.results.reasons import overruled
from rdeframe.systems import RiccatiSystem, SwitchedSystem

MAX_SAMPLES = 10**9
_VAGUE_START = 1e-2  # Tuning. A start at infinity that adds more relative error than this meets no default tolerance.
_FROM_INFINITY = Reason(
    "the start at infinity adds too much error. Start from a large finite state", "start-at-infinity"
)
_WHICH_CLOCK = (
    'These modes run backward from the horizon, so say which clock you mean. With clock="calendar", `mode` is the mode '
    'today and the switches run forward in time; with clock="equation", which is taken here, `mode` is the mode at the '
    "horizon and the switches run backward from there."
)


def mean_escape_time(
    system: SwitchedSystem | RiccatiSystem,
    y0: Start | None = None,
    *,
    mode: int | ArrayLike = 0,
    limit: Limits = None,
    rtol: float | None = None,
    solver: Solver = "auto",
    rng: Seed = None,
    executor: Any = None,
) -> MeanResult:
    """The expected escape time of a Riccati equation that switches at random between modes.

    Args:
        system: The equation.
        y0: Y at t = 0, with shape (d−k, k) or a batch of those, as for `escape_time`.
        mode: The starting mode, or the probability of each, with shape (modes,).
        limit: As for `escape_time`. The result's `by_limit` is the chance that each comes first, and then the pole.
        rtol: The relative error to aim for. None takes the solver's default.
        solver: A name or an instance.
        rng: A seed or a generator, for solvers that sample.
        executor: A `concurrent.futures` executor or a Dask client, for solvers that sample.

    Returns:
        The mean as `time`, with its `error`, a `lower` bound and `converged`, each in the shape of the batch. The
        mean is inf where that is shown, and nan where it may be.

    Warns:
        AccuracyWarning: If a mean has not converged.

    Examples:
        >>> turns = [rf.RiccatiSystem.scalar(1, 0, 1), rf.RiccatiSystem.scalar(-1, 0, -1)]
        >>> print(f"{rf.mean_escape_time(rf.SwitchedSystem(turns, rate=1), 0).time:.6f}")  # π²/4 + π/2
        4.038197
    """
    system = as_switched(system)
    rtol = read_tolerance(rtol, "rtol")
    seed, workers, start = read_seed(rng), as_executor(executor), SwitchedStart.of(system, y0, mode, limit=limit)
    shared: dict[str, Any] = {"seed": seed, "executor": workers, "limits": start.limits(system, limit)}
    problem = MeanProblem(system, start.states, start.weights, rtol, **shared)
    result = answer_at_own_level(problem, y0, limit, solver) or answer(problem, solver)
    if start.at_infinity:
        result = result._with(error=result.error + start.error * np.nan_to_num(result.time, posinf=0.0))
        is_vague = start.error > _VAGUE_START if rtol is None else ~(result.error <= rtol * result.time)
        reason = overruled(result.reason, result.converged & is_vague, _FROM_INFINITY)
        result = result._with(converged=result.converged & ~is_vague, reason=reason)
        if result.by_mode is not None:
            result = result._with(by_mode=np.where(start.valid, result.by_mode, np.nan))
    return shaped(warned(result), start.batch)


def escape_probability(
    system: SwitchedSystem | RiccatiSystem,
    y0: Start | None = None,
    *,
    mode: int | ArrayLike = 0,
    limit: Limits = None,
    horizon: ArrayLike | None = None,
    clock: Literal["calendar", "equation"] | None = None,
    atol: float | None = None,
    rtol: float | None = None,
    solver: Solver = "auto",
    rng: Seed = None,
    executor: Any = None,
) -> ProbabilityResult:
    """The probability of an escape by a time, or ever.

    Args:
        horizon: The time, or a rising list of times, which then run along the result's last axis. None is for ever.
        clock: With "equation", the modes run along with the equation, from `mode` at `y0`. With "calendar", they run
            forward from `mode` at t = 0, and the equation runs backward from `y0` at the horizon, which must be finite,
            as in control and finance. Each of a list of horizons is then a problem of its own, so the values need not
            rise. None is "equation".
        atol: The absolute error to aim for.
        rtol: The relative error to aim for, which suits small probabilities. If both are given, meeting
            either is enough. If neither is, the solver takes its default.

    The other arguments are those of `mean_escape_time`.

    Returns:
        The probability as `value`, with its `error` and `converged`, each in the shape of the batch.

    Warns:
        AccuracyWarning: If a probability has not converged.
        RdeframeWarning: If the modes are models in time-to-go, and `clock` matters but is not given.

    Examples:
        >>> modes = [rf.RiccatiSystem.scalar(1, 0, 1), rf.RiccatiSystem.scalar(0, -1, 0)]
        >>> system = rf.SwitchedSystem(modes, generator=[[-1, 1], [0, 0]])
        >>> print(f"{rf.escape_probability(system, 0).value:.4f}")  # exp(−π/2): no switch before the pole
        0.2079
    """
    system, atol, rtol = as_switched(system), read_tolerance(atol, "atol"), read_tolerance(rtol, "rtol")
    ends = read_horizon(horizon) if horizon is None or not np.ndim(horizon) else _read_horizons(horizon)
    chosen = EQUATION if clock is None else read_clock(clock, ends)
    start = SwitchedStart.of(system, y0, mode, limit=limit, in_any_mode=chosen == CALENDAR)
    if clock is None and np.isfinite(ends).any() and _switches_in_time_to_go(system, start.weights):
        warn(_WHICH_CLOCK, RdeframeWarning)
    given = system, start.states, start.weights
    shared: dict[str, Any] = {"atol": atol, "rtol": rtol, "seed": read_seed(rng), "executor": as_executor(executor)}
    shared["limits"] = start.limits(system, limit)
    if isinstance(ends, np.ndarray):
        curve = SurvivalProblem(*given, ends, clock=chosen, **shared)
        result = answer_at_own_level(curve, y0, limit, solver) or _by_horizons(curve, solver)
    else:
        problem = ProbabilityProblem(*given, ends, clock=chosen, **shared)
        result = answer_at_own_level(problem, y0, limit, solver) or answer(problem, solver)
    if start.at_infinity:
        added = (np.zeros_like(result.error.T) + start.error).T
        is_vague = result.converged & (added > _VAGUE_START)
        result = result._with(error=result.error + added, reason=overruled(result.reason, is_vague, _FROM_INFINITY))
        result = result._with(converged=result.converged & ~is_vague)
    return shaped(warned(result), start.batch)


def sample_escape_times(
    system: SwitchedSystem | RiccatiSystem,
    y0: Start | None,
    samples: int,
    *,
    mode: int | ArrayLike = 0,
    limit: Limits = None,
    horizon: float | None = None,
    rng: Seed = None,
    solver: Solver = "auto",
    executor: Any = None,
) -> Samples:
    """The escape times of `samples` independent paths from each start.

    For a given seed and solver, the times do not depend on `executor`. The other arguments are those of
    `mean_escape_time`.

    Args:
        samples: The number of paths from each start.
        horizon: Where paths are cut off. None is no limit.

    Returns:
        The `times`, with shape batch + (samples,), and their statistics. A time is inf for a path that is shown
        never to escape, and nan for one that was cut off. With limits, `reached` says what ended each path.

    Warns:
        AccuracyWarning: If the work limit cut a path off before the horizon.

    Examples:
        >>> turns = [rf.RiccatiSystem.scalar(1, 0, 1), rf.RiccatiSystem.scalar(-1, 0, -1)]
        >>> rf.sample_escape_times(rf.SwitchedSystem(turns, rate=1), 0, 1000, rng=0).times.shape
        (1000,)
    """
    system = as_switched(system)
    start = SwitchedStart.of(system, y0, mode, limit=limit)
    count = whole_number(samples, "samples", most=MAX_SAMPLES // max(len(start.states), 1))
    seed, workers, end = read_seed(rng), as_executor(executor), read_horizon(horizon)
    shared: dict[str, Any] = {"seed": seed, "executor": workers, "limits": start.limits(system, limit)}
    result = answer(SampleProblem(system, start.states, start.weights, count, end, **shared), solver)
    return shaped(warned(result), start.batch)


def _switches_in_time_to_go(system: SwitchedSystem, weights: Floats) -> bool:
    """Whether several modes can be reached, of which one at least runs backward from a horizon."""
    is_backward = np.array([bool(getattr(mode, "time_to_go", False)) for mode in system.modes])
    if not is_backward.any():
        return False
    reached = system.reachable[weights > 0].any(axis=0)
    return bool(reached.sum() > 1 and is_backward[reached].any())


def _by_horizons(problem: SurvivalProblem, solver: Solver) -> Any:
    """From one solve if a solver takes them all, and else from one for each horizon."""
    with suppress(UnsupportedProblemError):
        return answer(problem, solver)
    shared = attrs.asdict(problem, recurse=False, filter=attrs.filters.exclude("horizons"))
    parts = [answer(ProbabilityProblem(horizon=end, **shared), solver) for end in problem.horizons.tolist()]
    columns = {name: np.stack([getattr(part, name) for part in parts], axis=1) for name in parts[0]._row_fields}
    remedies = {reason: remedy for part in parts for reason, remedy in part.remedies.items()}
    return parts[0]._with(horizon=problem.horizons, details={}, remedies=remedies, **columns)


def _read_horizons(horizons: ArrayLike) -> Floats:
    ends = real_array(horizons, "horizon", allow_inf=True)
    if ends.ndim != 1 or not len(ends) or ends[0] < 0 or (ends[1:] <= ends[:-1]).any():
        raise InputError("horizon must be one time, or a list that rises from zero or later. Sort it.")
    return ends
