"""The probability that a scalar system escapes by a horizon, without sampling."""

from typing import Any

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.results import Reason
from rdeframe_standard.estimates import reasons_where
from rdeframe_standard.scalar import refinement
from rdeframe_standard.scalar.angles import Angles
from rdeframe_standard.scalar.collocation import Collocation
from rdeframe_standard.scalar.inversion import FIRST_TERMS, Inversion
from rdeframe_standard.scalar.transform import Transform

DEFAULT_ATOL = 1e-3

# All tuning. Work counts solves of one element with two modes.
_MAX_WORK = 200_000
_MAX_TERMS = 2000
_MAX_VALUES = 10**6  # Starts times horizons.
_FIRST_LINE = 4 * FIRST_TERMS  # What an easy horizon takes, in solves on the first mesh.
_CHEAP_RTOL, _CHEAP_TERMS, _CHEAP_WORK = 1e-6, 80, 10_000

_AT_ATOM = Reason(
    "the horizon is, to within rounding, the time at which paths escape without a switch. Move it a little", "at-atom"
)
_UNRESOLVED = Reason(
    "the horizon is too near a kink of the distribution, or the probability is too small for doubles. "
    "Raise rtol, or give an atol",
    "near-kink",
)

_Problem = rf.ProbabilityProblem | rf.SurvivalProblem


@attrs.frozen
class Laplace(rf.EscapeSolver):
    """Inverts the Laplace transform of a scalar system's escape time, for many starts and horizons at once.

    Tiny probabilities keep their relative accuracy. Without a tolerance, an error of 0.001 counts as converged,
    and it aims for a relative error of 1e-6 where that is cheap.
    """

    name = "laplace"
    problems = (rf.ProbabilityProblem, rf.SurvivalProblem)

    def declines(self, problem: _Problem) -> str | None:
        if reason := refinement.declines(problem.system):
            return reason
        horizons = _horizons(problem)
        if len(problem.states) * len(horizons) > _MAX_VALUES:
            return f"there are more than {_MAX_VALUES:,} pairs of a start and a horizon"
        latest = horizons[horizons < np.inf].max(initial=0.0)
        if latest and Transform(problem, 1 / latest).cost * _FIRST_LINE > _MAX_WORK:
            return "so many modes and equilibria would take too long"
        return None

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def compute(self, problem: _Problem) -> rf.ProbabilityResult:
        def tolerance(values: Floats) -> Floats:
            return problem.tolerance(values, DEFAULT_ATOL)

        horizons, line = _horizons(problem), Angles.of(problem.system).line
        can_escape = line.can_escape[line.cells(problem.states[:, 0, 0])] @ problem.weights > 0
        found = Inversion(problem, horizons[horizons < np.inf], can_escape)
        if problem.atol is None and problem.rtol is None:
            found.refine(lambda values: _CHEAP_RTOL * values, _CHEAP_TERMS, _CHEAP_WORK)
        found.refine(tolerance, _MAX_TERMS, _MAX_WORK)
        value, error = found.values, found.errors
        converged = error <= tolerance(value)
        reason = reasons_where(converged, "", reasons_where(found.at_atom, _AT_ATOM, _UNRESOLVED))
        columns: list[Any] = [value, error, converged, reason]
        if endless := int(np.isinf(horizons).sum()):
            ever = Collocation().solve(
                rf.ProbabilityProblem(
                    problem.system, problem.states, problem.weights, atol=problem.atol, rtol=problem.rtol
                )
            )
            last = ever.value, ever.error, ever.converged, ever.reason
            columns = [np.column_stack([own, *[more] * endless]) for own, more in zip(columns, last, strict=True)]
        value, error, converged, reason = (
            own if isinstance(problem, rf.SurvivalProblem) else own[:, 0] for own in columns
        )
        return rf.ProbabilityResult(value=value, error=error, converged=converged, reason=reason)


def _horizons(problem: _Problem) -> Floats:
    return problem.horizons if isinstance(problem, rf.SurvivalProblem) else np.array([problem.horizon])
