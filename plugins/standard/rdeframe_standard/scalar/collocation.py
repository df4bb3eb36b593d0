"""Means and probabilities of scalar systems, from the backward equation.

With y' = fᵢ(y) in mode i and the generator Q, the mean escape time solves fᵢTᵢ' + Σⱼ QᵢⱼTⱼ = −1, with Tᵢ = 0 where
mode i leaves. The probability of an escape solves it with 0 on the right, 1 at the exits and 0 in the traps
(Davis, "Markov Models and Optimization", 1993). A limit is an exit for the modes that move into it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe_standard.estimates import TRAPPED, infinite_reasons, mean_result, mixed, reasons_where
from rdeframe_standard.scalar import comparison, refinement
from rdeframe_standard.scalar.endings import BOTH, LEFT, RIGHT, Endings, Question, Sides, can_end, out_of_range
from rdeframe_standard.scalar.refinement import Refinement
from rdeframe_standard.scalar.spread import standard_deviations

DEFAULT_TOLERANCE = 1e-9
MAX_MODES = 64  # Tuning. An element costs as the cube of their number.


@attrs.frozen
class Collocation(rf.EscapeSolver):
    """The backward equation of a scalar system, to near machine precision at any switching rate.

    Whether the mean and the standard deviation are infinite is decided exactly. The tolerances default to 1e-9.
    """

    name = "collocation"
    problems = (rf.MeanProblem, rf.ProbabilityProblem)
    supports = frozenset({"limits"})

    def declines(self, problem: Question) -> str | None:
        if isinstance(problem, rf.ProbabilityProblem) and problem.horizon < np.inf:
            return "it finds only the probability of ever escaping"
        return refinement.declines(problem.system, MAX_MODES) or out_of_range(problem) or _too_large(problem)

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def compute(self, problem: rf.SwitchedProblem) -> rf.Result:
        if isinstance(problem, rf.MeanProblem):
            return _means(problem)
        assert isinstance(problem, rf.ProbabilityProblem)
        return _probabilities(problem)


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def _too_large(problem: Question) -> str | None:
    """Many modes are taken only if the first mesh leaves room to refine it. Each equilibrium adds elements."""
    if len(problem.system.modes) <= refinement.MAX_MODES:
        return None
    limits = Endings(problem).limits
    grid = Refinement(problem.system, problem.states, lambda line: np.ones_like(line.can_escape), limits=limits)
    if 2 * len(grid.mesh.halves) <= grid.limit:
        return None
    return f"{len(grid.line.points)} equilibria and limits are too many for {len(problem.system.modes)} modes"


def _means(problem: rf.MeanProblem) -> rf.MeanResult:
    weights, rtol = problem.weights, problem.rtol or DEFAULT_TOLERANCE
    endings = Endings(problem) if problem.limits else None
    grid = Refinement(problem.system, problem.states, comparison.finite_mean, limits=endings.limits if endings else ())
    mean = comparison.mean_times(grid, rtol)
    time, error = mixed(mean.values, weights), mixed(mean.errors, weights)
    std, std_error = standard_deviations(grid, mean, weights, time, error)
    remedy, why = comparison.remedies(error), infinite_reasons(problem) if np.count_nonzero(np.isinf(time)) else TRAPPED
    extras: dict[str, Any] = {"by_mode": mean.values, "std": std, "std_error": std_error}
    if endings:
        extras |= endings.shares({own: _chance(problem, endings, own, lambda p: rtol * p) for own in (LEFT, RIGHT)})
    return mean_result(time, error, rtol, remedy, why_infinite=why, **extras)


def _probabilities(problem: rf.ProbabilityProblem) -> rf.ProbabilityResult:
    def tolerance(values: Floats) -> Floats:
        return problem.tolerance(values, DEFAULT_TOLERANCE)

    endings = Endings(problem)
    chance = partial(_chance, problem, endings, tolerance=tolerance)
    value, error = chance(BOTH)
    shares: dict[str, Any] = endings.shares({own: chance(own) for own in (LEFT, RIGHT)}) if problem.limits else {}
    converged = error <= tolerance(value)
    reason = reasons_where(converged, "", comparison.remedies(error))
    return rf.ProbabilityResult(value=value, error=np.fmin(error, 1.0), converged=converged, reason=reason, **shares)


def _chance(
    problem: Question, endings: Endings, sides: Sides, tolerance: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """The probability of an escape on these sides, and its error. It is exact where it is 0 or 1."""
    grid = Refinement(problem.system, problem.states, partial(can_end, sides), limits=endings.limits)
    line, is_possible = grid.line, grid.active[grid.cells]
    may_fail = line.may_be_trapped if sides == BOTH else line.may_be_trapped | line.can_end[1 - sides[0]]
    values, errors = is_possible.astype(float), np.zeros(is_possible.shape)
    if (is_open := is_possible & may_fail[grid.cells]).any():
        found = comparison.probabilities(grid, tolerance, sides)
        values[is_open], errors[is_open] = found.values[is_open], found.errors[is_open]
    return np.clip(np.nan_to_num(mixed(values, problem.weights)), 0, 1), mixed(errors, problem.weights)
