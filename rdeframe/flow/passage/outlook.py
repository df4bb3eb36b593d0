"""How far states can go before a limit: the series, and the two remedies where its steps are short."""

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats
from rdeframe.flow.passage.gauges import Gauge, gauge_of
from rdeframe.flow.passage.series import Approach, Expansion
from rdeframe.flow.passage.tube import tube_steps
from rdeframe.flow.stiff.comparison import Local
from rdeframe.flow.stiff.enclosure import Enclosure, slope_noise
from rdeframe.flow.stiff.points import select
from rdeframe.flow.taylor.series import Taylor
from rdeframe.systems import Limit

MARGIN = 2.0**-20  # The share of a gap that a step leaves, for the rounding of the bound and of the move.
# All tuning: these decide which bounds are worth their cost, and each suffices alone.
_LARGE = 16.0  # An entry of Y, in balanced units, that can drown the others in a bound.
_SHORT = 0.25  # A fraction of the radius, or of the way to the limit.
_LONG = 8.0  # Radii that are still to go, for a tube…
_NEARLY_LINEAR = 1 / 8  # …and the most nonlinearity with which it can grow.
_FIRST_TUBE, _THIN_TUBE = 1 / 2, 1 / 16  # Its first length: of the radius, or of a step that the tail has shortened.


@attrs.frozen(eq=False)
class Outlook:
    """What lies ahead of a stack of finite states, in balanced units, with a gauge and an approach for each limit."""

    taylor: Taylor
    states: Floats
    errors: Enclosure | None
    expansion: Expansion
    gauges: list[Gauge]
    approaches: list[Approach]

    @classmethod
    def of(
        cls, taylor: Taylor, unit: Floats, limits: tuple[Limit, ...], states: Floats, errors: Enclosure | None = None
    ) -> "Outlook":
        """Without `errors`, the states and their slopes count as exact."""
        bounds = errors and (errors.entrywise(), slope_noise(taylor.matrix, states))
        expansion = Expansion.around(Local.around(taylor.matrix, states), bounds)
        gauges = [gauge_of(limit, states, unit) for limit in limits]
        return cls(taylor, states, errors, expansion, gauges, [Approach.of(gauge, expansion) for gauge in gauges])

    def safe_steps(self, rooms: Floats, wanted: Floats) -> Floats:
        """For each state and limit, a time without a pole that uses up less than its room; inf for all time.

        `rooms` are the shares of the gaps that rounding leaves. No effort goes into more time than is `wanted`.
        """
        rooms, radius = rooms - MARGIN, self.expansion.radius
        steps = self._series_steps(self.expansion, self.gauges, self.approaches, rooms)
        fractions, slopes = steps / radius[:, None], np.transpose([approach.slope for approach in self.approaches])
        is_closing_in = (fractions < 1) & (fractions * slopes > _SHORT)
        is_held_back = ((fractions < _SHORT) & ~is_closing_in).any(axis=1)
        is_held_back |= self._has_hidden_growth(wanted)
        if is_held_back.any() and (rows := is_held_back & (np.abs(self.states).max(axis=(1, 2)) > _LARGE)).any():
            steps[rows] = np.maximum(steps[rows], self._graded_steps(rows, rooms[rows]))
        rows = ~is_closing_in.any(axis=1) & (wanted > _LONG * radius) & (self.expansion.nonlinearity < _NEARLY_LINEAR)
        rows &= (shortest := fractions.min(axis=1)) > 0
        if rows.any():
            expansion, gauges = select(self.expansion, rows), [select(gauge, rows) for gauge in self.gauges]
            first = np.where(shortest < 1, _THIN_TUBE * shortest, _FIRST_TUBE)[rows]
            longer = tube_steps(self.taylor, self.states[rows], expansion, first, gauges, rooms[rows], wanted[rows])
            steps[rows] = np.maximum(steps[rows], longer[:, None])
        return steps

    def _has_hidden_growth(self, wanted: Floats) -> Flags:
        """Whether the radius is short only because absolute values hide that A12 does not see where Y grows."""
        radius, k = self.expansion.radius, self.taylor.k
        rows = (radius < _SHORT * _SHORT) & (wanted > _LONG * radius) & (self.expansion.nonlinearity > _NEARLY_LINEAR)
        loop = radius[rows, None, None] * (self.taylor.matrix[:k, k:] @ self.expansion.first[rows])
        rows[rows] = np.abs(np.einsum("nij,nji->n", loop, loop)) ** 0.25 < _SHORT * self.expansion.nonlinearity[rows]
        return rows

    def _series_steps(
        self, expansion: Expansion, gauges: list[Gauge], approaches: list[Approach], rooms: Floats
    ) -> Floats:
        fractions = np.empty_like(rooms)
        for column, (gauge, approach, room) in enumerate(zip(gauges, approaches, rooms.T, strict=True)):
            error, drift = map(gauge.spread, (expansion.error, expansion.drift)) if self.errors else (0.0, 0.0)
            fractions[:, column] = approach._replace(slope=approach.slope + drift).safe_fraction(room - error)
        return np.nan_to_num(fractions * expansion.radius[:, None])

    def _graded_steps(self, rows: Flags, rooms: Floats) -> Floats:
        """The series in the bases of Y's singular vectors, where a huge direction does not swamp the other entries."""
        states, matrix = self.states[rows], self.taylor.matrix
        left, _, right = np.linalg.svd(states)
        m, n, f, a12 = Local.around(matrix, states)
        local = Local(right @ m @ right.mT, left.mT @ n @ left, left.mT @ f @ right.mT, right @ a12 @ left)
        bounds = self.errors and (
            select(self.errors, rows).mapped(left.mT, right.mT).entrywise(),
            np.abs(left.mT) @ slope_noise(matrix, states) @ np.abs(right.mT),
        )
        expansion = Expansion.around(local, bounds)
        gauges = [select(gauge, rows).in_bases(left, right) for gauge in self.gauges]
        return self._series_steps(expansion, gauges, [Approach.of(gauge, expansion) for gauge in gauges], rooms)
