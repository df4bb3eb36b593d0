"""The distribution of the state: over time, and at one time."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError
from rdeframe.plot.axes import NEVER, UNKNOWN, axes_or_new, check_single, entry_name, shade, with_legend
from rdeframe.results.states import StateResult


def state_bands(result: StateResult, *, entry: Any = None, ax: Axes | None = None, **style: Any) -> Axes:
    """The mean against time, with its error, and a band between each pair of quantiles from the outside in.

    The long run is marked at the right edge. Where the mean is infinite or unknown, the background is shaded.

    Args:
        result: What `state_statistics` returned for one start and several finite times.
        entry: The index of the entry to draw, if there are several. None takes the first.
        ax: Where to draw.
        style: Goes to `Axes.plot`, for the mean.

    Returns:
        The axes.

    Examples:
        >>> system = rf.SwitchedSystem([rf.RiccatiSystem.scalar(a, -1, 0) for a in (0, 2)], rate=1)
        >>> found = rf.state_statistics(system, 0, np.linspace(0, 3, 7), quantiles=[0.1, 0.9], rtol=0.1, rng=0)
        >>> ax = rf.plot.state_bands(found)
    """
    times, levels, values, errors, name = _one_entry(result, entry)
    if (is_finite := np.isfinite(times)).sum() < 2:
        raise InputError("result needs two finite times or more. Pass times=numpy.linspace(0, 5, 50).")
    ax, x, drawn = axes_or_new(ax), times[is_finite], np.where(np.isfinite(values), values, np.nan)
    (mean, *quantiles), error = drawn[is_finite].T, errors[is_finite, 0]
    colour = ax.plot(x, mean, label=style.pop("label", "mean"), **style)[0].get_color()
    for side in (-1, 1):
        ax.plot(x, mean + side * np.where(np.isfinite(error), error, np.nan), color=colour, linewidth=0.4)
    for low, high in zip(range(len(levels)), reversed(range(len(levels) // 2, len(levels))), strict=False):
        if low == high:
            ax.plot(x, quantiles[low], "--", color=colour, label=_percent(levels[low]))
        else:
            label = f"{_percent(levels[low])} to {_percent(levels[high])}"
            ax.fill_between(x, quantiles[low], quantiles[high], color=colour, alpha=0.2, linewidth=0, label=label)
    for late in drawn[~is_finite]:
        ax.plot(np.full(len(levels), x[-1]), late[1:], "_", color=colour, clip_on=False)
        ax.plot(x[-1], late[0], "<", color=colour, label=f"mean in the long run: {values[-1, 0]:.3g}", clip_on=False)
    shade(ax, x, np.isinf(values[is_finite, 0]), NEVER, "infinite mean")
    shade(ax, x, np.isnan(values[is_finite, 0]), UNKNOWN, "the mean may not exist")
    ax.set(xlabel="horizon" if result.clock == "calendar" else "time", ylabel=name)
    return with_legend(ax)


def state_distribution(
    result: StateResult, time: float | None = None, *, entry: Any = None, ax: Axes | None = None, **style: Any
) -> Axes:
    """The distribution function at one time, through the quantiles and with their errors. The mean is marked.

    Args:
        result: What `state_statistics` returned for one start and many quantiles.
        time: One of its times. None takes the last.
        entry: The index of the entry to draw, if there are several. None takes the first.
        ax: Where to draw.
        style: Goes to `Axes.plot`.

    Returns:
        The axes.

    Examples:
        >>> system = rf.SwitchedSystem([rf.RiccatiSystem.scalar(a, -1, 0) for a in (0, 2)], rate=2)
        >>> ax = rf.plot.state_distribution(rf.state_statistics(system, 0, np.inf, quantiles=np.arange(1, 100) / 100))
    """
    times, levels, values, errors, name = _one_entry(result, entry)
    if len(levels) < 2:
        raise InputError("result needs two quantiles or more. Pass quantiles=numpy.linspace(0.01, 0.99, 99).")
    if not len(rows := np.flatnonzero(np.isclose(times, times[-1] if time is None else time, rtol=1e-12, atol=0))):
        raise InputError(f"time must be one of the result's times, got {brief(time)}. Ask `state_statistics` for it.")
    ax, (mean, *quantiles), band = axes_or_new(ax), values[rows[0]], errors[rows[0], 1:]
    when = "in the long run" if math.isinf(times[rows[0]]) else f"at t = {times[rows[0]]:g}"
    colour = ax.plot(quantiles, levels, label=style.pop("label", when), **style)[0].get_color()
    band = np.where(np.isfinite(band), band, np.nan)
    ax.fill_betweenx(levels, quantiles - band, quantiles + band, color=colour, alpha=0.2, linewidth=0)
    ax.axvline(mean if math.isfinite(mean) else np.nan, linestyle=":", color=colour, label=f"mean: {mean:.3g}")
    ax.set(xlabel=name, ylabel="cumulative probability", ylim=(0, 1))
    return with_legend(ax)


def _one_entry(result: StateResult, entry: Any) -> tuple[Floats, Floats, Floats, Floats, str]:
    """The times, the levels in rising order, the values and errors at [time, mean or level], and the entry's name."""
    check_single(result, StateResult, "state_statistics")
    if result._batch:
        raise InputError("result holds a batch, but this plot shows one start. Call state_statistics with one.")
    shape, order = result._value_shape, np.argsort(np.ravel(result.levels))
    places = np.arange(math.prod(shape)).reshape(shape)
    try:
        place = 0 if entry is None else places[entry].item()
    except (IndexError, ValueError):
        raise InputError(f"entry must pick one number of a value with shape {shape}, got {brief(entry)}.") from None
    values, errors = (own[:, [0, *(order + 1)], place] for own in result._tables())
    name = entry_name(tuple(map(int, np.unravel_index(place, shape))), shape) if places.size > 1 else "value"
    return np.ravel(result.times), np.ravel(result.levels)[order], values, errors, name


def _percent(level: float) -> str:
    return f"{100 * level:.6g} %"
