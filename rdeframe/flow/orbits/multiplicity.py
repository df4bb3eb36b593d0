"""How many zeros det U has near a time, from how fast it grows away from there.

Let f = log|det U|. A zero at the distance x from t adds log|(4δ² − x²)/(δ² − x²)| to

    f(t + 2δ) + f(t − 2δ) − f(t + δ) − f(t − δ),

which is log 4 for |x| ≪ δ and nothing for |x| ≫ δ. An exponential factor cancels, however stiff. A real zero within δ
adds at least log 4. So where that sum is m·log 4 for a whole m, and the signs of det U agree with that, there are m
zeros within δ.

The tolerance on m is 0.1. To be wrong, it would need two more zeros inside and others that offset them. A count of 1 at
a large δ shows a simple pole. Otherwise the multiplicity is the count at 8 times the bracket's radius, and the bracket
is widened to that. A start at infinity is treated like a pole, however high the order of its zero.
"""

import math

import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.flow.orbits.solution import Solution

_STENCIL = np.array([-2.0, -1.0, 1.0, 2.0])
_WHOLE = 0.1  # Heuristic: how near to a whole number a count must be.
_MAX_ERROR = 0.25  # Heuristic: of f. With the copies' safety factor in it, that moves a count by far less than _WHOLE.
_RTOL = 0.01  # Tuning: an error of Y that leaves f well within that.
_LEAST_RADII = 8  # Tuning: the least δ, in radii of the pole's bracket…
_LEAST_TIME_SHARE = 64 * EPS  # …and relative to the time, whose rounding must not matter.
_RATIO = 4  # Tuning: of one δ to the next.
_WIDENINGS = 5  # Tuning: how often the least δ may grow, to take in a zero that lies just outside it.
_START_SCALES = 20  # Tuning: of the values of δ that are tried at a start at infinity.


def zeros_within(solution: Solution, times: Floats, radii: Floats) -> Floats:
    """The number of zeros of det U within each radius δ of each time; nan where that is not clear."""
    counts = np.full(len(times), np.nan)
    if not (in_reach := times - 2 * radii >= -solution.units.time / 2).any():
        return counts
    points = solution.at((times[in_reach, None] + radii[in_reach, None] * _STENCIL).ravel(), _RTOL, polish=False)
    signs, logs, errors = (part.reshape(-1, 4).T for part in (points.signs, points.log_det, points.log_det_errors))
    estimates = (logs[0] - logs[1] - logs[2] + logs[3]) / math.log(4)
    whole = np.rint(estimates)
    is_clear = (np.abs(estimates - whole) < _WHOLE) & (errors.max(axis=0) < _MAX_ERROR) & (whole >= 0)
    is_clear &= (signs[0] == signs[1]) & (signs[2] == signs[3]) & ((signs[1] != signs[2]) == (whole % 2 == 1))
    counts[in_reach] = np.where(is_clear, whole, np.nan)
    return counts


def isolate(solution: Solution, times: Floats, radii: Floats, guesses: Floats) -> tuple[Floats, Floats, Floats]:
    """Count the zeros at poles that are known to within `radii`, and find how far away the next ones are at least.

    Returns:
        The multiplicities, nan where they are not clear; a small distance that holds all those zeros; and a large
        one that holds no others, for which `guesses` are tried first.
    """
    inner = np.maximum(_LEAST_RADII * radii, _LEAST_TIME_SHARE * times)
    outer = np.maximum(guesses, inner)
    counts = zeros_within(solution, times, outer)
    multiplicities = np.where(counts == 1, 1.0, np.nan)
    for widening in range(_WIDENINGS):
        if not (unclear := np.isnan(multiplicities)).any():
            break
        inner[unclear] *= _RATIO if widening else 1
        found = zeros_within(solution, times[unclear], inner[unclear])
        multiplicities[unclear] = np.where(found > 0, found, np.nan)
    while (too_far := (counts != multiplicities) & (outer > inner) & (multiplicities > 0)).any():
        outer[too_far] /= _RATIO
        counts[too_far] = zeros_within(solution, times[too_far], outer[too_far])
    return multiplicities, inner, np.maximum(outer, inner)


def isolate_start(solution: Solution) -> float:
    """A time up to which det U has no zeros but those at a start at infinity; nan if none can be shown.

    Zeros that come before det U has any correct digits count as part of the start.
    """
    radii = solution.units.time / 4 * float(_RATIO) ** np.arange(1 - _START_SCALES, 1)
    counts = zeros_within(solution, np.zeros(len(radii)), radii)
    if not len(clear := np.flatnonzero(counts > 0)):
        return math.nan
    agrees = np.logical_and.accumulate(counts[clear[0] :] == counts[clear[0]])
    return float(radii[clear[0] :][agrees][-1])
