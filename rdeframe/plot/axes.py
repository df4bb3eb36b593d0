"""What the pictures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError
from rdeframe.results import EscapeResult, Samples, Trajectory

NEVER, UNKNOWN, MARK = "0.82", "#f4c7c3", "0.35"  # Colours.


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # Only now, because it picks a backend.

    return pyplot.subplots(layout="constrained")[1]


def check_single(result: Any, kind: type, source: str) -> None:
    if not isinstance(result, kind):
        raise InputError(f"result must be a {kind.__name__}, got {brief(result)}. Pass what {source} returns.")
    first = result.escape if isinstance(result, Trajectory) else result
    if (isinstance(first, EscapeResult) and np.ndim(first.time)) or (
        isinstance(first, Samples) and first.times.ndim > 1
    ):
        raise InputError(f"result holds a batch, but this plot shows one start. Call {source} with one.")


def shade(ax: Axes, x: Floats, flags: Any, colour: str, label: str | None = None) -> None:
    if flags.any():
        ax.fill_between(
            x, 0, 1, where=flags, color=colour, linewidth=0, label=label, transform=ax.get_xaxis_transform()
        )


def limit_to_bulk(ax: Axes, values: Floats, levels: Sequence[float] = ()) -> None:
    """Keep the values next to a pole from flattening all the others, but keep the `levels` in view."""
    if np.isfinite(values).any():
        low, high = np.quantile(values[np.isfinite(values)], [0.06, 0.94])
        margin = 0.6 * (high - low) or 1.0
        low, high = (
            max(low - margin, np.nanmin(values) - margin / 8),
            min(high + margin, np.nanmax(values) + margin / 8),
        )
        ax.set_ylim(min([low, *np.subtract(levels, margin / 8)]), max([high, *np.add(levels, margin / 8)]))


def entry_name(entry: tuple[int, ...], shape: tuple[int, ...]) -> str:
    indices = [str(index + 1) for index, length in zip(entry, shape, strict=True) if length > 1]
    return f"$y_{{{','.join(indices)}}}$" if indices else "$y$"


def with_legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax
