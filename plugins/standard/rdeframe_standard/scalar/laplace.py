"""The probability that a scalar system escapes by a horizon, without sampling."""

from typing import Any

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.results import Reason
from rdeframe_standard.estimates import reasons_where
from rdeframe_standard.scalar import refinement
from rdeframe_standard.scalar.clocks import clock_of
from rdeframe_standard.scalar.collocation import Collocation
from rdeframe_standard.scalar.endings import BOTH, LEFT, RIGHT, Endings, Sides, out_of_range
from rdeframe_standard.scalar.inversion import FIRST_TERMS, Inversion, first_transform
from rdeframe_standard.scalar.transform import Escapes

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
    supports = frozenset({"limits", "calendar clock"})

    def declines(self, problem: _Problem) -> str | None:
        if reason := refinement.declines(problem.system) or out_of_range(problem):
            return reason
        horizons = _horizons(problem)
        if len(problem.states) * len(horizons) > _MAX_VALUES:
            return f"there are more than {_MAX_VALUES:,} pairs of a start and a horizon"
        finite, escapes = horizons[horizons < np.inf], _escapes(problem, Endings(problem), BOTH)
        if finite.any() and first_transform(escapes, finite).cost * _FIRST_LINE > _MAX_WORK:
            return "so many modes and equilibria would take too long"
        return None

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def compute(self, problem: _Problem) -> rf.ProbabilityResult:
        horizons = _horizons(problem)
        fields = _by_horizons(problem, horizons[horizons < np.inf])
        if endless := int(np.isinf(horizons).sum()):
            options: dict[str, Any] = {"atol": problem.atol, "rtol": problem.rtol, "limits": problem.limits}
            ever = Collocation().solve(
                rf.ProbabilityProblem(problem.system, problem.states, problem.weights, **options)
            )
            fields = {
                name: np.concatenate([own, *[getattr(ever, name)[:, None]] * endless], axis=1)
                for name, own in fields.items()
            }
        if not isinstance(problem, rf.SurvivalProblem):
            fields = {name: own[:, 0] for name, own in fields.items()}
        return rf.ProbabilityResult(**fields)


def _by_horizons(problem: _Problem, horizons: Floats) -> dict[str, Any]:
    """A result's fields at [start, horizon]. With limits, each side is inverted alone, for its share's digits."""
    endings, groups = Endings(problem), (LEFT, RIGHT) if problem.limits else (BOTH,)
    parts = {sides: Inversion(_escapes(problem, endings, sides), horizons) for sides in groups}
    unfinished = [part for part in parts.values() if part.errors.any()]
    for part in unfinished:
        if problem.atol is None and problem.rtol is None:
            part.refine(lambda values: _CHEAP_RTOL * values, _CHEAP_TERMS, _CHEAP_WORK)
        part.refine(lambda values: problem.tolerance(values, DEFAULT_ATOL) / len(unfinished), _MAX_TERMS, _MAX_WORK)
    value, error = np.minimum(np.sum([(part.values, part.errors) for part in parts.values()], axis=0), 1.0)
    converged = error <= problem.tolerance(value, DEFAULT_ATOL)
    at_atom = np.any([part.at_atom for part in parts.values()], axis=0)
    reason = reasons_where(converged, "", reasons_where(at_atom, _AT_ATOM, _UNRESOLVED))
    fields = {"value": value, "error": error, "converged": converged, "reason": reason}
    if problem.limits:
        fields |= endings.shares({sides: (part.values, part.errors) for sides, part in parts.items()})
    return fields


def _escapes(problem: _Problem, endings: Endings, sides: Sides) -> Escapes:
    return Escapes(clock_of(problem), problem.states[:, 0, 0], endings, sides)


def _horizons(problem: _Problem) -> Floats:
    return problem.horizons if isinstance(problem, rf.SurvivalProblem) else np.array([problem.horizon])
