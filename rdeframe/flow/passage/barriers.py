"""Arguments that a limit is never reached while Y is finite, for orbits that do not come to rest, or do so slowly.

A symmetric equation keeps the order of its solutions, and the inertia of dY/dt (Reid, "Riccati Differential
Equations", 1972). So Y is monotone once dY/dt is semidefinite. And if A21 and the start are semidefinite with one
sign, Y stays beyond the solution from zero, which is monotone.
"""

from fractions import Fraction
from functools import cached_property

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow import exact, lanes
from rdeframe.flow.invariance.basin import CONVERGES, Basin
from rdeframe.flow.invariance.structure import is_semidefinite, is_symmetric
from rdeframe.flow.passage.gauges import gauge_of
from rdeframe.flow.passage.question import Question
from rdeframe.flow.scalar import ScalarEquation, distance
from rdeframe.flow.stacks import identity, symmetrised
from rdeframe.flow.stiff.comparison import Local
from rdeframe.flow.stiff.enclosure import Enclosure, slope_noise
from rdeframe.flow.stiff.points import Point
from rdeframe.systems import Limit
from rdeframe.systems.limits import lies_on, sides
from rdeframe.systems.riccati import split_blocks
from rdeframe.systems.states import frames_of

_MAX_BLUR = 0.5  # Proof needs less than 1: an error's share of a gap, and its loop gain.
_FLOOR_TIMES: Floats = np.exp2(
    np.arange(-8.0, 32)
)  # Tuning: in balanced units, where the solution from zero is looked at.


class Barriers:
    """For the starts of one question."""

    def __init__(self, question: Question) -> None:
        self.flow, self.limits, self.starts, self.errors, self.is_exact = question

    def unreachable(self, rows: Indices, point: Point) -> Flags:
        """For some starts and each limit, whether it is out of reach from the `point` on, in balanced units."""
        flow = self.flow
        if len(flow.matrix) == 2 and self.is_exact:
            return np.transpose([self._scalar(limit, rows) for limit in self.limits])
        found = np.zeros((len(rows), len(self.limits)), dtype=bool)
        if flow._structure.symmetric:
            found |= point.now[:, None] >= self._floor_times[rows]
            local, errors = Local.around(flow._units.matrix, point.states), point.errors.entrywise()
            noise = slope_noise(flow._units.matrix, point.states) + np.abs(local.n) @ errors + errors @ np.abs(local.m)
            found |= self._monotone(rows, local.f * flow._units.state, noise * flow._units.state)
        if point.now.any() and (basin := flow._spectrum.basin) and (self.is_exact or basin.reason == CONVERGES):
            found |= self._circling(basin, point)
        return found

    def exactly_unreachable(self, row: int) -> bool:
        """Whether all limits are out of one start's reach, by its dY/dt in rational arithmetic."""
        flow, start = self.flow, self.starts[row]
        if (
            self.errors[row].any()
            or not (self.is_exact and flow._structure.symmetric)
            or len(flow.matrix) > 2 * exact.MAX_ORDER
        ):
            return False
        slope = exact.recentred(flow.matrix, start)[2]
        slopes = (slope / (np.abs(slope).max() or 1)).astype(float)[None]
        return bool(self._monotone(np.array([row]), slopes, 0 * slopes).all())

    def _scalar(self, limit: Limit, rows: Indices) -> Flags:
        """y reaches a level only if y' points that way there, and vanishes nowhere between."""
        equation, weights = ScalarEquation.of(self.flow.matrix), limit.weights_for((1, 1))
        assert weights is not None
        level, y = Fraction(limit.level) / Fraction(weights.item()), self.starts[rows, 0, 0]
        slope = equation.constant + level * (equation.linear + level * equation.quadratic)
        direction = -np.sign(distance(y, level))
        found = direction != (slope > 0) - (slope < 0)
        for rest in equation.equilibria:
            is_before_level = direction == (rest < level) - (rest > level)
            found |= is_before_level & (direction * distance(y, rest) <= -self.errors[rows, 0, 0])
        return found

    def _monotone(self, rows: Indices, slopes: Floats, noise: Floats) -> Flags:
        """The limits that lie behind a motion whose dY/dt is semidefinite by more than its noise."""
        found = np.zeros((len(rows), len(self.limits)), dtype=bool)
        for sign, behind in self._behind_starts.items():
            if behind[rows].any():
                found |= behind[rows] & is_semidefinite(_lowered(sign * slopes, noise))[:, None]
        return found

    @cached_property
    def _behind_starts(self) -> dict[int, Flags]:
        symmetric = is_symmetric(self.starts)
        return {
            sign: np.transpose([symmetric & _is_behind(limit, self.starts, sign) for limit in self.limits])
            for sign in (1, -1)
        }

    @cached_property
    def _floor_times(self) -> Floats:
        """For each start and limit, a time from which the solution from zero lies between the two; else inf."""
        times, a21 = (
            np.full((len(self.starts), len(self.limits)), np.inf),
            split_blocks(self.flow.matrix, self.flow.k)[2],
        )
        for sign, behind in self._behind_starts.items():
            if behind.any() and is_semidefinite(sign * a21):
                is_beyond = is_semidefinite(_lowered(sign * self.starts, self.errors))
                is_definite = ~lies_on(Limit.eigenvalue(0), self.starts)
                for column, limit in enumerate(self.limits):
                    rows = is_beyond & behind[:, column]
                    times[rows, column] = self._floor_passes(limit, sign) if rows.any() else np.inf
                    times[rows & is_definite & (limit.level == 0), column] = 0.0  # A definite Y stays definite.
        return times

    def _floor_passes(self, limit: Limit, sign: int) -> float:
        """A time by which the solution from zero has left the limit behind."""
        unit = self.flow._units.state
        zero = np.zeros((len(_FLOOR_TIMES), *unit.shape))
        if _is_behind(limit, zero[:1], sign)[0]:
            return 0.0
        start = Point(0 * _FLOOR_TIMES, zero, Enclosure.around(zero))
        floor, loop_gain = start.moved_to(_FLOOR_TIMES, self.flow._taylor, carry_errors=True)
        states = np.where(np.isfinite(floor.states), floor.states, 0.0)
        gauge = gauge_of(limit, states, unit)
        is_sure = np.maximum(gauge.spread(floor.errors.entrywise()) + EPS * gauge.size, loop_gain) < _MAX_BLUR
        return float(_FLOOR_TIMES[is_sure & _is_behind(limit, states * unit, sign)].min(initial=np.inf))

    def _circling(self, basin: Basin, point: Point) -> Flags:
        """In the terms of `Basin`, Y = Y* + (T22 − Y*·T12)·K(I + T11⁻¹T12·K)⁻¹·T11⁻¹, and no entry of K grows."""
        k, found = self.flow.k, np.zeros((len(point.now), len(self.limits)), dtype=bool)
        if not (rows := basin.contains(lanes.frame_lanes(point.states), point.errors.size)).any():
            return found
        t11, t12, t21, t22 = split_blocks(np.linalg.inv(basin.coordinates), k)  # type: ignore[arg-type]
        right, frames = lanes.stack_inverse(t11), frames_of(point.states[rows])
        centre = (t21 @ right).real
        modes, error = basin.coordinates @ frames, point.errors.size[rows]
        leading = lanes.stack_inverse(modes[:, :k])
        error = basin.coordinates_norm * (error + basin.eigenvector_error * np.linalg.norm(frames, axis=(1, 2)))
        offsets = np.abs(modes[:, k:] @ leading)
        offsets += (2 * error * np.linalg.norm(leading, axis=(1, 2)) * (1 + np.linalg.norm(offsets, axis=(1, 2))))[
            :, None, None
        ]
        box = offsets @ np.abs(lanes.stack_inverse(identity(k) - np.abs(basin.coupling) @ offsets))
        blur = np.full(box.shape, basin.eigenvector_error * (1 + np.linalg.norm(centre)) ** 2)
        for column, limit in enumerate(self.limits):
            gauge = gauge_of(limit, np.broadcast_to(centre, box.shape), self.flow._units.state)
            swing = gauge.in_bases(t22 - centre @ t12, right).spread(box) * (1 + 4 * basin.eigenvector_error)
            found[rows, column] = swing + gauge.spread(blur) + EPS * gauge.size < 1
        return found


def _is_behind(limit: Limit, states: Floats, sign: int) -> Flags:
    """Whether adding `sign` times a semidefinite matrix can only take each state further from the limit."""
    side = -sign * sides(limit, states)
    if (weights := limit.weights_for(states.shape[1:])) is None:
        return side == states.shape[1]
    return np.isin(side, [each for each in (1, -1) if is_semidefinite(each * symmetrised(weights))])


def _lowered(stack: Floats, errors: Floats) -> Floats:
    """Below every symmetric matrix within the errors, which are summed in units that give the diagonal size one."""
    scales = np.sqrt(np.abs(stack.diagonal(axis1=1, axis2=2)) + errors.diagonal(axis1=1, axis2=2))[:, :, None] + 1e-150
    return symmetrised(stack) - identity(stack.shape[1]) * (scales * (symmetrised(errors) @ (1 / scales)))
