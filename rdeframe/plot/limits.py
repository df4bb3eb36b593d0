"""The quantities that limits apply to, and their levels."""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import attrs
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rdeframe.api.limits import Limits, as_limits
from rdeframe.checks import Floats
from rdeframe.plot.axes import entry_name
from rdeframe.systems import Limit


class Quantity(NamedTuple):
    """Its values at some states, and the limits on it."""

    name: str
    values: Floats
    limits: list[Limit]

    def draw_levels(self, ax: Axes, colour: Any, *, is_labelled: bool = True) -> Line2D:
        """Dotted lines, of which the first is returned."""
        lines = [ax.axhline(limit.level, color=colour, linestyle=":", linewidth=1.5) for limit in self.limits]
        lines[0].set_label("limit" if is_labelled else None)
        return lines[0]


def quantities(limit: Limits, states: Floats, shape: tuple[int, ...]) -> list[Quantity]:
    """One for each thing that is limited, at states whose last axes have the `shape` in which the user gave Y."""
    matrix_shape = shape if len(shape) == 2 else (math.prod(shape), 1)
    limits = as_limits(limit, SimpleNamespace(state_shape=matrix_shape))
    if len(shape) == 1 and any(map(_is_on_a_row, limits)):
        matrix_shape = matrix_shape[::-1]
    stack, groups = states.reshape(*states.shape[: states.ndim - len(shape)], *matrix_shape), dict[Limit, list[Limit]]()
    for each in limits:  # Which eigenvalue is limited depends on the level.
        groups.setdefault(each if each.kind == "eigenvalue" else attrs.evolve(each, level=0), []).append(each)
    return [Quantity(_name(own[0], matrix_shape), own[0].quantity(stack), own) for own in groups.values()]


def _is_on_a_row(limit: Limit) -> bool:
    return bool(limit.index and limit.index[1]) or np.shape(limit.weights or ())[:-1] == (1,)


def _name(limit: Limit, shape: tuple[int, ...]) -> str:
    if limit.index:
        return entry_name(limit.index, shape)
    return {"trace": "trace", "linear": "weighted sum", "eigenvalue": "nearest eigenvalue"}[limit.kind]
