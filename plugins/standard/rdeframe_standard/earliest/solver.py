"""The earliest escape, between the best schedule that is found and the best bound that is shown."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import option, whole_number
from rdeframe.paths import is_held, reduced
from rdeframe.results import Reason
from rdeframe_standard.earliest.arcs import best_arcs, suits_arcs
from rdeframe_standard.earliest.comparison import Comparison
from rdeframe_standard.earliest.fastest import fastest_modes
from rdeframe_standard.earliest.hulls import hull_bounds, suits_hulls
from rdeframe_standard.earliest.rules import Bound, Escape, Rules
from rdeframe_standard.earliest.search import all_schedules, search

DEFAULT_RTOL = 0.05
_NEVER = Reason("no switching leads to an escape", "never")
_GAP, _NONE_FOUND = "gap", "no-schedule"

# Tuning.
_EXACT = 1e-9  # A gap that is not worth closing.
_PAST_HORIZON = 1.25  # Schedules are sought this far, since a later one may be improved.
_FEW_ENTRIES = 3  # Of a state whose hulls cost less than its ceilings.
_WINDOWS, _WIDER = 3, 8.0  # With no escape in sight, the search looks so many times, each so much farther.


@attrs.frozen
class WorstCase(rf.EscapeSolver):
    """The earliest escape, by a search for schedules, and bounds from the phase line, comparison and convex hulls.

    The default rtol is 0.05. The methods that are exact, as for scalars or a dominating mode, run whatever it is.

    Attributes:
        effort: A multiple of the work that each start may take.
    """

    name = "worst-case"
    problems = (rf.EarliestProblem,)
    supports = frozenset({"limits", "jumps", "non-exponential holding times"})
    chunk_entries = 1  # Each start is a search of its own.

    effort: int = option(1, whole_number, most=100)

    def compute(self, problem: rf.EarliestProblem) -> rf.EarliestResult:
        rows = []
        for state in problem.states:
            bracket = _Bracket(Rules(reduced(attrs.evolve(problem, states=state[None]))[0][1], self.effort))
            bracket.narrow()
            rows.append(bracket.answer())
        time, lower, converged, schedule, reason, reached = ([row[column] for row in rows] for column in range(6))
        return rf.EarliestResult(
            time=time, lower=lower, converged=converged, schedule=schedule, reason=reason,
            reached=reached if problem.limits else None,
        )  # fmt: skip

    def remedy(self, reason: str) -> str:
        wanted = "Raise rtol" if Reason.of(reason).code == _GAP else "Ask for a horizon below that bound"
        return f"{wanted}. In a small system, more of the solver's effort may help too"


class _Bracket:
    """What is known of one start."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.horizon = rules, rules.problem.horizon
        self.rtol = rules.problem.rtol or DEFAULT_RTOL
        self.lower, self.best = 0.0, Escape()

    def goal(self, rtol: float) -> float:
        """The bound that would do."""
        time = self.best.time
        return (1 - rtol) * time if time < math.inf and time <= self.horizon else self.horizon

    def is_within(self, rtol: float) -> bool:
        return self.lower >= self.goal(rtol)

    def narrow(self) -> None:
        """The methods that can be exact, then the search, and then the bounds that have its time to aim for."""
        rules = self.rules
        if all(is_held(rules.system, rules.limits, rules.problem.states, mode)[0] for mode in rules.first):
            self.lower = math.inf
        elif not any(map(self._settles, self._exact_bounds())):
            self._close_in()

    def _close_in(self) -> None:
        """The search looks farther only while the bounds, which may show that nothing escapes, leave that open."""
        reach, rng = max(self.lower, self.rules.time_scale), np.random.default_rng(0)
        for window in range(_WINDOWS):
            reach = min(reach * _WIDER, _PAST_HORIZON * self.horizon)
            self._keep(search(self.rules, self.best, reach, rng))
            if self.best.time < math.inf or not window:
                span = min(self.best.time, self.horizon)
                self._raise_bound(span if span < math.inf else reach)
            if self.best.time < math.inf or reach > self.horizon or self.is_within(self.rtol):
                break
        if self.best.time < math.inf and not self.is_within(self.rtol):  # The gap may be the schedule's fault.
            self._keep(search(self.rules, Escape(), self.best.time, rng))

    def _raise_bound(self, span: float) -> None:
        """One pass of the hulls where that is cheap, then the ceilings, and then the finer passes."""
        goal = self.goal(self.rtol)
        hulls = hull_bounds(self.rules, self.best.schedule, span, goal) if suits_hulls(self.rules) else iter(())
        is_cheap = self.rules.start.size <= _FEW_ENTRIES or math.isinf(goal)
        bounds = chain(islice(hulls, int(is_cheap)), self.comparison.tuned(span), hulls)
        while not self.is_within(self.rtol) and (lower := next(bounds, None)) is not None:
            self.lower = max(self.lower, lower)

    @cached_property
    def comparison(self) -> Comparison:
        return Comparison(self.rules)

    def _exact_bounds(self) -> Iterator[Bound]:
        rules = self.rules
        if rules.start.size == 1 and not rules.jumps:
            yield fastest_modes(rules)
        if suits_arcs(rules):
            yield best_arcs(rules, self.lower)
        yield self.comparison.bound
        if (rules.shortest == rules.longest)[rules.entered].all():
            yield all_schedules(rules, self.comparison.order)

    def _settles(self, bound: Bound) -> bool:
        self.lower = max(self.lower, bound.lower)
        if self.lower < math.inf and not self.lower > self.horizon:
            self._keep(self.rules.earliest(bound.leads, _WIDER * max(self.lower, self.rules.time_scale)))
        return self.is_within(_EXACT)

    def _keep(self, escape: Escape) -> None:
        self.best = min(self.best, escape, key=lambda each: each.time)

    def answer(self) -> tuple[float, float, bool, list[tuple[int, float]], str, int]:
        if math.isinf(self.lower):
            return math.inf, math.inf, True, [], _NEVER, -1
        (time, schedule, reached), lower = self.best, min(self.lower, self.best.time, self.horizon)
        reason = Reason(f"it lies between {lower:.9g} and {time:.9g}", _GAP)
        if time > self.horizon or math.isinf(time):
            time, schedule, reached = math.nan, [], -1
            reason = Reason(f"no escape was found, but none is ruled out after {lower:.6g}", _NONE_FOUND)
        is_close = self.is_within(self.rtol)
        return time, lower, is_close, schedule, "" if is_close else reason, reached
