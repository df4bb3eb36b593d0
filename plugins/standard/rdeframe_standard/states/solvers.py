"""The statistics of a state of any dimension: exact means where they obey linear equations, and else sampling."""

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, option, whole_number
from rdeframe_standard.long_run.scales import Scales
from rdeframe_standard.sampling.calendar import CALENDAR_CLOCK
from rdeframe_standard.states.answers import Answer, result_of
from rdeframe_standard.states.divergence import infinite_means
from rdeframe_standard.states.linear import linear_means, why_not_linear
from rdeframe_standard.states.plan import SNAPSHOTS, Plan
from rdeframe_standard.states.search import search
from rdeframe_standard.states.tallies import edge_count

_FEATURES = frozenset({"non-exponential holding times", "jumps", CALENDAR_CLOCK})
_SAMPLED_RTOL, _EXACT_RTOL = 1e-2, 1e-4
_MAX_VALUES, _MAX_EDGES = 2**17, 2**24  # Tuning: of one path, and of a tally.


@attrs.frozen
class StateSampling(rf.EscapeSolver):
    """Means and quantiles of the state from independent paths. The tolerance defaults to 1 %.

    Means that are shown to be infinite are not sampled. Nor, beside quantiles, are those that `linear-means` finds.

    Attributes:
        max_steps: The budget for each start, in steps of one small path. It is estimated from the time scales.
    """

    name = "state-sampling"
    problems = (rf.StateProblem,)
    supports = _FEATURES

    max_steps: int = option(10**8, whole_number)

    @np.errstate(all="ignore")
    def declines(self, problem: rf.StateProblem) -> str | None:
        values, levels = problem.values(problem.states[:1]).size * len(problem.times), len(problem.levels)
        if (
            values * (SNAPSHOTS if problem.is_long_run else 1) > _MAX_VALUES
            or values * levels * edge_count(levels) > _MAX_EDGES
        ):
            return f"{values:,} entries at {levels} levels are too many. Pass `of`, or fewer times or levels"
        return None

    @np.errstate(all="ignore")
    def compute(self, problem: rf.StateProblem) -> rf.StateResult:
        rtol, scales, answers = problem.rtol or _SAMPLED_RTOL, Scales(problem.system, problem.weights), []
        for row in range(len(problem.states)):
            plan = Plan(problem, row, scales, self.max_steps)
            answers.append(search(plan, rtol, _known_means(plan, rtol), problem.executor))
        return result_of(problem, answers, rtol, problem.seed)


def _known_means(plan: Plan, rtol: float) -> Floats:
    """As `search` takes them."""
    problem, known = plan.problem, np.full((2, len(plan.problem.times), len(plan.start)), np.nan)
    if len(problem.levels) and not why_not_linear(problem) and (exact := _exact(problem)[0]).has_converged(rtol):
        return np.array([exact.values[:, 0], exact.errors[:, 0]])
    if problem.is_long_run:
        is_known = (verdicts := infinite_means(problem)) != 0
        known[:, 0, is_known] = verdicts[is_known], np.where(np.isnan(verdicts[is_known]), np.inf, 0.0)
    return known


@attrs.frozen
class LinearMeans(rf.EscapeSolver):
    """Exact means of a state whose modes and jumps are linear. It aims for all digits.

    It hands the problem to `state-sampling` if the means do not settle, or if fewer than four digits are left.
    """

    name = "linear-means"
    problems = (rf.StateProblem,)
    supports = _FEATURES

    def declines(self, problem: rf.StateProblem) -> str | None:
        return "it finds no quantiles" if len(problem.levels) else why_not_linear(problem)

    @np.errstate(all="ignore")
    def compute(self, problem: rf.StateProblem) -> rf.StateResult:
        answers = _exact(problem)
        if not all(own.has_converged(max(problem.rtol or 0.0, _EXACT_RTOL)) for own in answers):
            return StateSampling().solve(problem)
        return result_of(problem, answers, problem.rtol or _EXACT_RTOL)


def _exact(problem: rf.StateProblem) -> list[Answer]:
    means, errors, sizes = linear_means(problem)
    ones = np.ones(len(problem.times))
    return [
        Answer(mean[:, None], error[:, None], ones, 0 * ones, floors=size)
        for mean, error, size in zip(means, errors, sizes, strict=True)
    ]
