"""From tallies to statistics and their errors. The error of a mean is the sum of these:

    noise      Student's half-width over the paths.
    tail       What lies beyond the largest values; see `Sums.unseen_tails`.
    rare       The rule of three for modes that were seldom entered, and for values that never varied. `Plan.probe`
               shows what those can do.
    memory     In the long run, what is left of the start, and how far paths keep apart; see `memory`.
    rounding   A share of the largest entry.

A quantile has its interval from `Counts` in place of the first two.
"""

from typing import NamedTuple

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats
from rdeframe.results import Reason, proportion_interval
from rdeframe_standard.sampling.statistics import UNSEEN
from rdeframe_standard.states.answers import NO_SURVIVOR, Answer, floors, largest
from rdeframe_standard.states.memory import Memory
from rdeframe_standard.states.plan import Plan
from rdeframe_standard.states.samples import Sample
from rdeframe_standard.states.tallies import Counts, Sums, order_statistics, pooled

# Heuristics: they decide the error that is reported.
_ENOUGH_VISITS = 30  # The spread of the paths shows the effect of a mode or a jump that was met this often.
_FAINT = 1e-6  # Relative to the largest entry: deviations that are no larger have no tail worth a doubt,
_FAINT_FLOORS = 1e3  # and nor have those within so many floors of a state that dies out.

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


class Verdict(NamedTuple):
    """An answer, and what makes up its errors, at [time, statistic, entry].

    Attributes:
        noise: The part that more paths would lower.
        lasting: The rest.
        steps: Between the edges that a quantile's interval spans.
    """

    answer: Answer
    noise: Floats
    lasting: Floats
    steps: Floats


def without_paths(plan: Plan, known: Floats, needed: float) -> Answer:
    """Where none are needed, or the first would take more steps than there are."""
    padding = [(0, 0), (0, 0), (0, len(plan.problem.levels)), (0, 0)]
    values, errors = np.pad(known[:, :, None], padding, constant_values=np.nan)
    survival = np.full(len(values), 1.0 if plan.has_no_poles else np.nan)
    caveat = Reason(_TOO_LONG.format(needed), _NOISY.code) if needed else _UNBALANCED
    return Answer(values, errors, survival, 0 * survival, caveat)


@attrs.frozen(eq=False)
class Judge:
    """What the first sample has shown, by which all tallies are judged.

    Attributes:
        known: Means that need no sample, at [value or error, time, entry]. The errors of the others are nan.
        floors: As in `Answer`.
    """

    plan: Plan
    rtol: float
    known: Floats
    memory: Memory
    probe: Sample
    floors: Floats

    @classmethod
    def of(cls, plan: Plan, rtol: float, known: Floats, memory: Memory, sample: Sample, sums: Sums) -> "Judge":
        is_varied = sums.visits.min() >= _ENOUGH_VISITS and not _are_still(sums, sample.rounding).any()
        probe = sample.only(slice(1)) if plan.has_no_poles and is_varied else plan.probe(sample)
        if plan.problem.is_long_run and probe.escaped.any():
            memory = Memory(np.inf, doubt=_ESCAPES_GO_ON)
        spread = order_statistics(pooled(sample), np.array([0.05, 0.95]))
        return cls(plan, rtol, known, memory, probe, np.fmax(memory.floors, floors(spread[..., 0], spread[..., 1])))

    def __call__(self, sums: Sums, counts: Counts | None) -> Verdict:
        (values, noise, steps), (given, given_errors) = self._sampled(sums, counts), self.known
        lasting = np.zeros(values.shape) + self.memory.errors + self.probe.rounding * largest(values)
        is_given, has_no_mean = ~np.isnan(given_errors), self._has_no_mean(sums)
        is_lost = (sums.lost > 0) | np.isinf(sums.extremes)
        values[:, 0][has_no_mean | np.isinf(values[:, 0])] = np.nan
        lasting[:, 0][has_no_mean | is_lost] = np.inf
        for own, replacement in (values, given), (lasting, given_errors), (noise, np.zeros(given.shape)):
            own[:, 0][is_given] = replacement[is_given]
        answer = Answer(values, noise + lasting, *self._survival(sums), floors=self.floors)
        tolerances = answer.tolerances(self.rtol)
        is_open = ~(answer.errors <= tolerances)
        causes = (
            (NO_SURVIVOR, sums.escaped == sums.paths),
            (_POLES, has_no_mean),
            (self.memory.doubt, bool(self.memory.doubt)),
            (_LOST, is_lost & ~is_given | (sums.lost > 0) & is_open[:, 1:].any(axis=1)),
            (_REMEMBERED, is_open & ~(self.memory.errors <= tolerances / 2)),
            (_UNBALANCED, np.isinf(given_errors)),
            (_HEAVY, np.isinf(noise[:, 0])),
            (_ROUNDED, self.probe.rounding > self.rtol / 2),
        )
        answer.caveat = next((reason for reason, holds in causes if np.any(holds)), _NOISY)
        return Verdict(answer, noise, lasting, steps)

    def _has_no_mean(self, sums: Sums) -> Flags:
        """If the time of an escape has a density, a state that grows like 1/(that − t) has the tail 1/y."""
        can_escape = sums.escaped + self.probe.escaped.sum(axis=0) > 0
        has_density = not (self.plan.has_fixed_stays or self.plan.problem.is_long_run)
        return can_escape[:, None] & (sums.explodes | self.probe.explodes) & has_density

    def _sampled(self, sums: Sums, counts: Counts | None) -> list[Floats]:
        """The statistics, their noise, and their steps."""
        (means, noise), (chances, effects) = sums.means(), self._rare(sums)
        is_faint = sums.extremes <= np.fmax(_FAINT * largest(sums.centres), _FAINT_FLOORS * self.memory.floors)
        noise += np.where(is_faint, 0.0, sums.unseen_tails()) + np.where(chances > 0, chances * effects, 0.0)
        found = [own[:, None] for own in (means, noise, np.full(means.shape, np.inf))]
        if counts:
            quantiles = counts.quantiles(self.plan.problem.levels, sums.lost / (sums.lost + sums.known) + chances)
            found = [np.hstack(pair) for pair in zip(found, quantiles, strict=True)]
        if self.plan.is_certain and not self.plan.problem.is_long_run:
            found[1][:] = 0.0
        return found

    def _rare(self, sums: Sums) -> tuple[Floats, Floats]:
        """The share of paths that the sample may have missed, and the deviation of such a path."""
        probe, deviations = self.probe, np.abs(self.probe.values.mean(axis=2) - sums.centres)
        typical = np.nansum(deviations, axis=0) / np.maximum(np.count_nonzero(~np.isnan(deviations), axis=0), 1)
        is_seldom = (probe.visits > 0) & (sums.visits < _ENOUGH_VISITS)
        is_still = _are_still(sums, probe.rounding) & (typical > probe.rounding * largest(sums.centres))
        chances = ((sums.visits + UNSEEN) @ is_seldom + UNSEEN * is_still) / sums.known
        return chances, np.where(is_still, np.fmax.reduce(deviations, axis=0), typical)

    def _survival(self, sums: Sums) -> tuple[Floats, Floats]:
        """The shares of paths that have not escaped, and their errors."""
        left, lost = sums.paths - sums.escaped, sums.lost.min(axis=1)
        shares, (low, high) = left / sums.paths, proportion_interval(left - lost, left, sums.paths)
        is_exact = self.plan.has_no_poles | (self.plan.is_certain & (lost == 0))
        errors = np.where(is_exact, 0.0, np.maximum(shares - low, high - shares))
        return shares, np.maximum(errors, shares) if self.memory.doubt == _ESCAPES_GO_ON else errors


def _are_still(sums: Sums, rounding: float) -> Flags:
    """Whether all paths have had the same value."""
    return sums.extremes <= rounding * largest(sums.centres)
