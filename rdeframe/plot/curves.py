"""One number against another."""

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
from rdeframe.results import CriticalResult, EscapeResult, MeanResult, Samples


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
    results: Iterable[EscapeResult],
    critical: CriticalResult | None = None,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The escape time against a parameter, with grey where there is no escape.

    Args:
        values: The parameter, with shape (n,).
        results: What `escape_time` returned for each value, from one start.
        critical: What `critical_parameter` returned, to mark it and its horizon.
        ax: Where to draw.
        style: Goes to `Axes.plot`.

    Returns:
        The axes.

    Examples:
        >>> orders = np.linspace(0, 10, 100)
        >>> ax = rf.plot.parameter_curve(orders, [rf.escape_time(rf.models.Heston(1, 1, 0, p)) for p in orders])
    """
    x, found = real_array(values, "values").ravel(), list(results)
    if len(found) != len(x) or not all(isinstance(one, EscapeResult) and not np.ndim(one.time) for one in found):
        raise InputError(
            f"results must be {len(x)} results of escape_time, each for one start. Give one for each value."
        )
    ax, order = axes_or_new(ax), np.argsort(x)
    x, time = x[order], np.array([one.time for one in found])[order]
    finite = np.isfinite(time)
    ax.plot(x, np.where(finite, time, np.nan), **style)
    shade(ax, x, np.isinf(time), NEVER, "never")
    shade(ax, x, np.isnan(time), UNKNOWN, "later, or unknown")
    # The time grows without bound toward "never".
    top = min(time[finite].max(), 6 * np.median(time[finite])) if finite.any() else 0.0
    if critical is not None:
        check_single(critical, CriticalResult, "critical_parameter")
        ax.axhline(critical.horizon, color=MARK, linestyle="--", linewidth=1, label=f"horizon {critical.horizon:g}")
        ax.plot(critical.value, critical.horizon, "o", color="C3", label=f"critical value {critical.value:.5g}")
        top = max(top, 1.5 * critical.horizon)
    ax.set(xlabel="parameter", ylabel="escape time", ylim=(0, 1.05 * top or None))
    ax.margins(x=0)
    return with_legend(ax)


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
