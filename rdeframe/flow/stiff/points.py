"""States on their orbits with enclosures of their errors, and how one step moves both.

Over a step with the map Z ↦ D + LZ(I + GZ)⁻¹R, an error E becomes LE(I + GE)⁻¹R, and the step's own rounding is
added. That is modelled as a perturbation of dY/dt that acts for the whole step, and is counted at both its ends.

Its size is 2εh(|A21| + |A22||Y| + |Y||A11| + |Y||A12||Y|), and a few ε|Y|.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow.doubling import step_map
from rdeframe.flow.stiff.enclosure import Enclosure, slope_noise
from rdeframe.flow.taylor.series import Taylor

Table = TypeVar("Table", bound=Any)

_SUM_ROUNDING = 2 * EPS  # Rounding model: of Y + D, relative to the larger of the old and the new Y.
_MAX_HISTORY = 2.0**30  # Tuning: the most time that stands in for earlier errors, lest it stop a long run.


class Point(NamedTuple):
    """Times of shape (n,), the states at them, of shape (n, d−k, k), and the states' errors."""

    now: Floats
    states: Floats
    errors: Enclosure

    @property
    def size(self) -> Floats:
        """The largest entry of each state, plus one."""
        return np.abs(self.states).max(axis=(1, 2)) + 1

    def moved_to(self, then: Floats, taylor: Taylor, *, carry_errors: bool) -> tuple["Point", Floats]:
        """The point at a later time, and a bound on the spectral radius of GE, which must stay well below 1."""
        matrix, span = taylor.matrix, (then - self.now)[:, None, None]
        step = step_map(taylor, self.states, then - self.now)
        # Without the earlier errors, the time so far stands in for them, so that a pole is recognised as soon.
        exposure = span if carry_errors else span + np.minimum(self.now, _MAX_HISTORY)[:, None, None]
        errors = Enclosure.around(exposure * slope_noise(matrix, self.states) + EPS * np.abs(self.states))
        if carry_errors:
            errors = errors.plus(self.errors)
        states, loop_gain = self.states + step.change, errors.loop_gain(step)
        largest = np.maximum(np.abs(states), np.abs(self.states))
        local_error = Enclosure.around(span * slope_noise(matrix, largest) + _SUM_ROUNDING * largest)
        propagated = errors.mapped(step.left, step.right, 1 / (1 - loop_gain))
        return Point(then, states, propagated.plus(local_error)), loop_gain


class Active(NamedTuple):
    """The states that are still being integrated.

    Attributes:
        rows: Their rows in the outcome.
        durations: Where each is to stop.
        previous_step: What the next step may grow from.
        point: Where each is.
        checkpoint: A recent point from before Y last grew large.
    """

    rows: Indices
    durations: Floats
    previous_step: Floats
    point: Point
    checkpoint: Point


def select(table: Table, keep: Flags) -> Table:
    """Some rows of nested tuples of arrays."""
    if keep.all():
        return table
    return type(table)(*(select(part, keep) if isinstance(part, tuple) else part[keep] for part in table))


def replace(table: Table, rows: Flags, new: Table) -> Table:
    """A copy of nested tuples of arrays, with other values in some rows."""
    if isinstance(table, tuple):
        return type(table)(*(replace(old, rows, part) for old, part in zip(table, new, strict=True)))
    copy = table.copy()
    copy[rows] = new
    return copy
