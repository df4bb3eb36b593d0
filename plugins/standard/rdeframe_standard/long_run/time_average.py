"""The long run of any switched system, from time averages along independent paths.

Paths are made longer until nothing shows of their start, and then more are added until the tolerance is met. The error
is summed in `verdict`. The tolerance decides only where the stages stop, so a tighter one never gives a larger error.
"""

import math

import attrs

import rdeframe as rf
from rdeframe.checks import Floats, option, whole_number
from rdeframe.flow import PhaseLine
from rdeframe.paths import Frames, Motion, Oscillators, Restarts, Total
from rdeframe.results import Reason
from rdeframe_standard.long_run import neighbours
from rdeframe_standard.long_run.cycles import Cycles
from rdeframe_standard.long_run.linear import Linear
from rdeframe_standard.long_run.modes import restricted
from rdeframe_standard.long_run.neighbours import Neighbours
from rdeframe_standard.long_run.outcomes import BY_CHANCE, TRAPPED, LongRun, better, result_of
from rdeframe_standard.long_run.products import is_product, simulate_product
from rdeframe_standard.long_run.rates import WANDERING
from rdeframe_standard.long_run.runs import Order, Run, Simulate, simulate
from rdeframe_standard.long_run.scales import FIRST_PATHS, Scales
from rdeframe_standard.long_run.verdict import assess
from rdeframe_standard.sampling.infinite_means import held_starts
from rdeframe_standard.sampling.reduction import on_reduced

# All tuning.
_CHUNK = 4096
_MAX_TOTALS = 2**22  # Paths times modes, which bounds the memory.
_LONGER = 4  # The factor by which the length grows.
_WORTH, _FEWEST_MORE = (
    1 / 8,
    1 / 16,
)  # The least shares, of noise in the error and of new paths, to add any.
_MAX_STUCK, _MAX_STAGES = 3, 60
_MAX_EXACT_MODES = 64  # Rational arithmetic on the phase line is slow beyond this.
_TOKEN = 64  # If the shortest useful paths are beyond the budget, only this part of it is spent.

_MAY_END = Reason(
    "some switching leads paths into a trap. If the holding times allow it, then however seldom, their rate is zero. "
    "Ask for the probability of an escape from the reset, or from infinity, to see whether they do",
    "may-be-trapped",
)
_HEAVY = Reason(
    "a holding time has an infinite variance, so time averages have no normal error. Give its law a lighter tail",
    "heavy-tail",
)
_TOO_SHORT = (
    "paths that are long enough to forget their start would take about {:.0e} steps, "
    "as {}. Raise the solver's max_steps"
)


@attrs.frozen
class TimeAverage(rf.EscapeSolver):
    """The long run in any dimension, by averages along independent paths after a burn-in.

    The tolerance defaults to 1 % of the value. For an exponent near zero, it is 0.2 % of the rate at which the state
    moves or at which the modes mix, whichever is slower.

    Attributes:
        max_steps: The budget for each start, in steps of one small path. It is estimated from the time scales.
    """

    name = "time-average"
    problems = (rf.RateProblem, rf.ExponentProblem)
    supports = frozenset({"jumps"})
    any_holding_times = True

    max_steps: int = option(5 * 10**7, whole_number)

    def compute(self, problem: rf.RateProblem | rf.ExponentProblem) -> rf.Result:
        if isinstance(problem, rf.ExponentProblem):
            return self._exponents(problem)
        return on_reduced(problem, self._rates, with_copies=True) if problem.reset is None else self._rates(problem)

    def _exponents(self, problem: rf.ExponentProblem) -> rf.Result:
        as_products = is_product(Linear.of(problem.system).balanced()[0])
        scales = Scales(problem.system, problem.weights, as_products=as_products)
        motion, how = scales.frames(self.max_steps), simulate_product if as_products else simulate
        rows = range(len(problem.states))
        limits = [_Search(problem, row, motion, motion, scales, self.max_steps, how).limit() for row in rows]
        return result_of(problem, limits, problem.seed)

    def _rates(self, problem: rf.RateProblem) -> rf.Result:
        system, scales = problem.system, Scales(problem.system, problem.weights)
        ending = _ending_cycles(system, problem.reset, scales)
        if system.is_markov and len(ending) == len(scales.classes):
            limit = LongRun(0.0, 0.0, 0.0, TRAPPED if ending[0].end else WANDERING)
            return result_of(problem, [limit] * len(problem.states), problem.seed)
        are_held = [own[problem.weights > 0].all() for own in held_starts(system, problem.states, problem.weights)]
        if all(are_held):
            return result_of(problem, [LongRun(0.0, 0.0, 0.0, TRAPPED)] * len(are_held), problem.seed)
        oscillators = Oscillators.of(problem)
        if oscillators and any(_ending_cycles(channel, None, scales) for channel in oscillators.channels):
            oscillators = None  # Only frames from other starts would show that.
        by_formula, frames, limits = Restarts.of(problem, problem.reset) or oscillators, Frames(system), []
        for row, is_held in enumerate(are_held):
            search = _Search(problem, row, by_formula or frames, None if by_formula else frames, scales, self.max_steps)
            limit = LongRun(0.0, 0.0, 0.0, TRAPPED) if is_held else search.limit()
            if ending and limit.error < limit.value and Reason.of(limit.caveat).code != BY_CHANCE.code:
                limit = attrs.evolve(limit, error=limit.value, caveat=_MAY_END)
            limits.append(limit)
        return result_of(problem, limits, problem.seed)


def _ending_cycles(system: rf.SwitchedSystem, reset: Floats | None, scales: Scales) -> list[Cycles]:
    """Those of a scalar system's closed classes in which poles would not recur under Markov switching.

    No sample can show a trap that paths seldom fall into. No other law reaches more places than a Markov chain does.
    """
    if not PhaseLine.describes(system) or len(system.modes) > _MAX_EXACT_MODES:
        return []
    generator = system.generator if system.is_markov else scales.generator
    every = (Cycles(restricted(system, modes, generator), reset) for modes in scales.classes)
    return [cycles for cycles in every if not cycles.recur]


@attrs.define
class _Search:
    """The stages for one start, and the budget that is left. `frames` is the motion, if that is by frames."""

    problem: rf.RateProblem | rf.ExponentProblem
    row: int
    motion: Motion
    frames: Frames | None
    scales: Scales
    budget: float
    simulate: Simulate = simulate

    def limit(self) -> LongRun:
        length, stuck = self.scales.first_length, 0
        if (needed := self._first_cost(length)) > self.budget or self.scales.has_heavy_tail:
            is_large = needed / self.scales.size <= self.budget
            brief = self._run(length * min(self.budget / needed / _TOKEN, 1.0), 0, FIRST_PATHS)
            cause = "the state is large" if is_large else "the system's time scales lie far apart"
            value = assess(self.problem, brief, self.scales, Neighbours()).limit.value
            return LongRun(
                value,
                math.inf,
                0.0,
                caveat=_HEAVY
                if self.scales.has_heavy_tail
                else Reason(_TOO_SHORT.format(needed, cause), "out-of-budget"),
            )
        paths, compared = self._run(length, 0, FIRST_PATHS), self._compare(length)
        best = LongRun(math.nan, math.inf, 0.0)
        for _ in range(_MAX_STAGES):
            verdict, count = assess(self.problem, paths, self.scales, compared), len(paths.modes)
            limit, stuck = verdict.limit, stuck + verdict.is_stuck
            best, is_met = better(best, limit), limit.error <= limit.tolerance
            can_lengthen = stuck <= _MAX_STUCK and self._first_cost(_LONGER * length) <= self.budget
            if verdict.is_short and can_lengthen and not (is_met and verdict.may_stop):
                length *= _LONGER
                paths, compared = self._run(length, 0, FIRST_PATHS), self._compare(length)
                continue
            affordable = self.budget * _CHUNK / self.scales.work(length, _CHUNK, self.motion)
            room = _MAX_TOTALS // len(self.problem.weights) - count
            more = int(min(3 * count if count < _CHUNK else count / 2, affordable, room))
            if is_met or not verdict.noise > _WORTH * limit.error or more < _FEWEST_MORE * count:
                break
            paths = Run.joined([paths, self._run(length, count, more)])
        return best

    def _order(self, length: float, first: int, count: int) -> Order:
        """Its place in the search alone fixes its random numbers."""
        problem, stage = self.problem, max(round(math.log(length / self.scales.first_length, _LONGER)), 0)
        starts: Floats = problem.states[[self.row] * count]
        self.budget -= self.scales.work(length, count, self.motion)
        return Order(self.motion, starts, problem.weights, length, problem.seed, (self.row, stage, first))

    def _run(self, length: float, first: int, count: int) -> Run:
        is_rate, end = isinstance(self.problem, rf.RateProblem), first + count
        orders = [self._order(length, at, min(_CHUNK, end - at)) for at in range(first, end, _CHUNK)]
        orders = [attrs.evolve(order, seeks_traps=is_rate) for order in orders]
        return Run.joined(list(rf.run_in_order(self.simulate, orders, self.problem.executor, total=len(orders))))

    def _compare(self, length: float) -> Neighbours:
        if not self.frames:
            return Neighbours()
        self.budget -= (neighbours.RUNS - 1) * self.scales.work(length, neighbours.PATHS, self.motion)
        total = Total.POLES if isinstance(self.problem, rf.RateProblem) else Total.LOG_VOLUME
        return neighbours.compare(self._order(length, 1, neighbours.PATHS), self.frames, total, self.simulate)

    def _first_cost(self, length: float) -> float:
        compared = neighbours.RUNS * self.scales.work(length, neighbours.PATHS, self.motion) * bool(self.frames)
        return self.scales.work(length, FIRST_PATHS, self.motion) + compared
