"""Confidence intervals from a few independent replicates."""

import math

import numpy as np
from scipy.special import stdtrit

from rdeframe.checks import Floats

FLOW_ERROR = 1e-11  # Relative, of a sampled time. It is an estimate, which matters only where paths all agree.
UNSEEN = 3.0  # The rule of three: an event that was never seen has a mean count below this, with 95 % confidence.


@np.errstate(all="ignore")
def half_width(values: Floats, least_std: float = 0.0) -> float:
    """Of Student's 95 % interval for the mean of `values`, whose standard deviation is at least `least_std`."""
    count, scale = len(values), float(np.abs(values).max()) or 1.0  # Squares of tiny probabilities would underflow.
    std = max(float((values / scale).std(ddof=1)) * scale, least_std)
    return float(stdtrit(count - 1, 0.975)) * std / math.sqrt(count)


@np.errstate(all="ignore")
def std_and_error(first: Floats, second: Floats) -> tuple[float, float]:
    """The standard deviation and its error, from replicates' estimates of E[T] and E[T²], by the delta method."""
    mean = first.mean()
    variance, spread = max(float(second.mean() - mean * mean), 0.0), half_width(second - 2 * mean * first)
    std = math.sqrt(variance)
    return std, max(math.sqrt(variance + spread) - std, std - math.sqrt(max(variance - spread, 0.0)))
