"""Paths that are long enough for the long run, and what they still remember of their start and of their own past.

A twin begins where a path of the same length has ended, and switches as its partner does. So the gap between the two
has none of the switching's noise, and shows a slow drift that the noise would hide. If the bias b of a path falls by
the factor ρ from one half of the window to the next, it falls by ρⁿ over the n halves by which the twin is ahead: the
gap is b (1 − ρⁿ). A gap whose sign changes at random from half to half is noise, as where modes only turn the state.
"""

from typing import NamedTuple

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.results import Reason
from rdeframe_standard.states.answers import floors, largest
from rdeframe_standard.states.plan import Plan
from rdeframe_standard.states.samples import Sample, simulate

# Heuristics.
_SAFETY = 2.0  # So that the bound holds for a bias that falls like 1/t too.
_SIGNIFICANT, _FEWEST_SIGNS = 4.5, 64  # Standard errors of a count of signs, which is tested for many entries.
_APART_SPREADS = 1 / 4  # Of the spread along a path. Paths whose snapshots differ in phase keep apart by less.
_DIED_OUT = 1e-10  # Of the start: the size by which the error of a state that tends to zero is measured.
# Tuning.
_LONGER, _MOST_LENGTHENINGS, _MOST_APART = 4, 12, 2
_SHARE = 1 / 8  # Of the tolerance, for what is left of the start; and of the budget, for what comes after.

_APART = Reason(
    "the long run depends on chance, or paths take very long to forget their past: each keeps to an average of its "
    "own. The values are of them all. Start where only one outcome can follow, or ask for finite times",
    "depends-on-chance",
)
_HEAVY_STAY = Reason(
    "a holding time has an infinite variance, so time averages have no normal error. Ask for finite times", "heavy-tail"
)


class Memory(NamedTuple):
    """What is left of the past.

    Attributes:
        errors: What it adds to each, at [statistic, entry].
        floors: As in `Answer`, for a state that dies out.
        doubt: Why it will not go away, if that is known.
        is_short: Whether longer paths would make it smaller, and that is wanted.
    """

    errors: Floats | float = 0.0
    floors: Floats | float = 0.0
    doubt: str = ""
    is_short: bool = False


def settled(plan: Plan, count: int, rtol: float, is_wanted: Flags) -> tuple[Sample, Memory]:
    """A sample of paths that are long enough, or as long as the budget allows. Only some means may be wanted."""
    if plan.scales.has_heavy_tail:
        return simulate(plan.order(count)), Memory(np.inf, doubt=_HEAVY_STAY)
    times_apart = 0
    for lengthenings in range(_MOST_LENGTHENINGS + 1):
        ahead = simulate(attrs.evolve(plan.order(count), times=plan.times[:, -1:]))
        ahead.states[ahead.escaped[:, 0]] = plan.motion.encode(plan.problem.states)
        both = simulate(attrs.evolve(plan.order(2 * count), count=count, twins=ahead.states))
        sample, twins = both.only(slice(count)), both.only(slice(count, None))
        memory = _measured(plan, sample, twins, rtol, is_wanted)
        times_apart += memory.doubt == _APART
        is_dear = _LONGER * plan.first_cost(count) > plan.left * (1 - _SHARE)
        if not memory.is_short or is_dear or times_apart > _MOST_APART or lengthenings == _MOST_LENGTHENINGS:
            break
        plan.set_length(_LONGER * plan.length)
    return sample, memory


def _measured(plan: Plan, sample: Sample, twins: Sample, rtol: float, is_wanted: Flags) -> Memory:
    are_known = ~np.isnan(sample.values + twins.values).any(axis=(1, 2, 3))
    if not are_known.any():
        return Memory(np.inf)
    own, other, levels = sample.values[are_known, 0], twins.values[are_known, 0], plan.problem.levels
    low, high, *quantiles = np.quantile(own, [0.05, 0.95, *levels], axis=(0, 1), method="inverted_cdf")
    values = np.array([np.where(is_wanted, own.mean(axis=(0, 1)), 0.0), *quantiles])
    lead, rounding = 2 * plan.end / np.ptp(plan.times), sample.rounding * largest(np.append(low, high))
    # A quantile moves as the values near it do, whatever the tail does.
    widths = np.abs(values[1:]) + floors(low, high) + rounding + 1e-300
    bounded = [
        w * (np.arctan((own - q) / w) - np.arctan((other - q) / w)) for q, w in zip(quantiles, widths, strict=True)
    ]
    errors = np.array([_left_of_start(_halves(gaps, rounding), lead) for gaps in [(own - other), *bounded]])
    errors[0, ~is_wanted] = 0.0
    least = np.where(
        (np.abs(values[0]) <= errors[0]) & _can_die_out(plan.problem.system), _DIED_OUT * np.abs(plan.start).max(), 0.0
    )
    sizes = largest(np.fmax(np.abs(values), np.fmax(least, floors(low, high))))
    escapes_late = (sample.escaped[:, 0] & (sample.lifetimes > plan.times[0, 0])).any()
    is_short = bool(escapes_late or (np.isfinite(values) & ~(errors <= _SHARE * rtol * sizes)).any())
    gaps = _halves(np.diff(own, axis=0), rounding)
    is_apart = _persists(gaps) & (np.abs(gaps).mean(axis=(0, 1)) > _APART_SPREADS * own.std(axis=1).mean(axis=0))
    if plan.is_certain or not (is_apart := is_apart & (is_wanted | bool(len(levels)))).any():
        return Memory(errors, least, is_short=is_short)
    each = np.array([np.where(is_wanted, own.mean(axis=1), 0.0), *np.quantile(own, levels, axis=1)])
    spans = np.where(is_apart, np.abs(each - values[:, None]).max(axis=1), 0.0)
    if (spans <= _SHARE * rtol * sizes).all():
        return Memory(errors + spans, least, is_short=is_short)
    # Paths that are still growing keep apart too. Otherwise a twin that keeps apart is only one more outcome.
    first, second = np.abs(_halves(own, 0.0).mean(axis=1))
    if (is_apart & (np.abs(second - first) > spans[0] / 16)).any():
        return Memory(errors + spans, least, is_short=True)
    return Memory(np.where(is_apart, spans, errors), least, _APART, is_short=True)


def _can_die_out(system: rf.SwitchedSystem) -> bool:
    """Whether every mode and jump leaves Y = 0 as it is."""
    constants = [mode.matrix[system.k :, : system.k] for mode in system.modes]
    return not np.any([*constants, *(jump.blocks[2] for jump in system.jump_maps.values())])


def _halves(values: Floats, rounding: Floats | float) -> Floats:
    """From values at [path, snapshot, entry], their averages at [half, path, entry], with zero for rounding."""
    averages = values.reshape(len(values), 2, values.shape[1] // 2, values.shape[2]).mean(axis=2).swapaxes(0, 1)
    return np.where(np.abs(averages) <= rounding, 0.0, averages)


def _left_of_start(gaps: Floats, lead: float) -> Floats:
    """A bound on the bias of each entry, from the gaps between twins, of which one leads by so many halves."""
    first, second = np.abs(gaps).mean(axis=1)
    bias = _SAFETY * (first + second) / 2 / np.maximum(1 - (second / first) ** lead, 0.0)
    is_noise = (np.count_nonzero(gaps[1], axis=0) >= _FEWEST_SIGNS) & ~_persists(gaps) & (second > first / 2)
    return np.where((first + second == 0) | is_noise, 0.0, bias)


def _persists(gaps: Floats) -> Flags:
    """Whether gaps tend to have the same sign in both halves."""
    signs = np.sign(gaps[0]) * np.sign(gaps[1])
    return signs.sum(axis=0) > _SIGNIFICANT * np.sqrt(np.count_nonzero(signs, axis=0))
