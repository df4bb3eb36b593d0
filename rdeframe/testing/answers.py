"""Checks that a solver's answers are true."""

import math
from typing import Any

import attrs
import numpy as np

from rdeframe.checks import EPS
from rdeframe.results import EscapeResult, MeanResult, ProbabilityResult, Samples
from rdeframe.solvers.base import EscapeSolver
from rdeframe.testing import cases
from rdeframe.testing.cases import Case, ConformanceError, require, taken
from rdeframe.testing.holding import holding_infinite_means, holding_means
from rdeframe.testing.orbits import easy_orbits
from rdeframe.testing.varying import hard_varying_escapes

_ALLOWANCE = 2.5  # Times an estimated error. A true 95 % interval then fails once in a million runs.
_SEEDS = 12
_LONG_ENOUGH = 60.0  # By this time, all but a negligible share of the paths that escape have done so.


def check_known_values(solver: EscapeSolver) -> None:
    """Easy problems get a definite answer that is right."""
    accepted = list(taken(solver, [*cases.easy_cases(), *holding_means(), *map(cases.as_samples, holding_means())]))
    every = [*cases.easy_cases(), *easy_orbits()]
    if any(solver.answers(case.problem) for case in every) and all(solver.refusal(case.problem) for case in every):
        raise ConformanceError("the solver declines every easy problem, so the kit cannot check it")
    for case in accepted:
        result = solver.solve(case.problem)
        _require_true(case, result)
        if isinstance(result, EscapeResult):
            require(abs(result.time - case.truth) <= 1e-6, case, f"the time is {result.time[0]}, not {case.truth}")
        else:
            value, error = _estimate(result)
            require(error <= 0.1 * case.truth, case, f"the answer {value} ± {error} is too vague")


def check_hard_cases(solver: EscapeSolver) -> None:
    """Multiple roots, dips, near misses, growth, scaling and stiffness get a true answer or "undecided"."""
    for case in taken(solver, [*cases.hard_escapes(), *hard_varying_escapes()]):
        _require_true(case, solver.solve(case.problem))


def check_horizons(solver: EscapeSolver) -> None:
    """An escape after the horizon is "beyond-horizon", never "never"."""
    early = [case._replace(problem=attrs.evolve(case.problem, horizon=case.truth / 2)) for case in cases.easy_escapes()]
    for case in taken(solver, early):
        result = solver.solve(case.problem)
        require(
            result.status == "beyond-horizon", case, f"the status is '{result.status[0]}' for a pole past the horizon"
        )
        _require_true(case, result)


def check_truthful_errors(solver: EscapeSolver) -> None:
    """Reported errors cover the truth, for several seeds if the solver samples."""
    for case in taken(solver, cases.means()[:2]):
        misses = 0
        for seed in range(_SEEDS):
            result = solver.solve(attrs.evolve(case.problem, seed=seed, rtol=0.02))
            _require_true(case, result)
            misses += abs(result.time[0] - case.truth) > result.error[0] + 4 * EPS * case.truth
            if result.seed is None:
                break
        require(
            misses <= (0 if result.seed is None else 4),
            case,
            f"the error misses the truth in {misses} of {seed + 1} runs",
        )


def check_trapped_paths(solver: EscapeSolver) -> None:
    """Where some paths never escape, or stay too long, no mean is finite and converged, and no path is dropped."""
    for case in taken(solver, [*cases.traps(), *holding_infinite_means()]):
        result = solver.solve(case.problem)
        require(~(np.isfinite(result.time) & result.converged), case, f"the mean is infinite, not {result.time[0]}")
    absorbing, endless = cases.traps()[:2], cases.traps()[2:]
    for case in taken(
        solver, [*map(cases.as_samples, absorbing), *(cases.as_samples(trap, _LONG_ENOUGH) for trap in endless)]
    ):
        _require_share(case, solver.solve(case.problem), case.truth)


def check_cut_off_paths(solver: EscapeSolver) -> None:
    """Paths that reach the horizon are nan in samples, and are no escapes in a probability."""
    # No path can escape before π/2, and those that do so at π/2 have not switched.
    for horizon, share in (1.5, 0.0), (math.pi / 2 + 1e-6, math.exp(-math.pi / 2)):
        rotations = cases.means()[0]._replace(truth=share)
        for case in taken(solver, [cases.as_samples(rotations, horizon)]):
            result = solver.solve(case.problem)
            require(~(result.times > horizon), case, "a path that was cut off is not nan")
            _require_share(case, result, share)
        for case in taken(solver, [cases.as_probability(rotations, horizon)]):
            _require_true(case, solver.solve(case.problem))


def _estimate(result: Any) -> tuple[float, float]:
    if isinstance(result, Samples):
        return result.mean[0], result.error[0]
    return (result.value if isinstance(result, ProbabilityResult) else result.time)[0], result.error[0]


def _require_true(case: Case, result: Any) -> None:
    rounding = 4 * EPS * case.truth if math.isfinite(case.truth) else 0.0
    if isinstance(result, EscapeResult):
        claim = f"'{result.status[0]}' in [{result.lower[0]}, {result.upper[0]}]"
        holds = result.lower[0] - rounding <= case.truth <= result.upper[0] + rounding
        holds &= math.isfinite(case.truth) or not math.isfinite(result.time[0])
    else:
        value, error = _estimate(result)
        claim, holds = f"{value} ± {error}", not abs(value - case.truth) > _ALLOWANCE * error + rounding
        if isinstance(result, MeanResult):
            holds &= result.lower[0] <= case.truth + rounding + np.nan_to_num(_ALLOWANCE * error, posinf=0.0)
    require(holds, case, f"the answer is {claim}, but the truth is {case.truth}")


def _require_share(case: Case, samples: Samples, truth: float) -> None:
    share = float(np.isfinite(samples.times).mean())
    allowed = 5 * math.sqrt(truth * (1 - truth) / cases.PATHS)
    require(abs(share - truth) <= allowed, case, f"{share:.1%} of the paths escape, but {truth:.1%} should")
