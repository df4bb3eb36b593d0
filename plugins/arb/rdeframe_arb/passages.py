"""First passages: each limit is the first zero of an entire function, which is sought as a pole is.

An eigenvalue is at its level where det(level·U − V) = 0, which is a pole in another chart. With Uⱼ for U with row j
replaced by row j of WᵀV, Cramer's rule gives (level − sum(W * Y))·det U = level·det U − Σ det Uⱼ. If W has one column
that is not zero, that is a det U in another chart too. Otherwise it is a sum of exponentials with the rates of det U.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_poly

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.flow import Flow, Passage
from rdeframe_arb.answers import escape_result, for_each_start
from rdeframe_arb.balls.spectrum import Spectrum
from rdeframe_arb.budget import Budget, Limits
from rdeframe_arb.exact.exponential_polynomial import ExponentialPolynomial
from rdeframe_arb.exact.matrices import completed, from_array
from rdeframe_arb.exact.series import determinant_series
from rdeframe_arb.exact.system import ExactSystem
from rdeframe_arb.factors import Factor, SumFactor
from rdeframe_arb.listing import Bracket, Listing, listing_of
from rdeframe_arb.poles import Pole, PoleSearch
from rdeframe_arb.reasons import OUT_OF_WORK, PAST_DOUBLES, UndecidedError
from rdeframe_arb.rounding import LARGEST, log2_of, power_of_two, rational

NO_LIMIT = "no limit is ever reached, by exact arguments on its gap times det U"

_FIT_COST = 1 / 200  # Tuning: operations for the exact fit of a sum, over order³ × bits².
_OVERLAP = 8  # Proof needs more than 2: in widths of a disc, beyond which two discs cannot hold the same zero.


class _GapSearch(PoleSearch):
    """The zeros of (level − sum(W * Y))·det U."""

    def __init__(self, system: ExactSystem, weights: Floats, level: float, budget: Budget) -> None:
        super().__init__(system.centred(), budget, counts=False)
        self._weights, self._level = weights, rational(level)

    def _factors(self) -> tuple[list[Factor], list[str]]:
        system, budget, spectrum = self._system, self._budget, Spectrum.of_matrix(self._system.matrix)
        bound = spectrum.order_bound(system.k, most := math.comb(system.order, system.k)) or most
        bits = max(entry.height_bits() for entry in system.matrix.numer_denom()[0].entries())
        budget.spend(_FIT_COST * bound**3 * bits**2)
        series: fmpq_poly = self._level * determinant_series(system, 2 * bound, budget)
        for column in np.flatnonzero(self._weights.any(axis=0)).tolist():
            series -= determinant_series(_in_chart(system, _replaced(self._weights, column, 0.0)), 2 * bound, budget)
        if (function := ExponentialPolynomial.fitted(series, bound)) is None or not function.order:
            raise UndecidedError(OUT_OF_WORK)
        return [SumFactor(function, spectrum, system.k)], []

    def _has_inertia(self) -> bool:
        return False


def first_passages(problem: rf.EscapeProblem | rf.SubspaceProblem, options: Limits) -> rf.EscapeResult:
    rows, details = for_each_start(problem, options, partial(_first_passage, problem))
    reached = np.array([first[0] if first else -1 for _, first in rows], dtype=np.intp)
    for row, (_, first) in enumerate(rows):
        if len(first) > 1:  # The time is proved, but not which of these comes first in its bracket.
            guess = Passage(Flow.of(problem.system), problem.limits).first_passages(problem.states[row : row + 1])
            reached[row] = guess.reached[0] if guess.reached[0] in first else first[0]
    return escape_result([listing for listing, _ in rows], problem.horizon, details, reached=reached)


def _first_passage(problem: Any, system: ExactSystem, budget: Budget) -> tuple[Listing, list[int]]:
    """The listing of the escape, and the indices of what may be reached in its bracket.

    The searches take turns over times that double, so that none uses up the work beyond another's zero. The pole's
    goes first, and the others stop just short of a zero that is found, as their functions may vanish there too.
    """
    searches = [*(_search(system, limit, budget) for limit in problem.limits), PoleSearch(system, budget, counts=False)]
    end = LARGEST if problem.horizon == math.inf else rational(problem.horizon)
    target, reason = power_of_two(-log2_of(arb(system.centred().norm))) / 2, ""
    found: dict[int, Pole] = {}
    try:
        while not found and target < end and any(search.reached is not None for search in searches):
            target = min(2 * target, end)
            for index, search in reversed(list(enumerate(searches))):
                if pole := search.next_pole(min([target, *(_just_before(each, budget) for each in found.values())])):
                    found[index] = pole
    except UndecidedError as error:
        reason = error.reason
    clear = [found[i].lower if i in found else own.reached for i, own in enumerate(searches)]
    if (reached := min((time for time in clear if time is not None), default=None)) is None:
        return listing_of([], None, f"{NO_LIMIT}, and {searches[-1].argument}", budget, counts=False), []
    index = min(found, key=lambda each: found[each].lower, default=-1)
    if not found or reached < _just_before(found[index], budget) or found[index].upper > LARGEST:
        reason = reason or (PAST_DOUBLES if problem.horizon == math.inf else "")
        return listing_of([], reached, reason, budget, counts=False), []
    upper = found[index].upper
    rivals = [each for each, time in enumerate(clear) if each != index and time is not None and time < upper]
    return listing_of([Bracket([Pole(reached, upper, 1)])], reached, "", budget, counts=False), [index, *rivals]


def _just_before(pole: Pole, budget: Budget) -> fmpq:
    return pole.lower * (1 - _OVERLAP * power_of_two(-budget.goal))


def _search(system: ExactSystem, limit: rf.Limit, budget: Budget) -> PoleSearch:
    k = system.k
    if (weights := limit.weights_for((system.order - k, k))) is None:
        chart = np.block([[limit.level * np.eye(k), -np.eye(k)], [np.eye(k), np.zeros((k, k))]])
        return PoleSearch(system.transformed(from_array(chart)), budget, counts=False)
    if len(columns := np.flatnonzero(weights.any(axis=0))) > 1:
        return _GapSearch(system, weights, limit.level, budget)
    return PoleSearch(_in_chart(system, _replaced(weights, int(columns[0]), limit.level)), budget, counts=False)


def _replaced(weights: Floats, column: int, level: float) -> Floats:
    """The rows that take a frame to U with one row j replaced by that of WᵀV − level·U."""
    k = weights.shape[1]
    rows = np.eye(k, k + len(weights))
    rows[column, column], rows[column, k:] = -level, weights[:, column]
    return rows


def _in_chart(system: ExactSystem, rows: Floats) -> ExactSystem:
    return system.transformed(completed(from_array(rows)))
