"""Time averages and their errors.

Paths are independent, so their spread gives an interval however strongly each is correlated in time. Every quantity is
a smooth function of the paths' mean totals, and its interval comes from the delta method: from each path's first-order
influence on it. What the start leaves behind is no noise, and is looked for in two ways (Asmussen and Glynn,
"Stochastic Simulation", 2007, on steady-state output analysis).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats
from rdeframe.paths import Total
from rdeframe_standard.long_run.runs import EARLY, FIRST, MAIN, SECOND, Run
from rdeframe_standard.sampling.statistics import UNSEEN, half_width

# Heuristics: they decide the error that is reported.
SIGNIFICANT = 1.6  # In 95 % half-widths: noise goes beyond it once in 600 times.
_DRIFT_FACTOR = 2.0  # The bias of the main window is at most this many drifts, if the transient falls like t^(−1/3).
_MIN_CORRELATION = 0.25

Window = tuple[int, int]


class Average(NamedTuple):
    """A quantity in the main window.

    Attributes:
        noise: The 95 % half-width.
        bias: A bound on what remains of the start; zero unless the early window differs significantly.
    """

    value: float
    noise: float
    bias: float


def per_time(run: Run, total: Total) -> Average:
    """How fast a total grows."""
    return _average(lambda window: _ratio(run.gains(total, window), run.spans(window)))


def lasting_spread(run: Run, total: Total) -> tuple[float, float]:
    """How far paths keep apart, and how strongly: the correlation of their averages in the two later windows.

    Both are zero unless the correlation is significant. It vanishes if paths forget their past, and tends to one if
    each has a long run of its own.
    """
    first, second, main = (run.gains(total, window) / run.spans(window) for window in (FIRST, SECOND, MAIN))
    first, second = first - first.mean(), second - second.mean()
    correlation = float(first @ second) / (math.sqrt(first @ first) * math.sqrt(second @ second) or math.inf)
    if correlation < max(_MIN_CORRELATION, 4 / math.sqrt(len(main))):
        return 0.0, 0.0
    return float(np.abs(main - main.mean()).max()), correlation


@np.errstate(all="ignore")
def pole_statistics(run: Run) -> Floats:
    """The cv and then the mode weights, at [value or error, quantity]."""

    def square(window: Window) -> tuple[float, Floats]:
        """cv² = N·ΣI²/(ΣI)² − 1, over the N intervals I that end in the window."""
        count, sums, squares = (run.gains(own, window) for own in (Total.POLES, Total.INTERVALS, Total.SQUARES))
        ratio = count.mean() * squares.mean() / sums.mean() ** 2
        return ratio - 1, ratio * (count / count.mean() + squares / squares.mean() - 2 * sums / sums.mean())

    def share(mode: int) -> Average:
        own = run.by_mode[:, :, mode]
        return _following(lambda window: _ratio(own[:, window[1]] - own[:, window[0]], run.gains(Total.POLES, window)))

    value, noise, bias = _following(square)
    cv, reach = math.sqrt(max(value, 0.0)), noise + bias + 1e-10
    cv_error = max(math.sqrt(cv**2 + reach) - cv, cv - math.sqrt(max(cv**2 - reach, 0.0)))
    values, noises, biases = np.array([share(mode) for mode in range(run.by_mode.shape[2])]).T
    errors = np.maximum(noises + biases, UNSEEN / run.gains(Total.POLES, MAIN).sum())
    return np.array([[cv, *values], [cv_error, *errors]])


def _ratio(amounts: Floats, units: Floats) -> tuple[float, Floats]:
    value = amounts.sum() / units.sum()
    return float(value), (amounts - value * units) / units.mean()


def _average(estimate: Callable[[Window], tuple[float, Floats]]) -> Average:
    """`estimate` gives a window's value, and each path's influence on it."""
    (value, influences), (early, early_influences) = estimate(MAIN), estimate(EARLY)
    drift = abs(value - early)
    is_real = drift > SIGNIFICANT * half_width(influences - early_influences)
    return Average(value, half_width(influences), _DRIFT_FACTOR * drift if is_real else 0.0)


def _following(estimate: Callable[[Window], tuple[float, Floats]]) -> Average:
    """The same for a quantity that settles as fast as the rate does, which has been seen to.

    The early window holds few poles, so it would overstate the bias. The first later one has nearly all of it.
    """
    value, noise, bias = _average(estimate)
    return Average(value, noise, min(bias, abs(estimate(FIRST)[0] - estimate(SECOND)[0])))
