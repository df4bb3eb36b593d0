"""Times over the space of starts."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from rdeframe.checks import Floats
from rdeframe.errors import InputError
from rdeframe.plot.axes import (
    NEVER,
    UNKNOWN,
    axes_or_new,
    check_single,
    shade,
)
from rdeframe.results import EscapeMap

_PIXELS = 400


def escape_map(result: EscapeMap, *, ax: Axes | None = None) -> Axes:
    """The escape time over states with one or two entries, with the "never" region in grey.

    States and times are shown through arctan, so that the whole space fits.
    """
    check_single(result, EscapeMap, "escape_map")
    angles = np.arctan(result.states.reshape(len(result.states), -1))
    if angles.shape[1] > 2:
        raise InputError(f"A map can be drawn for states with one or two entries, not {angles.shape[1]}. Plot a slice.")
    ax = axes_or_new(ax)
    (_draw_line_map if angles.shape[1] == 1 else _draw_plane_map)(ax, angles, result.times)
    regions = (np.isinf, NEVER, "never"), (np.isnan, UNKNOWN, "unknown")
    if patches := [Patch(color=colour, label=label) for test, colour, label in regions if test(result.times).any()]:
        ax.legend(handles=patches, loc="lower right" if angles.shape[1] > 1 else "best")
    return ax


def _draw_line_map(ax: Axes, angles: Floats, times: Floats) -> None:
    order = np.argsort(angles[:, 0])
    x, times = angles[order, 0], times[order]
    ax.plot(x, np.where(np.isfinite(times), np.arctan(times), np.nan))
    shade(ax, x, np.isinf(times), NEVER)
    shade(ax, x, np.isnan(times), UNKNOWN)
    ax.set(
        xlabel=r"$\arctan\, y_0$", ylabel="arctan of the escape time", xlim=(-np.pi / 2, np.pi / 2), ylim=(0, np.pi / 2)
    )


def _draw_plane_map(ax: Axes, angles: Floats, times: Floats) -> None:
    from scipy.spatial import KDTree  # Slow to import.

    # The time jumps, so each pixel takes its nearest state's and nothing is interpolated.
    axis = np.linspace(-np.pi / 2, np.pi / 2, _PIXELS)
    nearest = times[KDTree(angles).query(np.stack(np.meshgrid(axis, axis), axis=-1))[1]]
    frame: dict[str, Any] = {"origin": "lower", "extent": (axis[0], axis[-1]) * 2, "interpolation": "nearest"}

    ax.imshow(np.isnan(nearest), cmap=ListedColormap([NEVER, UNKNOWN]), vmin=0, vmax=1, **frame)
    image = ax.imshow(np.where(np.isfinite(nearest), np.arctan(nearest), np.nan), vmin=0, vmax=np.pi / 2, **frame)
    ax.figure.colorbar(image, ax=ax, label="arctan of the escape time")
    ax.set(xlabel=r"$\arctan\, y_1$", ylabel=r"$\arctan\, y_2$")
