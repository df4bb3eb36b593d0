"""What paths from other starts say about a start, for frames that meet the same switching.

Almost all frames grow at one rate, and only those in special position to an invariant subspace grow more slowly
(Furstenberg and Kifer, "Random matrix products and measures on projective spaces", 1983). So random frames show whether
the start is special, and whether the paths are long enough for starts to be forgotten. Frames that are pushed a little
at every stay show whether rounding decides where the paths go.

Frames that have already run for a whole length are nearer to the steady state than either. Their lead over the start's
own measures what is left of its transient, with no noise from the switching, and even where that transient overshoots.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.paths import ledger
from rdeframe.paths.frames import Frames
from rdeframe_standard.long_run.averages import SIGNIFICANT, lasting_spread, per_time
from rdeframe_standard.long_run.runs import MAIN, SECOND, Order, Run, run

# All tuning.
PATHS, RUNS = 128, 4
_PUSH = 1e-8  # Half of a double's digits: a path that needs the other half is soon in need of more.
_MAX_PARTED = 0.05  # The share of pushed paths whose volume may be off by a factor e.
_DIGITS = 40.0  # A deviation by exp(−this) is rounding.
_PATIENCE = 8.0  # A start is special only if the paths are this many times longer than a deviation needs to grow.
_POLYNOMIAL = 20.0  # A smaller difference in the logarithm of the volume may be a power of t, and no other exponent.
_FORGOTTEN = 1e-2  # The same for a difference that random frames keep up among themselves.
_OLDER = 2.0  # The transient over the older frames' lead. They have lost half of one that falls like t^(−1/2).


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


def compare(order: Order, column: int) -> Neighbours:
    """Simulate the order's paths `RUNS` times. `column` is that of the ledger which is asked for."""
    motion = order.motion
    assert isinstance(motion, Frames)
    shape = len(order.starts), len(motion.axes), motion.system.k
    frames = np.random.default_rng(order.seed).normal(size=shape) * motion.axes[:, None]
    own, random = run(order), run(attrs.evolve(order, starts=frames))
    pushed = run(
        attrs.evolve(order, motion=Frames(motion.system, counts=False, push=_PUSH, doublings=motion.doublings))
    )
    moved, gap = (attrs.evolve(other, totals=other.totals - own.totals) for other in (pushed, random))
    if np.mean(~(np.abs(moved.totals[:, :, ledger.LOG_VOLUME]) < 1).all(axis=1)) > _MAX_PARTED:
        return Neighbours(is_fragile=True)
    rounding = 2 * float(np.abs(moved.gains(ledger.LOG_VOLUME, MAIN)).sum() / own.spans(MAIN).sum())
    growth, asked = per_time(gap, ledger.LOG_VOLUME), per_time(gap, column)
    lead = abs(growth.value) if abs(growth.value) > SIGNIFICANT * growth.noise else 0.0
    is_special = lead * order.length > _PATIENCE * _depth(motion, order.starts[:1])
    spread = lasting_spread(gap, ledger.LOG_VOLUME)[0]
    is_slow = bool(spread) and float(gap.gains(ledger.LOG_VOLUME, SECOND).std()) > _FORGOTTEN
    if is_special and spread < lead / 4:
        lead, spread, is_slow = 0.0, 0.0, False
    differs = abs(asked.value) > 2 * SIGNIFICANT * asked.noise + asked.bias + _POLYNOMIAL / order.length
    other = per_time(random, column).value if differs else None
    is_slow |= lead * order.length > _POLYNOMIAL
    return Neighbours(False, rounding, 2 * (lead + spread), is_slow, _transient(order, motion, own, column), other)


def _transient(order: Order, motion: Frames, own: Run, column: int) -> float:
    """Each path starts again from the last frame of another, whose switching was independent of its own."""
    older = run(attrs.evolve(order, starts=np.roll(motion.frames(own.states), 1, axis=0) * motion.axes[:, None]))
    lead = per_time(attrs.evolve(older, totals=older.totals - own.totals), column)
    if column == ledger.POLES:  # Counts differ by whole poles until frames merge, which is noise and no transient.
        return _OLDER * abs(lead.value) * (abs(lead.value) > SIGNIFICANT * lead.noise)
    return _OLDER * abs(lead.value) + lead.noise


def _depth(motion: Frames, start: Floats) -> float:
    """−log of the smallest deviation from an invariant subspace that the data can hold."""
    parts = [motion.frames(motion.encode(start)), *(steps.series[1] for steps in motion.steps)]
    return _DIGITS - sum(
        math.log(min(np.abs(own[own != 0]).min(initial=1.0) for own in group)) for group in (parts[:1], parts[1:])
    )
