"""Paths from one start, added in stages until the tolerance is met. The errors are summed in `verdict`."""

import math
from concurrent.futures import Executor
from functools import partial

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe_standard.sampling.calendar import is_calendar
from rdeframe_standard.states.answers import Answer
from rdeframe_standard.states.memory import Memory, settled
from rdeframe_standard.states.plan import Plan
from rdeframe_standard.states.samples import Order, Sample, can_overstay, simulate
from rdeframe_standard.states.tallies import Counts, Sums, edge_count, first_edges, pooled
from rdeframe_standard.states.verdict import Judge, Verdict, without_paths

# All tuning.
_FIRST_PATHS, _FIRST_LONG_PATHS, _CERTAIN_PATHS, _FEWEST_PATHS = 2048, 512, 64, 32
_MORE, _SPARE = 16, 1.15  # The most by which the number of paths grows in a stage, and a margin on what is needed.
_FINE = 1 / 6  # Of a level's edges: as many should lie in its interval after the next stage.
_TRIAL, _TRIAL_SHARE = 4, 1 / 8  # The growth while an error is unknown, and the share of the budget that may take.
_PEAKED = 20  # The kurtosis from which overstays repay their cost. An exponential law has 9.
_LONGER = 4  # Of paths in the long run, if their mean rests on stays that are not short beside them.


def search(plan: Plan, rtol: float, known: Floats, executor: Executor | None) -> Answer:
    """The answer. `known` is as for `Judge`."""
    problem, is_wanted = plan.problem, np.isnan(known[1])
    if plan.has_no_poles and not is_wanted.any() and not len(problem.levels):
        return without_paths(plan, known, 0.0)
    first = _CERTAIN_PATHS if plan.is_certain else _FIRST_LONG_PATHS if problem.is_long_run else _FIRST_PATHS
    count = min(first, plan.chunk)
    while plan.first_cost(count) > plan.left and count >= 2 * _FEWEST_PATHS:
        count //= 2
    if plan.first_cost(count) > plan.left:
        return without_paths(plan, known, plan.first_cost(count))
    if problem.is_long_run:
        sample, memory = settled(plan, count, rtol, is_wanted[0])
    else:
        sample, memory = simulate(plan.order(count)), Memory()
    tallies = _Tallies(plan, sample, executor)
    judge = Judge.of(plan, rtol, known, memory, sample, tallies.sums)
    verdict = judge(tallies.sums, tallies.counts)
    if _repays_overstays(plan, sample, (verdict.noise > verdict.answer.tolerances(rtol))[:, 0]):
        tallies.begin_overstays(count, is_heavy=bool(np.isinf(verdict.noise[:, 0]).any()))
        verdict = judge(tallies.sums, tallies.counts)
    while tallies.grow(verdict, rtol):
        verdict = judge(tallies.sums, tallies.counts)
    return verdict.answer


def _repays_overstays(plan: Plan, sample: Sample, is_open: Flags) -> bool:
    """Whether a few large values hold up a mean, and long stays could be behind them."""
    problem = plan.problem
    if is_calendar(problem) or not (plan.has_no_poles and any(map(can_overstay, problem.system.stay_laws))):
        return False
    values = pooled(sample)[is_open]
    scores = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    return (
        bool(((scores**4).mean(axis=1) > _PEAKED).any()) and _LONGER * plan.first_cost(len(sample.values)) < plan.left
    )


class _Tallies:
    """Those of the paths so far."""

    def __init__(self, plan: Plan, sample: Sample, executor: Executor | None) -> None:
        self._plan, self._levels, self._executor = plan, plan.problem.levels, executor
        self.sums, self._edges = Sums.of(sample), first_edges(sample, self._levels)
        self.counts = Counts.of(sample, self._edges) if len(self._levels) else None

    def begin_overstays(self, count: int, *, is_heavy: bool) -> None:
        """The means start afresh, since their deviations get another law."""
        self._plan.has_overstays = True
        if is_heavy and self._plan.problem.is_long_run:
            self._plan.set_length(_LONGER * self._plan.length)
        self.sums, counts = _tally(self.sums, self._edges, self._plan.order(count))
        self._count(counts)

    def _factors(self, verdict: Verdict, rtol: float) -> Floats:
        """By which each statistic wants more paths. If it cannot converge, noise is still brought below the rest."""
        plan, (answer, noise, lasting, _) = self._plan, verdict
        tolerances = answer.tolerances(rtol)
        room = np.where(lasting < tolerances, tolerances - lasting, lasting)
        factors = np.where(noise > room, np.minimum(_SPARE * (noise / room) ** 2, _MORE), 1.0)
        may_try = plan.spent + plan.cost(self.sums.paths * (_TRIAL - 1)) < _TRIAL_SHARE * plan.budget
        factors[~np.isfinite(noise) & np.isfinite(lasting)] = _TRIAL if may_try else 1.0
        return factors

    def grow(self, verdict: Verdict, rtol: float) -> bool:
        """Add a stage, if one is wanted and the budget allows it. Edges that are too coarse for it are replaced."""
        plan, sums, factors = self._plan, self.sums, self._factors(verdict, rtol)
        shares, errors = verdict.answer.survival, verdict.answer.survival_errors
        excess = errors[(errors < shares) & (shares < 1) & (sums.lost.min(axis=1) == 0)].max(initial=0.0) / rtol
        more = sums.paths * (max(factors[:, 0].max(), min(_SPARE * excess**2, _MORE) if excess > 1 else 1.0) - 1)
        if self.counts and (is_open := factors[:, 1:] > 1).any():
            own, steps = factors[:, 1:][is_open], verdict.steps[:, 1:][is_open]
            # The outer steps of an interval are mostly no noise, and finer edges are rid of them.
            afresh = self.counts.paths * max((own * np.maximum(1 - 2 / steps, 0) ** 2).max(), 1.0)
            if (steps < _FINE * edge_count(len(self._levels)) * np.sqrt(own)).any() and plan.cost(afresh) < plan.left:
                self._edges, self.counts, more = self.counts.finer_edges(self._levels), None, max(more, afresh)
            else:
                more = max(more, self.counts.paths * (own.max() - 1))
        affordable = plan.left / plan.cost(plan.chunk) * plan.chunk
        if not more or ((self.counts or not len(self._levels)) and affordable < _FEWEST_PATHS):
            return False
        chunks = math.ceil((total := max(min(more, affordable), _FEWEST_PATHS)) / plan.chunk)
        orders = (plan.order(math.ceil(total / chunks)) for _ in range(chunks))
        for own_sums, counts in rf.run_in_order(
            partial(_tally, sums, self._edges), orders, self._executor, total=chunks
        ):
            self.sums += own_sums
            self._count(counts)
        return True

    def _count(self, counts: Counts | None) -> None:
        self.counts = self.counts + counts if self.counts and counts else counts


@np.errstate(all="ignore")
def _tally(like: Sums, edges: Floats, order: Order) -> tuple[Sums, Counts | None]:
    sample = simulate(order)
    return Sums.of(sample, like), Counts.of(sample, edges) if edges.size else None
