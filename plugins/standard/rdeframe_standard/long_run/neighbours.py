"""What paths from other starts say about a start, for frames that meet the same switching.

Almost all frames grow at one rate, and only those in special position to an invariant subspace grow more slowly
(Furstenberg and Kifer, "Random matrix products and measures on projective spaces", 1983). So random frames show whether
the start is special, and whether the paths are long enough for starts to be forgotten. Frames that are pushed a little
at every stay show whether rounding decides where the paths go.

Frames that have already run for a whole length are nearer to the steady state than either. Their lead over the start's
own measures what is left of its transient, with no noise from the switching, and even where that transient overshoots.

Let a be a path's average in the main window from the start, and ā the long run. Let r, p and o be the averages from a
random frame, with pushes, and from an older frame. All four switch alike, so their differences are free of that noise.

- ā is the limit of r, unless the start is special. Then a − ā = (a − r) + (r − ā). The mean of a − r is the `lead`,
  and r − ā is within the `spread` that random frames keep up, so `unsettled` is their sum.
- If a transient falls like t^(−1/2) or faster, o has lost about half of it, so |a − ā| ≤ 2|a − o|: the `transient`.
- Rounding moves a by less than the pushes do, which is |a − p|: the `rounding`.

A start is special if its lead lasts far longer than any deviation from an invariant subspace could stay small. One of
the size δ catches up after −log(δ)/lead. The data can hold no smaller δ than the product of the start's least entry, a
step's least entry, and exp(−_DIGITS) for what cancels between them, so −log δ is the sum in `_depth`.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.paths import Frames, Total
from rdeframe_standard.long_run.averages import SIGNIFICANT, lasting_spread, per_time
from rdeframe_standard.long_run.runs import MAIN, SECOND, Order, Run, Simulate

PATHS, RUNS = 128, 4  # Tuning.
# Heuristics: they decide the error that is reported.
_PUSH = 1e-8  # Half of a double's digits: a path that needs the other half is soon in need of more.
_MAX_PARTED = 0.05  # The share of pushed paths whose volume may be off by a factor e.
_DIRECT = 1e-13  # Of the fastest growth. Pushed coefficients change it by less, on any path.
_DIGITS = 40.0  # A deviation by exp(−this) is rounding.
_PATIENCE = 8.0  # A start is special only if the paths are this many times longer than a deviation needs to grow.
_POLYNOMIAL = 20.0  # A smaller difference in the logarithm of the volume may be a power of t, and no other exponent.
_FORGOTTEN = 1e-2  # The same for a difference that random frames keep up among themselves.
_SAFETY = 2.0  # On a difference between two averages, of which each may have lost half of what it is to show.


class Neighbours(NamedTuple):
    """The comparison.

    Attributes:
        is_fragile: Whether rounding decides where the paths go.
        rounding: How far the pushes move the exponent.
        unsettled: How far the exponent may yet move, if longer paths come closer to those from random starts.
        is_slow: Whether that difference is too large to be a power of t, or lasts among the random starts.
        transient: A bound on how far the start moves the value that is asked for, from frames that are older.
        other: The value from random starts, if it is another one.
    """

    is_fragile: bool = False
    rounding: float = 0.0
    unsettled: float = 0.0
    is_slow: bool = False
    transient: float = 0.0
    other: float | None = None


def compare(order: Order, frames: Frames, total: Total, simulate: Simulate) -> Neighbours:
    """Simulate the paths of an order that `frames` moves, `RUNS` times. `total` is that which is asked for."""
    starts = frames.spans(np.random.default_rng(order.seed).normal(size=frames.encode(order.starts).shape))
    own, random = simulate(order), simulate(attrs.evolve(order, starts=starts))
    pushed = simulate(attrs.evolve(order, motion=attrs.evolve(frames, counts=False).companion(_PUSH)))
    moved, gap = pushed.less(own), random.less(own)
    allowed = 1 + _DIRECT * order.length * max(propagator.pace for propagator in frames.propagators)
    if np.mean(~(np.abs(moved.totals[Total.LOG_VOLUME]) < allowed).all(axis=1)) > _MAX_PARTED:
        return Neighbours(is_fragile=True)
    rounding = _SAFETY * float(np.abs(moved.gains(Total.LOG_VOLUME, MAIN)).sum() / own.spans(MAIN).sum())
    growth, asked = per_time(gap, Total.LOG_VOLUME), per_time(gap, total)
    lead = abs(growth.value) if abs(growth.value) > SIGNIFICANT * growth.noise else 0.0
    is_special = lead * order.length > _PATIENCE * _depth(frames, order.starts[:1])
    spread = lasting_spread(gap, Total.LOG_VOLUME)[0]
    is_slow = bool(spread) and float(gap.gains(Total.LOG_VOLUME, SECOND).std()) > _FORGOTTEN
    if is_special and spread < lead / 4:
        lead, spread, is_slow = 0.0, 0.0, False
    differs = abs(asked.value) > 2 * SIGNIFICANT * asked.noise + asked.bias + _POLYNOMIAL / order.length
    other = per_time(random, total).value if differs else None
    is_slow |= lead * order.length > _POLYNOMIAL
    unsettled, transient = _SAFETY * (lead + spread), _transient(order, frames, own, total, simulate)
    return Neighbours(False, rounding, unsettled, is_slow, transient, other)


def _transient(order: Order, frames: Frames, own: Run, total: Total, simulate: Simulate) -> float:
    """Each path starts again from the last frame of another, whose switching was independent of its own."""
    older = simulate(attrs.evolve(order, starts=np.roll(frames.spans(own.states), 1, axis=0)))
    lead = per_time(older.less(own), total)
    if total == Total.POLES:  # Counts differ by whole poles until frames merge, which is noise and no transient.
        return _SAFETY * abs(lead.value) * (abs(lead.value) > SIGNIFICANT * lead.noise)
    return _SAFETY * abs(lead.value) + lead.noise


def _depth(frames: Frames, start: Floats) -> float:
    """−log of the smallest deviation from an invariant subspace that the data can hold."""
    frame = frames.spans(frames.encode(start)) / frames.axes[:, None]
    steps = np.array([propagator.series[1] for propagator in frames.propagators])
    return _DIGITS - sum(math.log(np.abs(own[own != 0]).min(initial=1.0)) for own in (frame, steps))
