"""Rare escapes by splitting: long means, and small probabilities by a horizon.

Pilot runs learn where escapes come from (`pilot`). Fresh, independent ensembles then follow that
guide, and their spread gives the error. A poor guide costs variance, and biases nothing.

With r replicates of n paths in all, the errors of a mean m and of a probability p are

    t·s/√r  +  FLOW_ERROR·m  +  b·m  +  what `BlindSpots` adds,        t·s/√r  +  p/n  +  u/2.

Here t is Student's, and s is the standard deviation of the replicates or, for a mean, of the jackknife's pseudovalues
(`extrapolation`). The run is long enough for the pilot's model to put the bias from ending it below b. And u is the
weight whose fate is unknown, which counts half. A limit's share has the error t·s/√r + 3/n + b in a mean, and
t·s/√r + 3p/n + u in a probability.
"""

import math
from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import option, whole_number
from rdeframe.flow import Flow
from rdeframe.paths import Motion, motion_for
from rdeframe.results import Reason
from rdeframe_standard.sampling.calendar import CALENDAR_CLOCK, is_calendar
from rdeframe_standard.sampling.infinite_means import held_starts
from rdeframe_standard.sampling.means import BlindSpots, Estimate, sampled_means
from rdeframe_standard.sampling.monte_carlo import DEFAULT_ATOL, MonteCarlo
from rdeframe_standard.sampling.reduction import on_reduced
from rdeframe_standard.sampling.shares import Shares, share_fields
from rdeframe_standard.sampling.statistics import UNSEEN, Tail, half_width
from rdeframe_standard.splitting import extrapolation
from rdeframe_standard.splitting.calendar import Course
from rdeframe_standard.splitting.need import plain_paths_serve, seldom_entered
from rdeframe_standard.splitting.pilot import explore, explore_from_well
from rdeframe_standard.splitting.replicates import PARTS, Counts, Ensembles, run_replicates

DEFAULT_RTOL = 0.02
MAX_MODES = 64  # Each needs cells of its own, and the model is a dense matrix.
MAX_ORDER = 64  # The pilot alone makes about a million steps.
# Heuristics: they enter the error that is reported.
_BIAS = 1 / 16  # b, as a share of rtol.
_SMALL_BIAS = 2e-4  # It is taken for b instead where that costs little.
_LONGEST_LIFE = 8.0  # Of what the ensembles have seen, in mean lifetimes. A well must outlast it.
# Tuning.
_REPLICATES = 16  # At least.
_TASK_PATHS = 8192
_SIZES = 512, 4096  # The least and the most paths in a replicate.
_MEAN_SIZE, _PROBABILITY_SIZE = 10.0, 200.0  # Over the relative tolerance. Few paths would make a replicate skewed.
_COMMON, _FEWER, _FEWEST = 0.2, 4, 128  # An escape this likely within the pilot needs fewer paths.
_LOOSEST = 1.0  # Of rtol, which is inf where only a lower bound is wanted.
_LONGEST_RUN = 2  # Times what the model predicts. If the rate of escape still drifts then, the model is wrong.
_UNGUIDED_STEPS = 256  # For a lower bound alone.
_PLAIN_PATHS = 2**16  # For an upper bound on a probability, where no escape is found.
_MARGIN = 1.4  # On the variance aimed for, so that chance seldom decides when sampling stops.
_MAX_GROWTH = 8.0
_UNSETTLED = Reason(
    "the rate of escape did not settle, so the mean may be infinite. "
    "Use `lower`; or, if paths switch very often, raise the solver's max_switches and max_total_switches",
    "unsettled",
)
_NO_WAY = Reason(
    "no way to escape was found, so the mean may be infinite. "
    "Use `lower`; or, if paths switch very often, take quasi-monte-carlo with a larger max_switches",
    "no-escape-seen",
)
_NONE_BY_HORIZON = Reason("no way to escape by the horizon was found. Pass atol", "no-escape-seen")
_OUT_OF_BUDGET = Reason("the budget ended. Raise the tolerance, or the solver's max_total_switches", "out-of-budget")
_MEAN_CUT_OFF = Reason("rounding or a work limit cut paths off, so the mean may be infinite. Use `lower`", "cut-off")
_CUT_OFF = Reason(
    "paths were cut off with their fate unknown. Pass an earlier horizon, or raise max_switches", "cut-off"
)


@attrs.frozen
class Splitting(rf.EscapeSolver):
    """Rare escapes in any dimension, from weighted paths that are split as they come nearer to one.

    It needs no hint of where escapes lie. The tolerances default to rtol = 0.02 for means and atol = 0.005 for
    probabilities, for which you will rather pass an rtol. The result's `paths` counts the paths at any one time.
    Subclass it and override `flow_of` to move the paths another way.

    Attributes:
        max_total_switches: The budget of steps for each start, after the pilot. A step has one switch at most.
        max_switches: The most steps that a path may make.
    """

    name = "splitting"
    problems: ClassVar[tuple[type[rf.Problem], ...]] = (rf.MeanProblem, rf.ProbabilityProblem)
    any_holding_times = True
    supports = frozenset({CALENDAR_CLOCK, "limits", "jumps"})
    prefers_poles = True

    max_total_switches: int = option(10**8, whole_number)
    max_switches: int = option(10**4, whole_number, least=PARTS)

    def flow_of(self, mode: rf.RiccatiSystem) -> Flow:
        """What moves the paths in one mode."""
        return Flow.of(mode)

    def declines(self, problem: rf.SwitchedProblem) -> str | None:
        if isinstance(problem, rf.ProbabilityProblem) and not 0 < problem.horizon < math.inf:
            return "it finds a probability only by a horizon that is positive and finite"
        if isinstance(problem, rf.ProbabilityProblem) and (reason := Course.declines(problem)):
            return reason
        if len(problem.system.modes) > MAX_MODES or sum(problem.system.state_shape) > MAX_ORDER:
            return f"it takes at most {MAX_MODES} modes, of order {MAX_ORDER} at most"
        return None

    def passed_over(self, problem: rf.MeanProblem | rf.ProbabilityProblem) -> str | None:
        """Why auto should look further, though this solver takes the problem."""
        return "plain paths serve as well" if plain_paths_serve(problem, self.flow_of) else None

    def compute(self, problem: rf.MeanProblem | rf.ProbabilityProblem) -> rf.Result:
        if isinstance(problem, rf.MeanProblem):
            return sampled_means(problem, problem.rtol or DEFAULT_RTOL, self.max_switches, self.flow_of, self._mean)
        return on_reduced(problem, self._probabilities)

    def _probabilities(self, problem: rf.ProbabilityProblem) -> rf.ProbabilityResult:
        course = Course.of(problem)
        drawn = course.drawn
        motion = motion_for(drawn, horizon=problem.horizon, max_rounds=self.max_switches, flow_of=self.flow_of)
        held = held_starts(drawn.system, drawn.states, drawn.weights, drawn.limits)[:, drawn.weights > 0]
        rows = [
            (0.0, 0.0, 0, "", Shares(np.zeros(1), np.zeros(1)))
            if own.all()
            else self._probability(problem, row, motion, course)
            for row, own in enumerate(held)
        ]
        value, error, paths = np.array([row[:3] for row in rows]).reshape(-1, 3).T
        converged = error <= problem.tolerance(value, DEFAULT_ATOL)
        reasons = ["" if done else row[3] for row, done in zip(rows, converged, strict=True)]
        details = {"paths": paths.astype(int)}
        shares = share_fields(problem.limits, [row[4] for row in rows])
        return rf.ProbabilityResult(
            value=value, error=error, converged=converged, reason=reasons, seed=problem.seed, details=details, **shares
        )

    def _mean(self, problem: rf.MeanProblem, row: int, rtol: float, motion: Motion) -> Estimate:
        rtol = min(rtol, _LOOSEST)
        state, size = problem.states[row], _size(_MEAN_SIZE / rtol)
        blind_spots, seed = BlindSpots(problem, row, motion, self.max_switches), [problem.seed, row]
        if well := seldom_entered(blind_spots.wells, attrs.evolve(problem, states=state[None]), self.flow_of):
            findings, size = explore_from_well(motion, well, state, problem.weights, self.max_switches, seed), 2 * size
        else:
            findings = explore(motion, state, problem.weights, math.inf, self.max_switches, seed)
        model, start, guide, has_traps = findings
        if has_traps:
            return Estimate.infinite()
        bias = _BIAS * rtol
        settling = model.steps_to_forget(start, bias, PARTS, self.max_switches)
        if settling and bias > _SMALL_BIAS:
            most = min(_LONGEST_RUN * PARTS * settling, self.max_switches)
            if longer := model.steps_to_forget(start, _SMALL_BIAS, PARTS, most):
                settling, bias = longer, _SMALL_BIAS
        steps = PARTS * settling if settling else min(_UNGUIDED_STEPS, self.max_switches)

        if not settling or (not well and guide.importance.chance[0] @ start > _COMMON):
            size = max(size // _FEWER, _FEWEST)

        def excess(counts: Counts) -> float:
            if not settling or counts.trapped.any() or counts.lost.any() or extrapolation.has_trend(counts, rtol):
                return 0.0
            mean, error, _, _ = extrapolation.mean_and_std(counts)
            return error / ((rtol - bias) * mean)

        budget, most = float(self.max_total_switches), min(_LONGEST_RUN * steps, self.max_switches)
        while True:
            task = Ensembles(motion, state, problem.weights, guide, 0, size, steps, problem.seed, (row, steps))
            counts = _run_until(excess, task, problem, budget)
            budget, steps = budget - counts.work.sum(), 2 * steps
            if counts.trapped.any():
                return Estimate.infinite()
            mean, error, std, std_error = extrapolation.mean_and_std(counts)
            found = Estimate(mean, error, std, std_error, extrapolation.lower_bound(counts), len(counts.left) * size)
            if counts.lost.any():
                return found.unknown(_MEAN_CUT_OFF)
            if settling and np.isfinite(error) and not extrapolation.has_trend(counts, rtol):
                stays = counts.work.sum(axis=0).astype(np.intp)
                error += bias * mean
                shares = extrapolation.shares(counts, UNSEEN / found.paths + bias)
                found = Estimate(mean, error, std, std_error, mean - error, found.paths, _OUT_OF_BUDGET, shares)
                longest = _LONGEST_LIFE * max(mean, extrapolation.settled_lifetime(counts))
                return blind_spots.added_to(found, Tail.of(np.array([longest])), stays, found.paths, "Use `lower`")
            if not settling or steps > most or budget < _REPLICATES * size * steps:
                return found.unknown(_UNSETTLED if model.steps.escapes.any() else _NO_WAY)

    def _probability(
        self, problem: rf.ProbabilityProblem, row: int, motion: Motion, course: Course
    ) -> tuple[float, float, int, str, Shares | None]:
        """The value, its error, the number of paths, the reason if that is not good enough, and the limits' shares."""
        state, size = problem.states[row], _size(_PROBABILITY_SIZE / (problem.rtol or 1.0))
        seed, steps = [problem.seed, row], self.max_switches
        guide = explore(motion, state, course.drawn.weights, problem.horizon, steps, seed, course.pilot_draws).guide
        # Another motion may find them by the stand-in's rates.
        doubts_traps = is_calendar(problem) and not (motion.is_plain or motion.limits)

        def estimate(counts: Counts) -> tuple[float, float, float]:
            """The weight whose fate is unknown counts half, and so does its error."""
            escaped = counts.escaped.sum(axis=1)
            unknown = (counts.lost + counts.left + doubts_traps * counts.trapped) / 2
            value = min(float(np.mean(escaped + unknown)), 1.0)
            return value, half_width(escaped + unknown) + value / (len(escaped) * size), float(unknown.mean())

        def excess(counts: Counts) -> float:
            value, error, unknown = estimate(counts)
            room = problem.tolerance(value, DEFAULT_ATOL) - unknown
            return error / room if room > 0 else 0.0

        task = Ensembles(motion, state, course.weights, guide, 0, size, steps, problem.seed, (row,), course.draws)
        counts = _run_until(excess, task, problem, self.max_total_switches)
        value, error, unknown = estimate(counts)
        if not counts.escaped.any() and not unknown:  # Weighted paths give no bound then, but plain ones do.
            plain = MonteCarlo(max_paths=_PLAIN_PATHS).solve(attrs.evolve(problem, states=state[None]))
            shares = Shares(plain.by_limit[0], plain.by_limit_error[0]) if problem.limits else None
            return plain.value[0], plain.error[0], plain.paths[0], _NONE_BY_HORIZON, shares
        paths = len(counts.left) * size
        shares = Shares.replicated(counts.reached.sum(axis=1), UNSEEN * value / paths + 2 * unknown)
        return value, error + unknown, paths, _CUT_OFF if unknown > error else _OUT_OF_BUDGET, shares


def _size(wanted: float) -> int:
    return int(np.clip(wanted, *_SIZES))


def _run_until(
    excess: Callable[[Counts], float], task: Ensembles, problem: rf.SwitchedProblem, budget: float
) -> Counts:
    """Add replicates until `excess`, the error over the tolerance, is at most one, or the budget of steps ends."""
    parts, together, done, more = list[Counts](), min(_TASK_PATHS // task.size, _REPLICATES), 0, _REPLICATES
    while more > 0:
        firsts = range(done, done + more, together)
        tasks = [attrs.evolve(task, replicates=together, key=(*task.key, first)) for first in firsts]
        parts += rf.run_in_order(run_replicates, tasks, problem.executor, total=len(tasks))
        counts = Counts(*map(np.concatenate, zip(*parts, strict=True)))
        done, ratio = len(counts.work), excess(counts)
        growth = min(_MARGIN * ratio * ratio, _MAX_GROWTH, budget / counts.work.sum()) if ratio > 1 else 0.0
        more = int(done * (growth - 1))
    return counts
