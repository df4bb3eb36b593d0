"""Y against time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rdeframe.api.limits import Limits
from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError
from rdeframe.plot.axes import MARK, axes_or_new, check_single, entry_name, limit_to_bulk, with_legend
from rdeframe.plot.limits import Quantity, quantities
from rdeframe.results import SamplePaths, Trajectory

_MOST_LABELS = 8
_VISIBLE = 2e-3  # Of the height of the axes: about a pixel.


def trajectory(result: Trajectory, *, limit: Limits = None, ax: Axes | None = None) -> Axes:
    """Each entry of Y against time, with the poles as dashed lines, and the error as a band where it shows.

    Args:
        result: What `trajectory` returned for one start.
        limit: As for `escape_time`. The limited quantities and their levels then stand in place of the entries.
        ax: Where to draw.

    Returns:
        The axes.

    Examples:
        >>> ax = rf.plot.trajectory(rf.trajectory(rf.RiccatiSystem.scalar(1, 0, 1), 0.0, np.linspace(0, 2, 100)))
    """
    check_single(result, Trajectory, "trajectory")
    ax = axes_or_new(ax)
    order = np.argsort(result.times.ravel())
    times, shape = result.times.ravel()[order], result.states.shape[result.times.ndim :]
    values, names = result.states.reshape(len(times), -1)[order], [entry_name(at, shape) for at in np.ndindex(shape)]
    if limited := quantities(limit, values.reshape(len(times), *shape), shape):
        values, names = np.transpose([each.values for each in limited]), [each.name for each in limited]
    # A gap at each pole keeps a line from joining +∞ to −∞.
    gaps = np.searchsorted(times, result.poles)
    lines = ax.plot(np.insert(times, gaps, result.poles), np.insert(values, gaps, np.nan, axis=0))
    if len(lines) <= _MOST_LABELS:
        for line, name in zip(lines, names, strict=True):
            line.set_label(name)
    for index, (line, quantity) in enumerate(zip(lines, limited, strict=False)):
        quantity.draw_levels(ax, line.get_color(), is_labelled=not index)
    for index, pole in enumerate(result.poles):
        ax.axvline(pole, color=MARK, linestyle="--", linewidth=1, label=None if index else "pole")
    if len(result.poles):
        limit_to_bulk(ax, values, [each.level for quantity in limited for each in quantity.limits])
    if result.error is not None and not limited:
        _draw_error(ax, times, values, result.error.ravel()[order], lines)
    ax.set(xlabel="$t$", ylabel=names[0] if len(limited) == 1 else "$Y(t)$")
    return with_legend(ax)


def _draw_error(ax: Axes, times: Floats, values: Floats, error: Floats, lines: list[Line2D]) -> None:
    low, high = ax.get_ylim()
    is_in_view = ((values >= low) & (values <= high)).any(axis=1)
    if not (error[is_in_view] > _VISIBLE * (high - low)).any():
        return
    error = np.minimum(error, 1e3 * (high - low))  # An infinite one fills the picture.
    for index, (line, entry) in enumerate(zip(lines, values.T, strict=True)):
        label = None if index else "error"
        ax.fill_between(
            times, entry - error, entry + error, color=line.get_color(), alpha=0.2, linewidth=0, label=label
        )
    ax.set_ylim(low, high)


def sample_paths(result: SamplePaths, *, entry: int = 0, limit: Limits = None, ax: Axes | None = None) -> Axes:
    """One entry of Y, counted row by row, along each path. Colours are modes, and crosses are escapes.

    Args:
        result: What `sample_paths` returned.
        entry: Which entry of Y.
        limit: As for `escape_time`. What the first one limits then stands in place of the entry, with its levels.
        ax: Where to draw.

    Returns:
        The axes.

    Examples:
        >>> neuron = rf.models.Neuron([1, -1], rate=1)
        >>> ax = rf.plot.sample_paths(rf.sample_paths(neuron, 0.0, np.linspace(0, 5, 100), rng=0))
    """
    check_single(result, SamplePaths, "sample_paths")
    values = result.states.reshape(*result.modes.shape, -1)
    if entry not in range(values.shape[2]):
        raise InputError(f"entry must be from 0 to {values.shape[2] - 1}, got {brief(entry)}. Count row by row.")
    shape = result.states.shape[2:]
    own_entry = Quantity(entry_name(list(np.ndindex(shape))[entry], shape), values[:, :, entry], [])
    shown = next(iter(quantities(limit, result.states, shape)), own_entry)
    ax, values, handles = axes_or_new(ax), shown.values, []
    for mode in np.unique(result.modes[result.modes >= 0]):
        own = result.modes == mode
        own[:, 1:] |= own[:, :-1]  # Reach the first point of the next mode.
        handles.append(ax.plot(result.times, np.where(own, values, np.nan).T, color=f"C{mode}", linewidth=1)[0])
        handles[-1].set_label(f"mode {mode}")
    if shown.limits:
        handles.append(shown.draw_levels(ax, MARK))
    escaped = np.isfinite(result.escapes)
    for index, each in enumerate(result.limits):
        if each in shown.limits and (ended := np.asarray(result.reached) == index).any():
            ax.plot(result.escapes[ended], np.full(ended.sum(), each.level), "kx")
            escaped &= ~ended
    if escaped.any():
        limit_to_bulk(ax, values, [each.level for each in shown.limits])
        last = values[escaped, np.maximum((result.modes[escaped] >= 0).sum(axis=1) - 1, 0)]
        edges = np.where(last < 0, 0.0, 1.0)
        ax.plot(result.escapes[escaped], edges, "kx", transform=ax.get_xaxis_transform(), clip_on=False)
    if np.isfinite(result.escapes).any():
        handles.append(Line2D([], [], color="k", marker="x", linestyle="", label="escape"))
    ax.set(xlabel="$t$", ylabel=shown.name)
    ax.legend(handles=handles)
    return ax
