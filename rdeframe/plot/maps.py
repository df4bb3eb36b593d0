"""Times over the space of starts."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from numpy.typing import ArrayLike

from rdeframe.api import solve
from rdeframe.api.arguments import read_horizon
from rdeframe.checks import Floats, brief, real_array
from rdeframe.errors import InputError
from rdeframe.flow import common_axes
from rdeframe.plot.axes import (
    NEVER,
    UNKNOWN,
    axes_or_new,
    check_single,
    shade,
)
from rdeframe.plot.planes import colour_scale, label_plainly, plane, with_regions
from rdeframe.problems import EscapeProblem
from rdeframe.results import EscapeMap, EscapeResult
from rdeframe.results.base import shaped
from rdeframe.solvers.registry import get_solver
from rdeframe.systems import RiccatiSystem, SwitchedSystem

_GRID_POINTS = {1: 2000, 2: 360}  # Along each axis, by the number of entries.
_REACH = 3  # Of the default limits, in the units that balance the system.
_RTOL, _MAX_STEPS = 1e-3, 400  # No eye sees more digits, and orbits that turn for ever must not hold a picture up.
_PIXELS = 400


def escape_map(
    result: EscapeMap | RiccatiSystem,
    *,
    limits: ArrayLike | None = None,
    scale: str | None = None,
    horizon: float | None = None,
    arctan: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The escape time over starts with one or two entries, with grey where there is no escape.

    A map's own states are too few for a clean boundary, so its system is solved again on a grid.

    Args:
        result: A system, or what `escape_map` returned for one.
        limits: (low, high) for every entry of Y, or a pair for each. None takes the system's own scale.
        scale: "linear" or "log", for the times. None chooses by the data.
        horizon: How far to look. None takes the map's.
        arctan: Draw a map's own states as the paper does, through arctan, so that the whole space fits.
        ax: Where to draw.

    Returns:
        The axes.

    Examples:
        >>> ax = rf.plot.escape_map(rf.RiccatiSystem.scalar(-1, 0, 1), limits=(-2, 5))
    """
    if not isinstance(result, RiccatiSystem) or arctan:
        check_single(result, EscapeMap, "escape_map")
    shape = result.state_shape if isinstance(result, RiccatiSystem) else result.states.shape[1:]
    if (entries := math.prod(shape)) > 2:
        raise InputError(
            f"A map can be drawn for states with one or two entries, not {entries}. Use plot.plane on a slice."
        )
    if isinstance(result, EscapeMap):
        if arctan or "matrix" not in result.details:  # A stored map may not know its system.
            return _draw_own_states(axes_or_new(ax), result)
        horizon = result.details["horizon"] if horizon is None else horizon
        result = RiccatiSystem(result.details["matrix"], shape[1])
    axes = grid_axes(result, limits, _GRID_POINTS[entries])
    starts = np.stack(np.meshgrid(*axes), axis=-1)
    problem = EscapeProblem(result, starts.reshape(-1, *shape), read_horizon(horizon))
    solver = get_solver("root-finding", rtol=_RTOL, max_steps=_MAX_STEPS) if entries > 1 else "auto"
    found = shaped(solve(problem, solver, warn=False), starts.shape[:-1])  # The legend shows what is undecided.
    return plane(axes[0], axes[1], found, scale=scale, ax=ax) if entries > 1 else _draw_line(axes[0], found, scale, ax)


def grid_axes(system: RiccatiSystem | SwitchedSystem, limits: ArrayLike | None, points: int) -> list[Floats]:
    """Evenly spaced values for each entry of Y."""
    units = common_axes(system.modes if isinstance(system, SwitchedSystem) else (system,))
    sizes = (units[system.k :, None] / units[: system.k]).ravel()
    ends = np.outer(sizes, [-_REACH, _REACH]) if limits is None else real_array(limits, "limits")
    if ends.shape not in ((2,), (1, 2), (len(sizes), 2)) or (np.diff(ends) <= 0).any():
        raise InputError(f"limits must be (low, high), or {len(sizes)} such pairs, got {brief(limits)}. Put low first.")
    return [np.linspace(low, high, points) for low, high in np.broadcast_to(ends, (len(sizes), 2))]


def _draw_line(x: Floats, result: EscapeResult, scale: str | None, ax: Axes | None) -> Axes:
    ax, finite = axes_or_new(ax), np.isfinite(result.time)
    ax.plot(x, np.where(finite, result.time, np.nan))
    shade(ax, x, np.isinf(result.time), NEVER)
    shade(ax, x, np.isnan(result.time), UNKNOWN)
    if finite.any():
        norm = colour_scale(result.time[finite], scale)
        low, high = np.array([norm.vmin, norm.vmax])
        if isinstance(norm, LogNorm):
            ax.set(yscale="log", ylim=(low / 1.2, high * 1.5))
            label_plainly(ax.yaxis, low, high)
        else:
            ax.set_ylim(0, 1.1 * high)
    ax.set(xlabel="$y$ at $t = 0$", ylabel="escape time", xlim=x[[0, -1]])
    return with_regions(ax, result, "best")


def _draw_own_states(ax: Axes, result: EscapeMap) -> Axes:
    angles = np.arctan(result.states.reshape(len(result.states), -1))
    (_draw_arctan_line if angles.shape[1] == 1 else _draw_arctan_plane)(ax, angles, result.times)
    times = EscapeResult(time=result.times, lower=np.zeros_like(result.times), upper=result.times)
    return with_regions(ax, times, "lower right" if angles.shape[1] > 1 else "best")


def _draw_arctan_line(ax: Axes, angles: Floats, times: Floats) -> None:
    order = np.argsort(angles[:, 0])
    x, times = angles[order, 0], times[order]
    ax.plot(x, np.where(np.isfinite(times), np.arctan(times), np.nan))
    shade(ax, x, np.isinf(times), NEVER)
    shade(ax, x, np.isnan(times), UNKNOWN)
    ax.set(
        xlabel=r"$\arctan\, y_0$", ylabel="arctan of the escape time", xlim=(-np.pi / 2, np.pi / 2), ylim=(0, np.pi / 2)
    )


def _draw_arctan_plane(ax: Axes, angles: Floats, times: Floats) -> None:
    from scipy.spatial import KDTree  # Slow to import.

    # The time jumps, so each pixel takes its nearest state's and nothing is interpolated.
    axis = np.linspace(-np.pi / 2, np.pi / 2, _PIXELS)
    nearest = times[KDTree(angles).query(np.stack(np.meshgrid(axis, axis), axis=-1))[1]]
    frame: dict[str, Any] = {"origin": "lower", "extent": (axis[0], axis[-1]) * 2, "interpolation": "nearest"}

    ax.imshow(np.isnan(nearest), cmap=ListedColormap([NEVER, UNKNOWN]), vmin=0, vmax=1, **frame)
    image = ax.imshow(np.where(np.isfinite(nearest), np.arctan(nearest), np.nan), vmin=0, vmax=np.pi / 2, **frame)
    ax.figure.colorbar(image, ax=ax, label="arctan of the escape time")
    ax.set(xlabel=r"$\arctan\, y_1$", ylabel=r"$\arctan\, y_2$")
