"""From simulated paths to a long-run value, its error, and what would make that smaller.

The error is the sum of these, since no two of them need cancel:

    noise      Student's half-width over independent paths, and a bound on the modes that they seldom entered.
    lasting    The drift from the early window, how far paths keep apart, and for an exponent `Neighbours.unsettled`.
    transient  `Neighbours.transient`.
    rounding   For an exponent, `Neighbours.rounding` and a share of the fastest growth. For a rate, the doubtful poles.
    slip       For a rate under nearly fixed stays, one pole for each column of each path.
"""

import math

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.paths import Total
from rdeframe.results import Reason
from rdeframe_standard.long_run.averages import lasting_spread, per_time, pole_statistics
from rdeframe_standard.long_run.neighbours import Neighbours
from rdeframe_standard.long_run.outcomes import BY_CHANCE, BY_START, OTHER_CLASSES, TRAPPED, LongRun
from rdeframe_standard.long_run.runs import EARLY, MAIN, Run
from rdeframe_standard.long_run.scales import Scales

DEFAULT_RTOL = 1e-2
# Heuristics: they decide the error that is reported.
_ROUNDING = 1e-12  # Of an average, relative to the fastest growth.
_FEWEST_FIRING = 64  # Paths with a pole, for Student's interval to hold.
# Tuning.
_DEFAULT_SHARE = 2e-3  # The least default tolerance of an exponent, as a share of the slower of motion and switching.
_NEGLIGIBLE = 1 / 8  # Of the tolerance. Paths are not lengthened for an error below it.
_MOST_TRANSIENT = 1 / 4  # Of the tolerance, so that there is room for the noise.
_WANTED_POLES, _FEWEST_POLES = 24, 8  # In the main window of one path, for the intervals between them to be typical.
_CLEARLY_LASTING = 0.9  # A correlation.
_MANY = 0.25  # A share of the paths.

NOISY = Reason("the budget ran out. Raise the tolerance, or the solver's max_steps", "out-of-budget")
_REMEMBERED = Reason(
    "the paths that the budget allows are too short to forget their start. Raise the solver's max_steps", "unsettled"
)
_ROUNDED = Reason(
    "rounding of the fastest motion could move it by more than the tolerance. Raise atol, or leave that motion out",
    "out-of-precision",
)
_APART = Reason(
    f"{BY_CHANCE}, or paths take very long to forget their past: each keeps to an average of its own. "
    "The value is their mean. Start where only one outcome can follow, or raise the solver's max_steps",
    BY_CHANCE.code,
)
FRAGILE = Reason(
    "rounding decides where the paths go, because they lie on or next to a subspace that all modes leave invariant. "
    "Start off it, or choose coordinates in which it is spanned by axes and solve for each block",
    "out-of-precision",
)
_UNSEEN_CLASS = Reason(
    f"{BY_CHANCE}: paths can end in a class of modes that none of these reached. Start in each class in turn",
    BY_CHANCE.code,
)
_UNCLEAR_POLES = Reason(
    "det U comes so close to zero that rounding decides whether there is a pole. "
    "If the system falls into blocks, solve for each",
    "out-of-precision",
)


@attrs.frozen(eq=False)
class Verdict:
    """A limit, and what to do about it.

    Attributes:
        noise: The part of the error that more paths would lower.
        is_short: Whether longer paths would do more good. That does not depend on the tolerance.
        may_stop: Whether what they would mend is small beside the tolerance.
        is_stuck: Whether there is little hope in them, as the paths have no poles or keep well apart.
    """

    limit: LongRun
    noise: float = 0.0
    is_short: bool = False
    may_stop: bool = True
    is_stuck: bool = False


@np.errstate(all="ignore")
def assess(problem: rf.RateProblem | rf.ExponentProblem, run: Run, scales: Scales, neighbours: Neighbours) -> Verdict:
    """What the paths show."""
    is_rate = isinstance(problem, rf.RateProblem)
    total, time = Total.POLES if is_rate else Total.LOG_VOLUME, float(run.spans(MAIN).sum())
    value, noise, bias = per_time(run, total)
    if neighbours.is_fragile or not math.isfinite(value):
        return Verdict(LongRun(value, math.inf, 0.0, caveat=FRAGILE))
    if not all(np.isin(modes, run.modes).any() for modes in scales.classes):
        return Verdict(LongRun(value, math.inf, 0.0, caveat=_UNSEEN_CLASS))
    notes = [OTHER_CLASSES] * scales.has_others
    if neighbours.other is not None:
        notes.append(f"{BY_START}: from most other states it is about {neighbours.other:.3g}")
    if run.trapped.all():
        return Verdict(LongRun(0.0, 0.0, 0.0, "; ".join([f"all {len(run.modes):,} sampled {TRAPPED}", *notes])))

    spread, correlation = lasting_spread(run, total)
    noise += scales.unseen(run.visits.sum(axis=0), time, scales.growth + abs(value))
    lasting = bias + spread + (0.0 if is_rate else neighbours.unsettled)
    rounding = 0.0 if is_rate else min(neighbours.rounding, scales.growth) + _ROUNDING * scales.growth
    error, tolerance = noise + lasting + neighbours.transient + rounding, _tolerance(problem, value, scales)
    caveat = _APART if spread else _REMEMBERED if lasting + neighbours.transient > noise else NOISY
    limit = LongRun(value, error, tolerance, "; ".join(notes), _ROUNDED if rounding > tolerance else caveat)
    # Paths that keep in step all miss a slip by one pole that is yet to come.
    slip = problem.system.k * len(run.modes) / time if is_rate and scales.keeps_time else 0.0
    if slip:
        limit = attrs.evolve(limit, error=error + slip, caveat=_REMEMBERED if caveat is NOISY else caveat)
    is_short = lasting > 0 or neighbours.transient + slip > max(noise, rounding) / 2
    may_stop = not (lasting > 0 and error > _NEGLIGIBLE * tolerance)
    may_stop &= neighbours.transient <= _MOST_TRANSIENT * tolerance and slip <= tolerance / 2
    verdict = Verdict(limit, noise, is_short, may_stop, correlation > _CLEARLY_LASTING and not bias)
    return _with_poles(verdict, run, neighbours) if is_rate else verdict


def _tolerance(problem: rf.RateProblem | rf.ExponentProblem, value: float, scales: Scales) -> float:
    if isinstance(problem, rf.RateProblem):
        return (problem.rtol or DEFAULT_RTOL) * value
    return problem.atol or max(DEFAULT_RTOL * abs(value), least_tolerance(scales))


def least_tolerance(scales: Scales) -> float:
    """The default for an exponent near zero."""
    return _DEFAULT_SHARE * min(scales.pace or scales.growth, 1 / scales.memory if scales.memory else math.inf)


def _with_poles(verdict: Verdict, run: Run, neighbours: Neighbours) -> Verdict:
    """The verdict on a rate, with what only a count of poles needs."""
    limit, poles, time = verdict.limit, run.gains(Total.POLES, MAIN), float(run.spans(MAIN).sum())
    doubtful = float(run.gains(Total.DOUBTFUL, MAIN).sum()) / time
    # Complex zeros that close in on the real axis cannot be told from a multiple pole in the end.
    have_merged = (run.totals[Total.NEAR_MISSES][:, EARLY[1]] > 0) & (run.gains(Total.MULTIPLE, MAIN) > 0)
    if have_merged.mean() > _MANY or doubtful > max(limit.tolerance, limit.error):
        return Verdict(attrs.evolve(limit, error=math.inf, caveat=_UNCLEAR_POLES))
    if not poles.any():
        caveat = Reason(
            f"no path had a pole in a total time of {time:.3g}, but they are not shown to be trapped. "
            "Read the error as a bound on the rate, or raise the solver's max_steps",
            "no-escape-seen",
        )
        return Verdict(attrs.evolve(limit, error=limit.error + 3 / time, caveat=caveat), is_short=True, is_stuck=True)
    few = math.sqrt(_FEWEST_FIRING / min(int(np.count_nonzero(poles)), _FEWEST_FIRING))
    limit = attrs.evolve(limit, error=limit.error + (few - 1) * verdict.noise + doubtful)
    if neighbours.is_slow:
        limit = attrs.evolve(limit, error=math.inf, caveat=_APART if limit.caveat is _APART else _REMEMBERED)
    if limit.caveat is not _APART or limit.error <= limit.tolerance:
        statistics = pole_statistics(run)
        statistics[1] += 2 * doubtful / limit.value
        if poles.mean() < _FEWEST_POLES:
            statistics[1, 0] = math.inf
        limit = attrs.evolve(limit, poles=statistics)
    if neighbours.is_slow or poles.mean() < _WANTED_POLES:
        verdict = attrs.evolve(verdict, is_short=True, may_stop=False)
    return attrs.evolve(verdict, limit=limit, noise=few * verdict.noise)
