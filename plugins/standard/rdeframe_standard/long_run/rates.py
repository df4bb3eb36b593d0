"""The rate of poles in one closed class of modes, with the spread of the intervals and the mode at a pole."""

import math

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe_standard.long_run.cycles import Averages, Cycles
from rdeframe_standard.long_run.outcomes import TRAPPED, LongRun
from rdeframe_standard.scalar.comparison import HOPELESS, NOISE

TOO_FINE = "the mesh or double precision ran out. Raise the tolerance"
_TOO_RARE = "poles are too rare for double precision. Ask for the probability of an escape by a horizon"
WANDERING = "the time between poles has an infinite mean, so they grow ever rarer or come to an end"


@np.errstate(all="ignore")
def rate_after_a_pole(system: rf.SwitchedSystem, reset: Floats | None, rtol: float) -> LongRun:
    """The long run of the paths that have had a pole. The modes must all lead to each other."""
    cycles = Cycles(system, reset)
    if not cycles.recur:
        return LongRun(0.0, 0.0, 0.0, TRAPPED if cycles.end else WANDERING)
    for thorough in (False, True):
        coarse, fine = cycles.averages([], thorough=thorough)
        mean = float(fine.shares @ fine.times)
        relative = 2 * abs(float(coarse.shares @ coarse.times) / mean - 1) + cycles.relative_error(fine.shares)
        share_errors = 2 * np.abs(coarse.shares - fine.shares) + NOISE + relative * fine.shares
        if relative <= rtol and share_errors.max() <= 2 * rtol:
            break
    if not (relative <= HOPELESS and 0 < mean < math.inf):
        return LongRun(1 / mean if mean > 0 else math.nan, math.inf, 0.0, caveat=_TOO_RARE)
    poles = np.zeros((2, 1 + len(system.modes)))
    poles[:, 0], poles[:, 1 + cycles.modes] = _cv(cycles, fine, share_errors, relative), (fine.shares, share_errors)
    return LongRun(1 / mean, relative / mean, rtol / mean, caveat=TOO_FINE, poles=poles)


def _cv(cycles: Cycles, found: Averages, share_errors: Floats, relative: float) -> tuple[float, float]:
    """By the law of total variance, cv² = Σ πᵢ (σᵢ² + (Tᵢ − T)²)/T², with T = π·T. Nothing in that cancels."""
    used, mean = found.shares > 0, found.shares @ found.times
    shares, share_errors, times = found.shares[used], share_errors[used], found.times[used] / mean
    std, std_error = (part[used] / mean for part in cycles.deviations())
    if np.isinf(std).any():
        return math.inf, 0.0
    squares = std**2 + (times - 1) ** 2
    cv = math.sqrt(shares @ squares)
    by_terms = math.sqrt(shares @ (std_error**2 + (2 * relative * times) ** 2))  # The triangle inequality.
    by_shares = float(share_errors @ squares)
    return cv, by_terms + relative * cv + by_shares / max(cv, math.sqrt(by_shares), 1e-300)
