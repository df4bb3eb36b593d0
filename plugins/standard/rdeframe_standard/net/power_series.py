"""The power series T = Σ Mⁿg (Ogura and Martin, "Mean Escape Time of Switched Riccati Differential Equations").

Mode i is left at the rate λᵢ, escapes by itself after tᵢ(Y), and moves Y to φᵢ(s, Y) in the time s. Then
gᵢ = (1 − exp(−λᵢtᵢ))/λᵢ, and (MT)ᵢ(Y) is the integral over 0 < s < tᵢ of exp(−λᵢs) Σⱼ QᵢⱼTⱼ(φᵢ(s, Y)), j ≠ i.
"""

from typing import Any

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, option, whole_number
from rdeframe_standard.estimates import infinite_reasons, mean_result, mixed, reasons_where
from rdeframe_standard.net import settings
from rdeframe_standard.net.series import Summed, Terms, sum_series
from rdeframe_standard.scalar import comparison, refinement
from rdeframe_standard.scalar.terms import longest_escapes, series_terms

SCALAR_RTOL = 1e-8
_TOO_FEW = (
    "the series was cut short, so its sum is only a lower bound. "
    "Use auto, or allow about as many terms as paths make switches"
)


@attrs.frozen(kw_only=True)
class PowerSeries(settings.NetSettings, rf.EscapeSolver):
    """The series T = Σ Mⁿg, whose nth term is the time spent between the nth switch and the next.

    Scalar states use the elements of `collocation`, with rtol = 1e-8 by default. Others use the operator, the
    options and the default of `net`. The result has the `partial_sums`, the number of `terms`, and, if every mode
    escapes from every state within a bounded time, the paper's bound on ‖M‖ as `contraction` and the
    `geometric_bound` on the tail that follows from it. Otherwise those two are None.

    Attributes:
        terms: Sum exactly this many terms. None cuts the series by an estimate of its tail.
        max_terms: Where to give up.
    """

    name = "power-series"
    problems = (rf.MeanProblem,)

    terms: int | None = option(None, whole_number, most=10**7)
    max_terms: int = option(20_000, whole_number, most=10**7)

    def declines(self, problem: rf.MeanProblem) -> str | None:
        return (
            refinement.declines(problem.system) if problem.system.state_shape == (1, 1) else settings.declines(problem)
        )

    def compute(self, problem: rf.MeanProblem) -> rf.MeanResult:
        if problem.system.state_shape == (1, 1):
            return self._on_elements(problem)
        from rdeframe_standard.net.levels import Level, refined_mean  # scipy.stats is slow to import.

        def evaluate(operator: Any, rtol: float) -> Level:
            summed = self._sum(operator.terms(), problem.weights, rtol / 50)
            return Level(summed.total, summed.tail, _details(summed, problem.system, operator.longest))

        return refined_mean(problem, self, evaluate, _TOO_FEW)

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def _on_elements(self, problem: rf.MeanProblem) -> rf.MeanResult:
        rtol, weights = problem.rtol or SCALAR_RTOL, problem.weights
        grid = refinement.Refinement(problem.system, problem.states, comparison.finite_mean)
        # The terms cannot show a tail that has not begun, such as that of a rare detour. The equation's solution does.
        limit = comparison.mean_times(grid, rtol / 10)
        summed = self._sum(series_terms(problem, grid, self.escape_solver), weights, rtol / 2)
        by_mode = np.where(np.isinf(limit.values), np.inf, summed.total)
        time, whole, mesh_error = (mixed(part, weights) for part in (by_mode, limit.values, limit.errors))
        error = np.abs(time - whole) + mesh_error + comparison.ROUGHNESS * time
        lower = np.where(np.isfinite(mesh_error), whole - mesh_error, time * (1 - comparison.HOPELESS))
        remedy = reasons_where(mesh_error <= rtol * whole, _TOO_FEW, comparison.remedies(mesh_error))
        details = _details(summed, problem.system, longest_escapes(grid.line))
        return mean_result(
            time,
            error,
            rtol,
            remedy,
            lower=lower,
            by_mode=by_mode,
            details=details,
            why_infinite=infinite_reasons(problem),
        )

    def _sum(self, terms: Terms, weights: Floats, rtol: float) -> Summed:
        return sum_series(terms, weights, 0.0 if self.terms else rtol, self.terms or self.max_terms)


def _details(summed: Summed, system: rf.SwitchedSystem, longest: Floats) -> dict[str, Any]:
    contraction = bound = None
    if np.isfinite(longest).all() and (slowest := float((system.leaving_rates * longest).max())) < 700:
        contraction = float(-np.expm1(-slowest))
        bound = summed.largest_first * contraction**summed.terms * float(np.exp(slowest))
    return {"partial_sums": summed.history, "terms": summed.terms, "contraction": contraction, "geometric_bound": bound}
