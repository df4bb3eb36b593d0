"""One number against another."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from rdeframe.checks import real_array
from rdeframe.errors import InputError
from rdeframe.plot.axes import (
    MARK,
    NEVER,
    UNKNOWN,
    axes_or_new,
    check_single,
    shade,
    with_legend,
)
from rdeframe.results import (
    CriticalResult,
    EarliestResult,
    EscapeResult,
    MeanResult,
    ProbabilityResult,
    Result,
    Samples,
)
from rdeframe.results.digits import with_error
from rdeframe.results.long_run import ExponentResult, MomentResult

# For each kind of result, the field that is drawn and the label of its axis.
_CURVES: dict[type[Result], tuple[str, str]] = {
    EscapeResult: ("time", "escape time"),
    EarliestResult: ("time", "earliest escape"),
    MeanResult: ("time", "mean escape time"),
    ProbabilityResult: ("value", "probability of escape"),
    MomentResult: ("value", "moment exponent"),
    ExponentResult: ("value", "Lyapunov exponent"),
}


def mean_curve(starts: ArrayLike, result: MeanResult, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The mean against the start, with its error as a band, and grey where it is infinite.

    Args:
        starts: One number for each start, such as y0 or arctan y0, with shape (n,).
        result: What `mean_escape_time` returned for that batch.
        ax: Where to draw.
        style: Goes to `Axes.plot`.

    Returns:
        The axes.

    Examples:
        >>> neuron = rf.models.Neuron([1, -1], rate=1)
        >>> starts = np.linspace(-3, 3, 50)
        >>> ax = rf.plot.mean_curve(starts, rf.mean_escape_time(neuron, starts))
    """
    x = real_array(starts, "starts").ravel()
    if not isinstance(result, MeanResult) or np.size(result.time) != len(x):
        raise InputError(f"result must be that of mean_escape_time for {len(x)} starts. Solve them as one batch.")
    ax, order = axes_or_new(ax), np.argsort(x)
    x, time, error = x[order], np.ravel(result.time)[order], np.ravel(result.error)[order]
    finite = np.where(np.isfinite(time), time, np.nan)
    (line,) = ax.plot(x, finite, **style)
    band = np.where(error < time, error, np.nan)
    ax.fill_between(x, finite - band, finite + band, color=line.get_color(), alpha=0.2, linewidth=0)
    for flags, colour, label in (np.isinf(time), NEVER, "infinite"), (np.isnan(time), UNKNOWN, "unknown"):
        shade(ax, x, flags, colour, label)
    ax.set(xlabel="start", ylabel="mean escape time")
    return with_legend(ax)


def parameter_curve(
    values: ArrayLike,
    results: Iterable[Result],
    critical: CriticalResult | None = None,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """An escape time, a mean, a probability or an exponent against a parameter, with grey where it is infinite.

    Errors are drawn as a band. For an earliest escape, that reaches down to `lower`.

    Args:
        values: The parameter, with shape (n,).
        results: What one function returned for each value, from one start: `escape_time`, `earliest_escape`,
            `mean_escape_time`, `escape_probability`, `lyapunov_exponent` or `moment_exponent`.
        critical: What `critical_parameter` returned, to mark it and its horizon or target.
        ax: Where to draw.
        style: Goes to `Axes.plot`.

    Returns:
        The axes.

    Examples:
        >>> orders = np.linspace(0, 10, 100)
        >>> ax = rf.plot.parameter_curve(orders, [rf.escape_time(rf.models.Heston(1, 1, 0, p)) for p in orders])
    """
    x, found = real_array(values, "values").ravel(), list(results)
    kind = next((kind for kind in _CURVES if all(isinstance(one, kind) for one in found)), None)
    field, label = _CURVES[kind or EscapeResult]
    if not kind or len(found) != len(x) or any(np.ndim(getattr(one, field)) for one in found):
        raise InputError(
            f"results must be {len(x)} results of escape_time, or of one question about a switched system, each for "
            "one start. Give one for each value."
        )
    ax, order = axes_or_new(ax), np.argsort(x)
    x, y = x[order], np.array([getattr(one, field) for one in found])[order]
    finite, is_time = np.isfinite(y), kind in (EscapeResult, EarliestResult)
    (line,) = ax.plot(x, np.where(finite, y, np.nan), **style)
    if kind is not EscapeResult:
        low, high = np.transpose([_band(one, getattr(one, field)) for one in found])[:, order]
        ax.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    shade(ax, x, np.isinf(y), NEVER, "never" if is_time else "infinite")
    shade(ax, x, np.isnan(y), UNKNOWN, "later, or unknown" if is_time else "unknown")
    # A time grows without bound toward the grey.
    top = min(y[finite].max(), 6 * np.median(y[finite])) if finite.any() else 0.0
    if critical is not None:
        check_single(critical, CriticalResult, "critical_parameter")
        name, value, target = "horizon" if is_time else "target", critical.value, critical.target
        ax.axhline(target, color=MARK, linestyle="--", linewidth=1, label=f"{name} {target:g}")
        shown = f"{value:.5g}" if critical.error <= 1e-5 * abs(value) else with_error(value, critical.error)
        ax.plot(value, target, "o", color="C3", label=f"critical value {shown}")
        ax.hlines(target, value - critical.error, value + critical.error, color="C3")
        top = max(top, 1.5 * target)
    ax.set(xlabel="parameter", ylabel=label)
    if field == "time":
        ax.set_ylim(0, 1.05 * top or None)
    ax.margins(x=0)
    return with_legend(ax)


def _band(result: Any, value: float) -> tuple[float, float]:
    """Where the truth lies; nan if that is not bounded."""
    is_earliest = isinstance(result, EarliestResult)
    low, high = (result.lower, value) if is_earliest else (value - result.error, value + result.error)
    if not math.isfinite(low + high):
        return math.nan, math.nan
    return (max(low, 0), min(high, 1)) if isinstance(result, ProbabilityResult) else (low, high)


def survival(result: Samples, *, ax: Axes | None = None, **style: Any) -> Axes:
    """P(escape time > t) with its 95 % band, which widens where paths were cut off.

    Args:
        result: What `sample_escape_times` returned for one start.
        ax: Where to draw.
        style: Goes to `Axes.plot`.

    Returns:
        The axes.

    Examples:
        >>> neuron = rf.models.Neuron([1, -1], rate=1)
        >>> ax = rf.plot.survival(rf.sample_escape_times(neuron, 0.0, 1000, rng=0))
    """
    check_single(result, Samples, "sample_escape_times")
    ax, ends = axes_or_new(ax), result.lower[np.isfinite(result.lower)]
    times = np.linspace(0, np.quantile(ends, 0.995) if len(ends) else 1.0, 400)
    (line,) = ax.plot(times, result.survival(times), **style)
    ax.fill_between(times, *result.survival_interval(times), color=line.get_color(), alpha=0.25, linewidth=0)
    ax.set(xlabel="$t$", ylabel="P(escape time > $t$)", ylim=(0, 1.02), xlim=(0, None))
    return with_legend(ax)


def lambert_sequence(result: EscapeResult, *, steps: int = 20, ax: Axes | None = None) -> Axes:
    """The first iterates tₙ of `lambert-w`, and log Δ(tₙ) on a second axis.

    Args:
        result: What `escape_time` returned for one start, with that solver.
        steps: How many to show.
        ax: Where to draw.

    Returns:
        The axes.

    Examples:
        >>> ax = rf.plot.lambert_sequence(rf.escape_time(rf.RiccatiSystem.scalar(1, 0, 1), 0.0, solver='lambert-w'))
    """
    check_single(result, EscapeResult, "escape_time")
    if "iterates" not in result.details:
        raise InputError(f'This result comes from {result.solver!r} and has no iterates. Use solver="lambert-w".')
    ax = axes_or_new(ax)
    handles = ax.plot(result.details["iterates"][: steps + 1], "o-", color="C0", label="$t_n$")
    if np.isfinite(result.time):
        handles.append(ax.axhline(result.time, color=MARK, linestyle="--", linewidth=1, label="escape time"))
    right = ax.twinx()
    handles += right.plot(np.log(result.details["steps"][: steps + 1]), "^-", color="C1", label=r"$\log \Delta(t_n)$")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.set(xlabel="$n$", ylabel="$t_n$")
    right.set_ylabel(r"$\log \Delta(t_n)$")
    right.legend(handles=handles, loc="center right")
    return ax
