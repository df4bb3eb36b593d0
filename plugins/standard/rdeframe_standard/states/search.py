"""Paths from one start, added in stages until the tolerance is met. The error of a mean is the sum of these:

    noise      Student's half-width over the paths.
    tail       What lies beyond the largest values; see `Sums.unseen_tails`.
    rare       The rule of three for modes that were seldom entered, and for values that never varied. `Plan.probe`
               shows what those can do.
    memory     In the long run, what is left of the start, and how far paths keep apart; see `memory`.
    rounding   A share of the largest entry.

A quantile has its interval from `Counts` in place of the first two.
"""

import math
from concurrent.futures import Executor
from functools import partial

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.results import Reason, proportion_interval
from rdeframe_standard.sampling.statistics import UNSEEN
from rdeframe_standard.states.answers import NO_SURVIVOR, Answer, floors
from rdeframe_standard.states.memory import Memory, settled
from rdeframe_standard.states.plan import Plan
from rdeframe_standard.states.samples import Order, simulate
from rdeframe_standard.states.tallies import Counts, Sums, edge_count, first_edges, order_statistics, pooled

# Heuristics: they decide the error that is reported.
_ENOUGH_VISITS = 30  # The spread of the paths shows the effect of a mode that was entered this often.
_FAINT = 1e-6  # Relative to the largest entry: deviations that are no larger have no tail worth a doubt.
# Tuning.
_FIRST_PATHS, _FIRST_LONG_PATHS, _CERTAIN_PATHS, _FEWEST_PATHS = 2048, 512, 64, 32
_MORE, _SPARE = 16, 1.15  # The most by which the number of paths grows in a stage, and a margin on what is needed.
_FINE = 1 / 6  # Of a level's edges: as many should lie in its interval after the next stage.
_TRIAL, _TRIAL_SHARE = 4, 1 / 16  # The growth while an error is unknown, and the share of the budget that may take.

_NOISY = Reason("the budget ran out. Raise rtol, or the solver's max_steps", "out-of-budget")
_TOO_LONG = "the first paths would take about {:.0e} steps. Ask for early times, or raise the solver's max_steps"
_HEAVY = Reason(
    "the tail is too heavy to tell whether the mean is finite. Read the quantiles, which hold all the same, or pass a "
    "function that grows more slowly as `of`, such as a logarithm",
    "heavy-tail",
)
_POLES = Reason(
    "paths can escape, and those that are about to are so large that as a rule no mean exists. Read the quantiles, "
    "which hold all the same, or pass a bounded function as `of`",
    "no-mean",
)
_UNBALANCED = Reason(
    "part of the state has an infinite mean, so this mean may not exist. Read the quantiles, which hold all the same, "
    'or pass "trace" or the weights of one variance as `of`',
    "no-mean",
)
_LOST = Reason(
    "some paths have no value: they overflowed, rounding could decide their course, or `of` gave nan. Ask for earlier "
    "times, or check that function",
    "cut-off",
)
_ESCAPES_GO_ON = Reason(
    "paths that have lasted can still escape, so in the end none may be left. Ask for finite times", "escapes-go-on"
)
_REMEMBERED = Reason(
    "the paths have not forgotten their start: the state may grow for ever, or settle very slowly. Ask for finite "
    "times, or raise the solver's max_steps",
    "unsettled",
)
_ROUNDED = Reason("rounding could move it by more than the tolerance. Raise rtol", "out-of-precision")


def search(plan: Plan, rtol: float, known: Floats, executor: Executor | None) -> Answer:
    """The answer. `known` has means that need no sample, at [value or error, time, entry]; other errors are nan."""
    problem = plan.problem
    count = min(
        _CERTAIN_PATHS if plan.is_certain else _FIRST_LONG_PATHS if problem.is_long_run else _FIRST_PATHS, plan.chunk
    )
    while plan.first_cost(count) > plan.left and count >= 2 * _FEWEST_PATHS:
        count //= 2
    is_wanted, needed = np.isnan(known[1]), plan.first_cost(count)
    if needed > plan.left or (plan.has_no_poles and not is_wanted.any() and not len(problem.levels)):
        values, errors = np.pad(
            known[:, :, None], [(0, 0), (0, 0), (0, len(problem.levels)), (0, 0)], constant_values=np.nan
        )
        survival = np.full(len(values), 1.0 if plan.has_no_poles else np.nan)
        caveat = Reason(_TOO_LONG.format(needed), _NOISY.code) if needed > plan.left else _UNBALANCED
        return Answer(values, errors, survival, 0 * survival, caveat)
    stages = _Stages(plan, count, rtol, known)
    while True:
        answer, more = stages.assess()
        if (total := int(min(more, plan.left / plan.cost(plan.chunk) * plan.chunk))) < _FEWEST_PATHS:
            return answer
        chunks = math.ceil(total / plan.chunk)
        orders = (plan.order(math.ceil(total / chunks)) for _ in range(chunks))
        for sums, counts in rf.run_in_order(partial(_tally, stages.sums, stages.edges), orders, executor, total=chunks):
            stages.sums += sums
            stages.counts = stages.counts + counts if stages.counts and counts else counts


def _tally(like: Sums, edges: Floats, order: Order) -> tuple[Sums, Counts | None]:
    with np.errstate(all="ignore"):
        sample = simulate(order)
        return Sums.of(sample, like), Counts.of(sample, edges) if edges.size else None


class _Stages:
    """What the first sample has shown, and the tallies so far."""

    def __init__(self, plan: Plan, count: int, rtol: float, known: Floats) -> None:
        self._plan, self._rtol, self._known, self._levels = plan, rtol, known, plan.problem.levels
        if plan.problem.is_long_run:
            sample, self._memory = settled(plan, count, rtol, np.isnan(known[1, 0]))
        else:
            sample, self._memory = simulate(plan.order(count)), Memory()
        self.sums, self.edges, self._rounding = Sums.of(sample), first_edges(sample, self._levels), sample.rounding
        self.counts = Counts.of(sample, self.edges) if len(self._levels) else None
        is_varied = self.sums.visits[plan.reached].min() >= _ENOUGH_VISITS and not self._are_still().any()
        self._probe = sample.only(slice(1)) if plan.has_no_poles and is_varied else plan.probe(sample)
        if plan.problem.is_long_run and self._probe.escaped.any():
            self._memory = Memory(np.inf, doubt=_ESCAPES_GO_ON)
        spread = order_statistics(pooled(sample), np.array([0.05, 0.95]))
        self._floors = np.fmax(self._memory.floors, floors(spread[..., 0], spread[..., 1]))

    def assess(self) -> tuple[Answer, float]:
        """The answer so far, and how many more paths it wants. Edges that are too coarse for those are replaced."""
        plan, sums, (given, given_errors) = self._plan, self.sums, self._known
        values, noise, steps = self._sampled()
        lasting = (
            self._memory.errors
            + self._rounding * np.where(np.isfinite(values), np.abs(values), 0).max(axis=2, keepdims=True)
            + np.zeros(values.shape)
        )
        can_escape = (sums.escaped + self._probe.escaped.sum(axis=0) > 0)[:, None]
        has_no_mean = (
            can_escape
            & (sums.explodes | self._probe.explodes)
            & (not plan.has_fixed_stays and not plan.problem.is_long_run)
        )
        is_lost, is_given = (sums.lost > 0) | np.isinf(sums.extremes), ~np.isnan(given_errors)
        values[:, 0] = np.where(is_given, given, np.where(has_no_mean | np.isinf(values[:, 0]), np.nan, values[:, 0]))
        lasting[:, 0] = np.where(is_given, given_errors, np.where(has_no_mean | is_lost, np.inf, lasting[:, 0]))
        noise[:, 0][is_given] = 0.0
        answer = Answer(values, noise + lasting, *self._survival(), floors=self._floors)
        tolerances = answer.tolerances(self._rtol)
        is_open = ~(answer.errors <= tolerances)
        causes = (
            (NO_SURVIVOR, sums.escaped == sums.paths),
            (_POLES, has_no_mean),
            (self._memory.doubt, bool(self._memory.doubt)),
            (_LOST, is_lost & ~is_given | (sums.lost > 0) & is_open[:, 1:].any(axis=1)),
            (_REMEMBERED, is_open & ~(self._memory.errors <= tolerances / 2)),
            (_UNBALANCED, np.isinf(given_errors)),
            (_HEAVY, np.isinf(noise[:, 0])),
            (_ROUNDED, self._rounding > self._rtol / 2),
        )
        answer.caveat = next((reason for reason, holds in causes if np.any(holds)), _NOISY)
        return answer, self._wanted(answer, noise, lasting, steps)

    def _sampled(self) -> tuple[Floats, Floats, Floats]:
        """The statistics, the errors that more paths would lower, and the steps between edges that those span."""
        sums, (means, noise), (chances, effects) = self.sums, self.sums.means(), self._rare()
        is_faint = sums.extremes <= np.fmax(
            _FAINT * np.abs(sums.centres).max(axis=1, keepdims=True), self._memory.floors / np.sqrt(_FAINT)
        )
        noise += np.where(is_faint, 0.0, sums.unseen_tails()) + np.where(chances > 0, chances * effects, 0.0)
        found = [own[:, None] for own in (means, noise, np.full(means.shape, np.inf))]
        if self.counts:
            quantiles = self.counts.quantiles(self._levels, sums.lost / (sums.lost + sums.known) + chances)
            found = [np.hstack(pair) for pair in zip(found, quantiles, strict=True)]
        is_exact = self._plan.is_certain and not self._plan.problem.is_long_run
        return found[0], np.zeros(found[1].shape) if is_exact else found[1], found[2]

    def _rare(self) -> tuple[Floats, Floats]:
        """The share of paths that the sample may have missed, and the deviation of such a path."""
        sums, deviations = self.sums, np.abs(self._probe.values.mean(axis=2) - self.sums.centres)
        typical = np.nansum(deviations, axis=0) / np.maximum(np.count_nonzero(~np.isnan(deviations), axis=0), 1)
        is_seldom = (self._probe.visits > 0) & (sums.visits < _ENOUGH_VISITS)
        is_still = self._are_still() & (typical > self._rounding * np.abs(sums.centres).max(axis=1, keepdims=True))
        chances = ((sums.visits + UNSEEN) @ is_seldom + UNSEEN * is_still) / sums.known
        return chances, np.where(is_still, np.fmax.reduce(deviations, axis=0), typical)

    def _are_still(self) -> Flags:
        """Whether all paths have had the same value."""
        return self.sums.extremes <= self._rounding * np.abs(self.sums.centres).max(axis=1, keepdims=True)

    def _survival(self) -> tuple[Floats, Floats]:
        """The shares of paths that have not escaped, and their errors."""
        sums, plan = self.sums, self._plan
        left, lost = sums.paths - sums.escaped, sums.lost.min(axis=1)
        shares, (low, high) = left / sums.paths, proportion_interval(left - lost, left, sums.paths)
        errors = np.where(
            plan.has_no_poles | (plan.is_certain & (lost == 0)), 0.0, np.maximum(shares - low, high - shares)
        )
        return shares, np.maximum(errors, shares) if self._memory.doubt == _ESCAPES_GO_ON else errors

    def _wanted(self, answer: Answer, noise: Floats, lasting: Floats, steps: Floats) -> float:
        """Where the tolerance cannot be met, the noise is still brought below the rest of the error."""
        plan, sums, tolerances = self._plan, self.sums, answer.tolerances(self._rtol)
        room = np.where(lasting < tolerances, tolerances - lasting, lasting)
        factors = np.where(noise > room, np.minimum(_SPARE * (noise / room) ** 2, _MORE), 1.0)
        may_try = plan.spent + plan.cost(sums.paths * (_TRIAL - 1)) < _TRIAL_SHARE * plan.budget
        factors[~np.isfinite(noise) & np.isfinite(lasting)] = _TRIAL if may_try else 1.0
        is_open = (sums.escaped > 0) & (sums.lost.min(axis=1) == 0) & (not self._memory.doubt)
        excess = answer.survival_errors[is_open].max(initial=0.0) / self._rtol
        more = sums.paths * (max(factors[:, 0].max(), min(_SPARE * excess**2, _MORE) if excess > 1 else 1.0) - 1)
        if self.counts and (is_open := factors[:, 1:] > 1).any():
            # The outer steps of an interval are mostly no noise, and finer edges are rid of them.
            finer = np.fmin(_SPARE * (noise / room * np.maximum(1 - 2 / steps, 0)) ** 2, factors)[:, 1:]
            afresh = self.counts.paths * finer[is_open].max(initial=1.0)
            is_coarse = steps[:, 1:] < _FINE * edge_count(len(self._levels)) * np.sqrt(factors[:, 1:])
            if (is_coarse & is_open).any() and plan.cost(afresh) < plan.left:
                self.edges, self.counts, more = self.counts.finer_edges(self._levels), None, max(more, afresh)
            else:
                more = max(more, self.counts.paths * (factors[:, 1:].max() - 1))
        return more and max(more, _FEWEST_PATHS)
