"""Pictures of results. Each function draws on `ax`, or on new axes, and returns them.

They need the `plot` extra. None of them solves anything, or shows or saves a figure.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Floats, brief, real_array
from rdeframe.errors import InputError, MissingExtraError
from rdeframe.results import EscapeMap, EscapeResult, MeanResult, SamplePaths, Samples, Trajectory

try:
    from matplotlib.axes import Axes
    from matplotlib.colors import ListedColormap
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise MissingExtraError('Plots need matplotlib. Run pip install ".[plot]" in your clone of rdeframe.') from error

__all__ = ["escape_map", "lambert_sequence", "mean_curve", "sample_paths", "survival", "trajectory"]

_NEVER, _UNKNOWN, _POLE = "0.82", "#f4c7c3", "0.35"
_MOST_LABELS = 8
_PIXELS = 400


def trajectory(result: Trajectory, *, ax: Axes | None = None) -> Axes:
    """Each entry of Y against time, with the poles as dashed lines."""
    _check_single(result, Trajectory, "trajectory")
    ax = _axes(ax)
    order = np.argsort(result.times.ravel())
    times, shape = result.times.ravel()[order], result.states.shape[result.times.ndim :]
    values = result.states.reshape(len(times), -1)[order]
    # A gap at each pole keeps a line from joining +∞ to −∞.
    gaps = np.searchsorted(times, result.poles)
    lines = ax.plot(np.insert(times, gaps, result.poles), np.insert(values, gaps, np.nan, axis=0))
    if len(lines) <= _MOST_LABELS:
        for line, entry in zip(lines, np.ndindex(shape), strict=True):
            line.set_label(_entry_name(entry, shape))
    for index, pole in enumerate(result.poles):
        ax.axvline(pole, color=_POLE, linestyle="--", linewidth=1, label=None if index else "pole")
    if len(result.poles):
        _limit_to_bulk(ax, values)
    ax.set(xlabel="$t$", ylabel="$Y(t)$")
    return _with_legend(ax)


def lambert_sequence(result: EscapeResult, *, steps: int = 20, ax: Axes | None = None) -> Axes:
    """The first iterates tₙ of `lambert-w`, and log Δ(tₙ) on a second axis."""
    _check_single(result, EscapeResult, "escape_time")
    if "iterates" not in result.details:
        raise InputError(f'This result comes from {result.solver!r} and has no iterates. Use solver="lambert-w".')
    ax = _axes(ax)
    handles = ax.plot(result.details["iterates"][: steps + 1], "o-", color="C0", label="$t_n$")
    if np.isfinite(result.time):
        handles.append(ax.axhline(result.time, color=_POLE, linestyle="--", linewidth=1, label="escape time"))
    right = ax.twinx()
    handles += right.plot(np.log(result.details["steps"][: steps + 1]), "^-", color="C1", label=r"$\log \Delta(t_n)$")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.set(xlabel="$n$", ylabel="$t_n$")
    right.set_ylabel(r"$\log \Delta(t_n)$")
    right.legend(handles=handles, loc="center right")
    return ax


def escape_map(result: EscapeMap, *, ax: Axes | None = None) -> Axes:
    """The escape time over states with one or two entries, with the "never" region in grey.

    States and times are shown through arctan, so that the whole space fits.
    """
    _check_single(result, EscapeMap, "escape_map")
    angles = np.arctan(result.states.reshape(len(result.states), -1))
    if angles.shape[1] > 2:
        raise InputError(f"A map can be drawn for states with one or two entries, not {angles.shape[1]}. Plot a slice.")
    ax = _axes(ax)
    (_draw_line_map if angles.shape[1] == 1 else _draw_plane_map)(ax, angles, result.times)
    regions = (np.isinf, _NEVER, "never"), (np.isnan, _UNKNOWN, "unknown")
    if patches := [Patch(color=colour, label=label) for test, colour, label in regions if test(result.times).any()]:
        ax.legend(handles=patches, loc="lower right" if angles.shape[1] > 1 else "best")
    return ax


def mean_curve(starts: ArrayLike, result: MeanResult, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The mean against the start, with its error as a band, and grey where it is infinite.

    `starts` holds one number for each start, such as y0 or arctan y0. `style` goes to `Axes.plot`.
    """
    x = real_array(starts, "starts").ravel()
    if not isinstance(result, MeanResult) or np.size(result.time) != len(x):
        raise InputError(f"result must be that of mean_escape_time for {len(x)} starts. Solve them as one batch.")
    ax, order = _axes(ax), np.argsort(x)
    x, time, error = x[order], np.ravel(result.time)[order], np.ravel(result.error)[order]
    finite = np.where(np.isfinite(time), time, np.nan)
    (line,) = ax.plot(x, finite, **style)
    band = np.where(error < time, error, np.nan)
    ax.fill_between(x, finite - band, finite + band, color=line.get_color(), alpha=0.2, linewidth=0)
    for flags, colour, label in (np.isinf(time), _NEVER, "infinite"), (np.isnan(time), _UNKNOWN, "unknown"):
        _shade(ax, x, flags, colour, label)
    ax.set(xlabel="start", ylabel="mean escape time")
    return _with_legend(ax)


def sample_paths(result: SamplePaths, *, entry: int = 0, ax: Axes | None = None) -> Axes:
    """One entry of Y, counted row by row, along each path. Colours are modes, and crosses are escapes."""
    _check_single(result, SamplePaths, "sample_paths")
    values = result.states.reshape(*result.modes.shape, -1)
    if entry not in range(values.shape[2]):
        raise InputError(f"entry must be from 0 to {values.shape[2] - 1}, got {brief(entry)}. Count row by row.")
    ax, values, handles = _axes(ax), values[:, :, entry], []
    for mode in np.unique(result.modes[result.modes >= 0]):
        own = result.modes == mode
        own[:, 1:] |= own[:, :-1]  # Reach the first point of the next mode.
        handles.append(ax.plot(result.times, np.where(own, values, np.nan).T, color=f"C{mode}", linewidth=1)[0])
        handles[-1].set_label(f"mode {mode}")
    escaped = np.isfinite(result.escapes)
    if escaped.any():
        _limit_to_bulk(ax, values)
        last = values[escaped, np.maximum((result.modes[escaped] >= 0).sum(axis=1) - 1, 0)]
        edges = np.where(last < 0, 0.0, 1.0)
        ax.plot(result.escapes[escaped], edges, "kx", transform=ax.get_xaxis_transform(), clip_on=False)
        handles.append(Line2D([], [], color="k", marker="x", linestyle="", label="escape"))
    shape = result.states.shape[2:]
    ax.set(xlabel="$t$", ylabel=_entry_name(list(np.ndindex(shape))[entry], shape))
    ax.legend(handles=handles)
    return ax


def survival(result: Samples, *, ax: Axes | None = None, **style: Any) -> Axes:
    """P(escape time > t) with its 95 % band, which widens where paths were cut off."""
    _check_single(result, Samples, "sample_escape_times")
    ax, ends = _axes(ax), result.lower[np.isfinite(result.lower)]
    times = np.linspace(0, np.quantile(ends, 0.995) if len(ends) else 1.0, 400)
    (line,) = ax.plot(times, result.survival(times), **style)
    ax.fill_between(times, *result.survival_interval(times), color=line.get_color(), alpha=0.25, linewidth=0)
    ax.set(xlabel="$t$", ylabel="P(escape time > $t$)", ylim=(0, 1.02), xlim=(0, None))
    return _with_legend(ax)


def _draw_line_map(ax: Axes, angles: Floats, times: Floats) -> None:
    order = np.argsort(angles[:, 0])
    x, times = angles[order, 0], times[order]
    ax.plot(x, np.where(np.isfinite(times), np.arctan(times), np.nan))
    _shade(ax, x, np.isinf(times), _NEVER)
    _shade(ax, x, np.isnan(times), _UNKNOWN)
    ax.set(
        xlabel=r"$\arctan\, y_0$", ylabel="arctan of the escape time", xlim=(-np.pi / 2, np.pi / 2), ylim=(0, np.pi / 2)
    )


def _draw_plane_map(ax: Axes, angles: Floats, times: Floats) -> None:
    from scipy.spatial import KDTree  # Slow to import.

    # The time jumps, so each pixel takes its nearest state's and nothing is interpolated.
    axis = np.linspace(-np.pi / 2, np.pi / 2, _PIXELS)
    nearest = times[KDTree(angles).query(np.stack(np.meshgrid(axis, axis), axis=-1))[1]]
    frame: dict[str, Any] = {"origin": "lower", "extent": (axis[0], axis[-1]) * 2, "interpolation": "nearest"}

    ax.imshow(np.isnan(nearest), cmap=ListedColormap([_NEVER, _UNKNOWN]), vmin=0, vmax=1, **frame)
    image = ax.imshow(np.where(np.isfinite(nearest), np.arctan(nearest), np.nan), vmin=0, vmax=np.pi / 2, **frame)
    ax.figure.colorbar(image, ax=ax, label="arctan of the escape time")
    ax.set(xlabel=r"$\arctan\, y_1$", ylabel=r"$\arctan\, y_2$")


def _shade(ax: Axes, x: Floats, flags: Any, colour: str, label: str | None = None) -> None:
    if flags.any():
        ax.fill_between(
            x, 0, 1, where=flags, color=colour, linewidth=0, label=label, transform=ax.get_xaxis_transform()
        )


def _limit_to_bulk(ax: Axes, values: Floats) -> None:
    """Keep the values next to a pole from flattening all the others."""
    if np.isfinite(values).any():
        low, high = np.quantile(values[np.isfinite(values)], [0.06, 0.94])
        margin = 0.6 * (high - low) or 1.0
        ax.set_ylim(
            max(low - margin, np.nanmin(values) - margin / 8), min(high + margin, np.nanmax(values) + margin / 8)
        )


def _entry_name(entry: tuple[int, ...], shape: tuple[int, ...]) -> str:
    indices = [str(index + 1) for index, length in zip(entry, shape, strict=True) if length > 1]
    return f"$y_{{{','.join(indices)}}}$" if indices else "$y$"


def _with_legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # Only now, because it picks a backend.

    return pyplot.subplots(layout="constrained")[1]


def _check_single(result: Any, kind: type, source: str) -> None:
    if not isinstance(result, kind):
        raise InputError(f"result must be a {kind.__name__}, got {brief(result)}. Pass what {source} returns.")
    first = result.escape if isinstance(result, Trajectory) else result
    if (isinstance(first, EscapeResult) and np.ndim(first.time)) or (
        isinstance(first, Samples) and first.times.ndim > 1
    ):
        raise InputError(f"result holds a batch, but this plot shows one start. Call {source} with one.")
