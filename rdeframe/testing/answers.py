"""Checks that a solver's answers are true."""

import math
from collections.abc import Iterable

import attrs
import numpy as np

from rdeframe.results import EscapeResult, Result, Samples, Status
from rdeframe.solvers.base import EscapeSolver
from rdeframe.testing.cases import (
    PATHS,
    Case,
    ConformanceError,
    as_probability,
    as_samples,
    easy_cases,
    easy_escapes,
    hard_escapes,
    means,
    own,
    require,
    taken,
    traps,
)
from rdeframe.testing.holding import holding_infinite_means, holding_means
from rdeframe.testing.orbits import easy_orbits
from rdeframe.testing.truths import claims, require_true
from rdeframe.testing.varying import hard_varying_escapes

_LONG_ENOUGH = 60.0  # By this time, all but a negligible share of the paths that escape have done so.


def check_known_values(solver: EscapeSolver, cases: Iterable[Case] = ()) -> None:
    """Easy problems, and the author's own `cases`, get a definite answer that is right."""
    accepted = list(taken(solver, [*easy_cases(), *holding_means(), *map(as_samples, holding_means())]))
    refusals = [
        solver.refusal(case.problem) for case in (*easy_cases(), *easy_orbits()) if solver.answers(case.problem)
    ]
    if not (given := own(solver, cases)) and refusals and all(refusals):
        raise ConformanceError("the solver declines every easy problem, so the kit cannot check it. Pass cases=[...]")
    for case in given:
        require_true(case, result := solver.solve(case.problem))
        _require_definite(case, result)
    for case in accepted:
        require_true(case, result := solver.solve(case.problem))
        if isinstance(result, EscapeResult):
            require(abs(result.time - case.truth) <= 1e-6, case, f"the time is {result.time[0]}, not {case.truth}")
        else:
            (claim,) = claims(case, result)
            require(claim.error <= 0.1 * case.truth, case, f"the answer is too vague: {claim}")


def check_hard_cases(solver: EscapeSolver) -> None:
    """Multiple roots, dips, near misses, growth, scaling and stiffness get a true answer or "undecided"."""
    for case in taken(solver, [*hard_escapes(), *hard_varying_escapes()]):
        require_true(case, solver.solve(case.problem))


def check_horizons(solver: EscapeSolver) -> None:
    """An escape after the horizon is "beyond-horizon", never "never"."""
    early = [case._replace(problem=attrs.evolve(case.problem, horizon=case.truth / 2)) for case in easy_escapes()]
    for case in taken(solver, early):
        result = solver.solve(case.problem)
        require(
            result.status == "beyond-horizon", case, f"the status is '{result.status[0]}' for a pole past the horizon"
        )
        require_true(case, result)


def check_trapped_paths(solver: EscapeSolver) -> None:
    """Where some paths never escape, or stay too long, no mean is finite and converged, and no path is dropped."""
    for case in taken(solver, [*traps(), *holding_infinite_means()]):
        result = solver.solve(case.problem)
        require(~(np.isfinite(result.time) & result.converged), case, f"the mean is infinite, not {result.time[0]}")
    absorbing, endless = traps()[:2], traps()[2:]
    for case in taken(solver, [*map(as_samples, absorbing), *(as_samples(trap, _LONG_ENOUGH) for trap in endless)]):
        _require_share(case, solver.solve(case.problem), case.truth)


def check_cut_off_paths(solver: EscapeSolver) -> None:
    """Paths that reach the horizon are nan in samples, and are no escapes in a probability."""
    # No path can escape before π/2, and those that do so at π/2 have not switched.
    for horizon, share in (1.5, 0.0), (math.pi / 2 + 1e-6, math.exp(-math.pi / 2)):
        rotations = means()[0]._replace(truth=share)
        for case in taken(solver, [as_samples(rotations, horizon)]):
            result = solver.solve(case.problem)
            require(~(result.times > horizon), case, "a path that was cut off is not nan")
            _require_share(case, result, share)
        for case in taken(solver, [as_probability(rotations, horizon)]):
            require_true(case, solver.solve(case.problem))


def _require_definite(case: Case, result: Result) -> None:
    if isinstance(result, EscapeResult):
        require(result.status != Status.UNDECIDED, case, "the answer is undecided")
        return
    for claim in claims(case, result):
        is_definite = np.isfinite(claim.value + claim.error) | ~np.isfinite(claim.truth)
        require(is_definite, case, f"the answer is too vague: {claim}")


def _require_share(case: Case, samples: Samples, truth: float) -> None:
    share = float(np.isfinite(samples.times).mean())
    allowed = 5 * math.sqrt(truth * (1 - truth) / PATHS)
    require(abs(share - truth) <= allowed, case, f"{share:.1%} of the paths escape, but {truth:.1%} should")
