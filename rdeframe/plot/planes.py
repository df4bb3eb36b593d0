"""A time as a colour over a plane of starts."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike

from rdeframe.checks import Floats, one_of, real_array
from rdeframe.errors import InputError
from rdeframe.plot.axes import MARK, NEVER, UNKNOWN, axes_or_new
from rdeframe.results import EscapeResult, MeanResult, Samples

_BULK = (0.005, 0.99)  # The quantiles that the colours span. Times grow without bound toward "never".
_WIDEST_LINEAR = 12  # The ratio of those two from which a logarithmic scale shows more.
_SMOOTHING = 1.0  # In grid steps. It takes the stairs out of the boundary, and moves it by less than a step.


def plane(
    x: ArrayLike,
    y: ArrayLike,
    result: EscapeResult | MeanResult | Samples,
    *,
    scale: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Escape times or means over a grid of starts, with grey where they are infinite.

    Args:
        x: The grid's first coordinate, rising, with shape (m,).
        y: Its second, with shape (n,).
        result: Escape times, means or samples, of a batch with shape (n, m), as from
            `np.stack(np.meshgrid(x, y), axis=-1)`.
        scale: "linear" or "log", for the colours. None chooses by the data.
        ax: Where to draw.

    Returns:
        The axes.

    Examples:
        >>> x = y = np.linspace(-3, 3, 50)
        >>> system = rf.RiccatiSystem([[-1, 2, -1], [0, 2, -1], [-1, 3, -3]])
        >>> ax = rf.plot.plane(x, y, rf.escape_time(system, np.stack(np.meshgrid(x, y), axis=-1)))
    """
    from scipy.ndimage import gaussian_filter  # Slow to import.

    x, y = real_array(x, "x"), real_array(y, "y")
    if not all(axis.ndim == 1 and len(axis) > 1 and (np.diff(axis) > 0).all() for axis in (x, y)):
        raise InputError("x and y must each be a rising list of two or more numbers. Try numpy.linspace.")
    if isinstance(result, Samples):
        result = MeanResult(time=result.mean, error=result.error, lower=0.0, converged=True)
    if not isinstance(result, EscapeResult | MeanResult) or np.shape(result.time) != (len(y), len(x)):
        raise InputError(f"result must hold times or means for a batch of shape {(len(y), len(x))}. Solve on the grid.")
    ax, times, is_mean = axes_or_new(ax), np.asarray(result.time), isinstance(result, MeanResult)
    ax.pcolormesh(x, y, np.isnan(times), cmap=ListedColormap([NEVER, UNKNOWN]), vmin=0, vmax=1, rasterized=True)
    if (finite := np.isfinite(times)).any():
        norm = colour_scale(times[finite], scale)
        image = ax.pcolormesh(x, y, np.ma.masked_invalid(times), norm=norm, rasterized=True)
        label = "mean escape time" if is_mean else "escape time"
        bar = ax.figure.colorbar(image, ax=ax, label=label, extend="max" if times[finite].max() > norm.vmax else None)
        if isinstance(norm, LogNorm):
            label_plainly(bar.ax.yaxis, *np.array([norm.vmin, norm.vmax]))
        if not finite.all():
            ax.contour(x, y, gaussian_filter(finite.astype(float), _SMOOTHING), [0.5], colors=MARK, linewidths=1.5)
    ax.set(xlabel="$y_1$ at $t = 0$", ylabel="$y_2$ at $t = 0$", xlim=x[[0, -1]], ylim=y[[0, -1]])
    return with_regions(ax, result, "lower right")


def colour_scale(times: Floats, scale: str | None) -> Normalize:
    """Limits that come from the times alone, so that another unit of time changes only the labels."""
    low, high = np.quantile(times, _BULK)
    if scale is None:
        scale = "log" if 0 < _WIDEST_LINEAR * low < high else "linear"
    if one_of(scale, "scale", choices=("linear", "log")) == "linear":
        return Normalize(low, high)
    return LogNorm(*np.quantile(times[times > 0] if times.any() else 1.0, _BULK))


def label_plainly(axis: Axis, low: float, high: float) -> None:
    """Plain numbers on a logarithmic axis, and enough of them to read it."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e4 * low else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def with_regions(ax: Axes, result: EscapeResult | MeanResult, place: Any) -> Axes:
    """Add a legend for the starts that have no finite time."""
    never, unknown = "infinite", "unknown"
    if isinstance(result, EscapeResult):
        is_late = not np.any(result.status == "undecided")
        never, unknown = "never", f"none by {result.horizon:g}" if is_late else unknown
    regions = (np.isinf, NEVER, never), (np.isnan, UNKNOWN, unknown)
    if patches := [Patch(color=colour, label=label) for test, colour, label in regions if test(result.time).any()]:
        ax.legend(handles=patches, loc=place)
    return ax
