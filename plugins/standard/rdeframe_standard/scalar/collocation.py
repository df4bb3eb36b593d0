"""Means and probabilities of scalar systems, from the backward equation.

With y' = fᵢ(y) in mode i and the generator Q, the mean escape time solves fᵢTᵢ' + Σⱼ QᵢⱼTⱼ = −1, with Tᵢ = 0 where
mode i leaves. The probability of an escape solves it with 0 on the right, 1 at the exits and 0 in the traps
(Davis, "Markov Models and Optimization", 1993).
"""

from operator import attrgetter

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe_standard.estimates import TRAPPED, infinite_reasons, mean_result, mixed, reasons_where
from rdeframe_standard.scalar import comparison, refinement
from rdeframe_standard.scalar.refinement import Refinement
from rdeframe_standard.scalar.spread import standard_deviations

DEFAULT_TOLERANCE = 1e-9


@attrs.frozen
class Collocation(rf.EscapeSolver):
    """The backward equation of a scalar system, to near machine precision at any switching rate.

    Whether the mean and the standard deviation are infinite is decided exactly. The tolerances default to 1e-9.
    """

    name = "collocation"
    problems = (rf.MeanProblem, rf.ProbabilityProblem)

    def declines(self, problem: rf.SwitchedProblem) -> str | None:
        if isinstance(problem, rf.ProbabilityProblem) and problem.horizon < np.inf:
            return "it finds only the probability of ever escaping"
        return refinement.declines(problem.system)

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def compute(self, problem: rf.SwitchedProblem) -> rf.Result:
        if isinstance(problem, rf.MeanProblem):
            return _means(problem)
        assert isinstance(problem, rf.ProbabilityProblem)
        return _probabilities(problem)


def _means(problem: rf.MeanProblem) -> rf.MeanResult:
    weights, rtol = problem.weights, problem.rtol or DEFAULT_TOLERANCE
    grid = Refinement(problem.system, problem.states, comparison.finite_mean)
    mean = comparison.mean_times(grid, rtol)
    time, error = mixed(mean.values, weights), mixed(mean.errors, weights)
    std, std_error = standard_deviations(grid, mean, weights, time, error)
    remedy, why = comparison.remedies(error), infinite_reasons(problem) if np.isinf(time).any() else TRAPPED
    return mean_result(time, error, rtol, remedy, why_infinite=why, by_mode=mean.values, std=std, std_error=std_error)


def _probabilities(problem: rf.ProbabilityProblem) -> rf.ProbabilityResult:
    def tolerance(values: Floats) -> Floats:
        return problem.tolerance(values, DEFAULT_TOLERANCE)

    grid = Refinement(problem.system, problem.states, attrgetter("can_escape"))
    line = grid.line
    values, errors = line.can_escape[grid.cells].astype(float), np.zeros((len(grid.cells), len(problem.weights)))
    if (open_ended := (line.can_escape & line.may_be_trapped)[grid.cells]).any():
        found = comparison.probabilities(grid, tolerance)
        values[open_ended], errors[open_ended] = found.values[open_ended], found.errors[open_ended]
    value, error = np.clip(np.nan_to_num(mixed(values, problem.weights)), 0, 1), mixed(errors, problem.weights)
    converged = error <= tolerance(value)
    reason = reasons_where(converged, "", comparison.remedies(error))
    return rf.ProbabilityResult(value=value, error=np.fmin(error, 1.0), converged=converged, reason=reason)
