"""Means, probabilities and samples of the escape time of a switched system."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.api.arguments import Seed, Solver, Start, read_horizon, read_seed, share_of, solve, warn
from rdeframe.api.switched_start import SwitchedStart, as_switched
from rdeframe.checks import real_number, whole_number
from rdeframe.parallel import as_executor
from rdeframe.problems import MeanProblem, ProbabilityProblem, SampleProblem
from rdeframe.results import MeanResult, ProbabilityResult, Samples
from rdeframe.results.base import shaped
from rdeframe.systems import RiccatiSystem, SwitchedSystem

MAX_SAMPLES = 10**9


def mean_escape_time(
    system: SwitchedSystem | RiccatiSystem,
    y0: Start,
    *,
    mode: int | ArrayLike = 0,
    rtol: float | None = None,
    solver: Solver = "auto",
    rng: Seed = None,
    executor: Any = None,
) -> MeanResult:
    """The expected escape time of a Riccati equation that switches at random between modes.

    Args:
        system: The equation.
        y0: Y at t = 0, as for `escape_time`.
        mode: The starting mode, or the probability of each.
        rtol: The relative error to aim for. None takes the solver's default.
        solver: A name or an instance.
        rng: A seed or a generator, for solvers that sample.
        executor: A `concurrent.futures` executor or a Dask client, for solvers that sample.

    Warns:
        AccuracyWarning: If a mean has not converged.
    """
    system = as_switched(system)
    rtol = None if rtol is None else real_number(rtol, "rtol", above=0)
    seed, workers, start = read_seed(rng), as_executor(executor), SwitchedStart.of(system, y0, mode)
    result = solve(MeanProblem(system, start.states, start.weights, rtol, seed=seed, executor=workers), solver)
    if start.at_infinity:
        result = result._with(error=result.error + start.error * np.nan_to_num(result.time, posinf=0.0))
        if rtol is not None:
            result = result._with(converged=result.converged & (result.error <= rtol * result.time))
        if result.by_mode is not None:
            result = result._with(by_mode=np.where(start.valid, result.by_mode, np.nan))
    _warn_if_unconverged(result, "The mean")
    return shaped(result, start.batch)


def escape_probability(
    system: SwitchedSystem | RiccatiSystem,
    y0: Start,
    *,
    mode: int | ArrayLike = 0,
    horizon: float | None = None,
    atol: float | None = None,
    solver: Solver = "auto",
    rng: Seed = None,
    executor: Any = None,
) -> ProbabilityResult:
    """The probability of an escape by `horizon`, or ever if that is None.

    `atol` is the absolute error to aim for. The other arguments are those of `mean_escape_time`.
    """
    system = as_switched(system)
    atol = None if atol is None else real_number(atol, "atol", above=0)
    start = SwitchedStart.of(system, y0, mode)
    seed, workers, end = read_seed(rng), as_executor(executor), read_horizon(horizon)
    problem = ProbabilityProblem(system, start.states, start.weights, end, atol, seed=seed, executor=workers)
    result = solve(problem, solver)
    result = result._with(error=result.error + start.error)
    _warn_if_unconverged(result, "The probability")
    return shaped(result, start.batch)


def sample_escape_times(
    system: SwitchedSystem | RiccatiSystem,
    y0: Start,
    samples: int,
    *,
    mode: int | ArrayLike = 0,
    horizon: float | None = None,
    rng: Seed = None,
    solver: Solver = "auto",
    executor: Any = None,
) -> Samples:
    """The escape times of `samples` independent paths from each start.

    Paths are cut off at `horizon`. For a given seed and solver, the times do not depend on `executor`.
    The other arguments are those of `mean_escape_time`.

    Warns:
        AccuracyWarning: If the work limit cut a path off before the horizon.
    """
    system = as_switched(system)
    start = SwitchedStart.of(system, y0, mode)
    count = whole_number(samples, "samples", most=MAX_SAMPLES // max(len(start.states), 1))
    seed, workers, end = read_seed(rng), as_executor(executor), read_horizon(horizon)
    result = solve(SampleProblem(system, start.states, start.weights, count, end, seed=seed, executor=workers), solver)
    if early := np.count_nonzero(np.isnan(result.times) & (result.lower < end)):
        warn(
            f"The work limit cut off {early:,} of {result.times.size:,} paths; their times are nan. "
            "Pass a horizon, or raise the solver's max_switches."
        )
    return shaped(result, start.batch)


def _warn_if_unconverged(result: MeanResult | ProbabilityResult, subject: str) -> None:
    if not result.converged.all():
        reason = result.reason[result.converged.argmin()] or "its error is above the tolerance. Raise that"
        warn(f"{subject} has not converged{share_of(~result.converged)}: {reason}.")
