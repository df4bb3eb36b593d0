"""The mean escape time from ensembles that stop long before their weight has escaped.

Paths that have survived long enough forget their start: they reach a quasi-stationary distribution, from which the
time to an escape is exponential (Collet, Martínez and San Martín, "Quasi-Stationary Distributions", 2013). Its mean τ
is the time survived over the weight that escaped, both counted after the first part of the steps. So

    E[T] = (the time survived) + W τ,    E[T²] = (the growth of the clocks' squares) + 2 W τ (t + τ),

where W is the weight that is left, and t its mean clock. The jackknife removes the ratio's bias and gives the error.
W is shared among the limits as the weight that escaped after the first part is.
"""

import math
from collections.abc import Callable

import numpy as np

from rdeframe.checks import Floats
from rdeframe_standard.sampling.shares import Shares
from rdeframe_standard.sampling.statistics import FLOW_ERROR, half_width, std_and_error
from rdeframe_standard.splitting.replicates import Counts

# Heuristic. τ has not settled if it changes by this many half-widths, and moves the mean by this much of rtol.
_SIGNIFICANT, _MATERIAL = 1.75, 0.25


@np.errstate(all="ignore")
def mean_and_std(counts: Counts) -> tuple[float, float, float, float]:
    """The mean and the standard deviation, each followed by its error."""
    first, second = _pseudovalues(_mean, counts), _pseudovalues(_mean_square, counts)
    mean, (std, std_error) = float(first.mean()), std_and_error(first, second)
    return mean, half_width(first) + FLOW_ERROR * mean, std, std_error + math.sqrt(FLOW_ERROR) * mean


@np.errstate(all="ignore")
def settled_lifetime(counts: Counts) -> float:
    """τ, from all the replicates."""
    return float(_lifetime(_pooled(counts))[0])


def shares(counts: Counts, unseen: float) -> Shares | None:
    """Of each limit and of the pole, if there are limits. `unseen` is added to their errors."""
    return Shares.replicated(_pseudovalues(_shares, counts), unseen) if counts.reached.size else None


def lower_bound(counts: Counts) -> float:
    """The time that paths were seen to survive, which needs no extrapolation."""
    survived = counts.time.sum(axis=1)
    return float(survived.mean()) - half_width(survived)


@np.errstate(all="ignore")
def has_trend(counts: Counts, rtol: float) -> bool:
    """Whether τ still changes from the second part of the steps to the last, so that the run was too short."""
    whole = _pooled(counts)
    exposed = 1 - whole.time[0, :-1].sum() / _mean(whole)[0]  # The share of the mean in the last part and beyond.
    changes = _pseudovalues(_log_change, counts)
    change = abs(float(changes.mean()))
    if not np.isfinite(change):
        return bool(exposed > _MATERIAL * rtol)
    return bool(change > _SIGNIFICANT * half_width(changes) and change * exposed > _MATERIAL * rtol)


@np.errstate(all="ignore")
def _pseudovalues(statistic: Callable[[Counts], Floats], counts: Counts) -> Floats:
    count = len(counts.left)
    whole = statistic(_pooled(counts))
    without_each = statistic(Counts(*((column.sum(axis=0) - column) / (count - 1) for column in counts)))
    return whole + (count - 1) * (whole - without_each)


def _pooled(counts: Counts) -> Counts:
    """The mean of the replicates, as one replicate."""
    return Counts(*(column.mean(axis=0, keepdims=True) for column in counts))


def _lifetime(counts: Counts) -> Floats:
    """τ; zero where no weight is left to have one."""
    return np.where(counts.left > 0, counts.time[:, 1:].sum(axis=1) / counts.escaped[:, 1:].sum(axis=1), 0.0)


def _mean(counts: Counts) -> Floats:
    return counts.time.sum(axis=1) + counts.left * _lifetime(counts)


def _mean_square(counts: Counts) -> Floats:
    lifetime = _lifetime(counts)
    return counts.square + 2 * lifetime * (counts.clock + counts.left * lifetime)


def _shares(counts: Counts) -> Floats:
    late = counts.reached[:, 1:].sum(axis=1)
    rest = np.where(counts.left > 0, counts.left / late.sum(axis=1), 0.0)
    return counts.reached.sum(axis=1) + rest[:, None] * late


def _log_change(counts: Counts) -> Floats:
    lifetimes = np.log(counts.time / counts.escaped)
    return lifetimes[:, -1] - lifetimes[:, 1]
