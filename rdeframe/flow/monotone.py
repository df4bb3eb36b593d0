"""First poles of symmetric equations, by doubling and bisection: the cost grows with the logarithm of the time.

Around the start, Y is the `change` D(t) of the flow's map. Two steps s and t that are free of poles make a step
s + t that is, if and only if the eigenvalues of I + G(s)D(t) are positive. That needs G or D to be monotone in time.
G is if A12 is semidefinite, and D is if dY/dt is semidefinite at the start. So the step is doubled until it meets a
pole, and then halved. It is the count of Wittrick and Williams ("A general algorithm for computing natural
frequencies of elastic structures", 1971), up to the first pole.

The error E of the state is held between −X and X in the order of symmetric matrices.

Monotony follows from D' = RᵀFR and G' = R·A12·Rᵀ. For a monotone G = ±CCᵀ, the eigenvalues are those of I ± CᵀDC, whose
definiteness can only be lost as s grows. So one Cholesky factorisation tests the whole step, whatever the pole's
multiplicity. It is skipped where tr (GD)² < 1. The first step has ‖A‖h < π/2, and no subspace turns faster than ‖A‖.
Within the last h, Brent's method finds the zero of the lowest eigenvalue.

G is huge in a mode that is unstable and hardly seen, and D in one that is hardly reached. Pivoting by size would mix
such a row into the others, so the test runs in coordinates scaled by (Dᵢᵢ/Gᵢᵢ)^¼, where the two are alike.

With K = (I + GD)⁻¹, a step maps X to (KR)ᵀX(KR), and adds the rounding of stiff/points.py. Its loop gain θ = ‖X^½ KG
X^½‖ must be below 0.03, unless it ends within the pole's own uncertainty. At the distance τ, errors move the pole by
θτ, and the radius is twice that. For "never", the step maps the ball of radius ρ = 1/(4‖KG‖) to within 4‖KR‖²ρ/3 of the
new state: into itself, if ‖KR‖² < 1/8 and the state's move and errors are below ρ/2.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpstrf, dsyevr

from rdeframe.checks import EPS, Floats
from rdeframe.flow.doubling import StepMap
from rdeframe.flow.invariance.structure import is_semidefinite
from rdeframe.flow.outcome import OUT_OF_PRECISION, Outcome
from rdeframe.flow.stacks import diagonals, identity, solve, symmetrised
from rdeframe.flow.stiff.comparison import TRAPPED
from rdeframe.flow.stiff.enclosure import SLOPE_ROUNDING
from rdeframe.flow.taylor.exponential import degree_for, first_powers, increments
from rdeframe.flow.units import Units
from rdeframe.systems.riccati import split_blocks

_FIRST_STEP = 1.23  # Proof needs ‖A‖h below π/2, the soonest pole from zero. Tuning: its doubles miss round times.
_MAX_LOOP_GAIN = 0.03  # Proof needs less than 1: the spectral radius of KGX. The rest covers terms of second order.
_MAX_CONTRACTION = 1 / 8  # Proof, with the next: of ‖KR‖², for a step to map a ball of radius 1/(4‖KG‖) into itself…
_MAX_DISPLACEMENT = 1 / 8  # …and of ‖KG‖ times the state's move and error.
_SUM_ROUNDING = 2 * EPS  # Rounding model: of a new state, and of a factor or an eigenvalue, relative to the terms.
_RADIUS_SAFETY = 2  # Heuristic: a bracket's radius over the first-order effect of the errors.
_LAST_GAP = 2.0**-10  # Tuning: that effect is measured this share of the first step short of the pole.
_WEAK_LOOP = 1 / 4  # Proof: with ‖GY‖_F² below this, I + GY is regular, and is solved without an exchange of rows.
_TINY = 1e-200  # Guard: the scale of a row of zeros.
_MAX_DOUBLINGS = 64  # Tuning: by then a step's own rounding is as large as the state.


class _Point(NamedTuple):
    """A time, the state around the start, X, and the loop gain of the step that led there."""

    time: float
    state: Floats
    error: Floats
    loop_gain: float


def monotone_pole(matrix: Floats, start: Floats, horizon: float, units: Units) -> Outcome:
    """The outcome of one symmetric start, undecided if neither G nor D is monotone or rounding interferes.

    `units` are the symmetric ones of `matrix`.
    """
    k, sizes, outcome = len(start), np.abs(matrix), Outcome.blank(1)
    if start.any():
        matrix, sizes = around(matrix, start, -1), around(sizes, np.abs(start), 1)
        if not np.isfinite(sizes).all():
            return outcome
        units = Units.of(matrix, k, symmetric=True)
    _, a12, a21, _ = split_blocks(units.matrix, k)
    for is_state, block in (True, a21), (False, a12):
        sign = math.copysign(1, block.trace())
        if is_semidefinite(sign * block):
            sizes = sizes * (units.time * units.axes / units.axes[:, None])
            _Bisection(units, sizes, is_state, sign).run(horizon / units.time, outcome)
            outcome.scale_times(units.time)
            break
    return outcome


def around(matrix: Floats, state: Floats, sign: int) -> Floats:
    """The matrix of the equation for Y − `state`, with sign −1. With +1 and absolute values, its terms' sizes."""
    a11, a12, a21, a22 = split_blocks(matrix, len(state))
    m = a11 + a12 @ state
    return np.block([[m, a12], [symmetrised(a21 + a22 @ state + sign * state @ m), a22 + sign * state @ a12]])


class _Bisection:
    """The search from zero, in balanced units. `sign` times the state is semidefinite, or else times G."""

    def __init__(self, units: Units, sizes: Floats, state_is_monotone: bool, sign: float) -> None:
        self.k, self.state_is_monotone, self.sign = len(sizes) // 2, state_is_monotone, sign
        self.sizes, self.norm, self.powers = split_blocks(sizes, self.k), units.norm, first_powers(units.matrix)
        self.first_step = _FIRST_STEP / units.norm
        self.first = StepMap.short(self._increment(self.first_step), self.k)

    def run(self, horizon: float, outcome: Outcome) -> None:
        """Write the first pole, or "never", or how far there is no pole."""
        row, maps = np.array([0]), [self.first]
        error = np.diag(self._rounding(np.abs(maps[0].change), self.first_step))
        point = _Point(self.first_step, maps[0].change, error, 0.0)
        while (solved := self._solved_if_clear(maps[-1], point.state)) is not None:
            doubled = maps[-1].doubled(solved, symmetric=True)
            moved = self._moved(point, point.time, doubled.change, solved)
            if not moved.loop_gain < _MAX_LOOP_GAIN or len(maps) > _MAX_DOUBLINGS:
                return outcome.undecided(row, point.time, OUT_OF_PRECISION)
            if self._is_trapped(point, moved, solved):
                return outcome.never(row, TRAPPED)
            if (point := moved).time >= horizon:
                return outcome.undecided(row, point.time, "")
            maps.append(doubled)
        points = self._halved(point, maps[:-1], horizon)
        time, radius = (math.inf, 0.0) if points[-1].time >= horizon else self._last_step(points[-1])
        # A step may have ended within the pole's own uncertainty. Anywhere else, a large loop gain could hide one.
        if radius >= 0 and all(p.loop_gain < _MAX_LOOP_GAIN + radius / (time - p.time) for p in points):
            if math.isinf(time):
                return outcome.undecided(row, points[-1].time, "")
            return outcome.escapes(row, time, max(time - radius, 0.0), time + radius)
        return outcome.undecided(row, point.time, OUT_OF_PRECISION)

    def _halved(self, point: _Point, maps: list[StepMap], horizon: float) -> list[_Point]:
        """The points reached by each of ever shorter steps that meets no pole."""
        points = [point]
        for level, step in reversed(list(enumerate(maps))):
            if point.time < horizon and (solved := self._solved_if_clear(step, point.state)) is not None:
                state = symmetrised(step.change + step.left @ (point.state @ solved[:, : self.k]))
                points.append(point := self._moved(point, math.ldexp(self.first_step, level), state, solved))
        return points

    def _last_step(self, point: _Point) -> tuple[float, float]:
        """The pole within a first step of the point, and its radius; nan if there is none."""
        axes = _balancing(self.first.feedback, point.state)
        state = point.state / (units := np.outer(axes, axes))
        factor = _factor(self.sign * state) if self.state_is_monotone else None

        @cache
        def feedback(step: float) -> Floats:
            if step == self.first_step:
                return self.first.feedback * units
            top = self._increment(step, slice(self.k))
            return solve(top[:, : self.k] + identity(self.k), top[:, self.k :]) * units

        @cache
        def lowest(step: float) -> float:
            form = self._form(feedback(step), state, factor)
            return float(dsyevr(form, compute_v=False, range="I", il=1, iu=1)[0][0]) if form.size else 1.0

        step = _first_zero(lowest, self.first_step, EPS * point.time)
        if not step >= 0:
            return math.nan, math.nan
        gap = min(_LAST_GAP * self.first_step, step / 2)
        near, error = feedback(step - gap), self._error_before(point, step) / units
        loop_gain = _loop_gain(error, solve(identity(self.k) + near @ state, near))
        rounding = _SUM_ROUNDING * np.linalg.norm(near) * np.linalg.norm(state) / lowest(step - gap)
        time = point.time + step
        return time, _RADIUS_SAFETY * (gap * (loop_gain + rounding) + _SUM_ROUNDING * time)

    def _increment(self, step: float, rows: slice = slice(None)) -> Floats:
        return np.asarray(increments(self.powers, np.array([step]), degree_for(step * self.norm), rows)[0])

    def _solved_if_clear(self, step: StepMap, state: Floats) -> Floats | None:
        """[KR, KG] for K = (I + GY)⁻¹, or None if the step from this state meets a pole."""
        loop, sides = step.feedback @ state, np.hstack([step.right, step.feedback])
        # The eigenvalues are real, so the trace of the square bounds them all.
        is_weak, is_clear = np.vdot(loop, loop) < _WEAK_LOOP, np.vdot(loop, loop.T) < 1
        diagonals(loop)[...] += 1
        if is_weak:
            return solve(loop, sides)
        axes = _balancing(step.feedback, state)
        units, rows = np.outer(axes, axes), axes[:, None]
        if not is_clear and dpotrf(self._form(step.feedback * units, state / units), clean=False)[1]:
            return None
        loop *= rows / axes
        sides *= rows
        return np.divide(solve(loop, sides), rows, out=sides)

    def _form(self, feedback: Floats, state: Floats, factor: Floats | None = None) -> Floats:
        """I ± CᵀTC, where ±CCᵀ is the monotone one of G and Y, and T the other. It has the eigenvalues of I + GY."""
        monotone, other = (state, feedback) if self.state_is_monotone else (feedback, state)
        factor = _factor(self.sign * monotone) if factor is None else factor
        return np.asarray(identity(factor.shape[1]) + self.sign * (factor.T @ other @ factor))

    def _moved(self, point: _Point, span: float, state: Floats, solved: Floats) -> _Point:
        """X ← (KR)ᵀX(KR), with the step's rounding added at both its ends."""
        solved_right, error = solved[:, : self.k], self._error_before(point, span)
        moved = solved_right.T @ error @ solved_right
        diagonals(moved)[...] += self._rounding(np.maximum(np.abs(state), np.abs(point.state)), span)
        return _Point(point.time + span, state, moved, _loop_gain(error, solved[:, self.k :]))

    def _error_before(self, point: _Point, span: float) -> Floats:
        return point.error + np.diag(self._rounding(np.abs(point.state), span))

    def _rounding(self, size: Floats, span: float) -> Floats:
        """The row sums of the bound on each entry's rounding over a step. As a diagonal matrix, they bound it."""
        (a11, a12, a21, a22), sums = self.sizes, size.sum(axis=1)
        slope = a21.sum(axis=1) + a22 @ sums + size @ (a11.sum(axis=1) + a12 @ sums)
        return np.asarray(SLOPE_ROUNDING * span * slope + _SUM_ROUNDING * sums)

    def _is_trapped(self, point: _Point, moved: _Point, solved: Floats) -> bool:
        if not np.linalg.norm(solved[:, : self.k]) ** 2 < _MAX_CONTRACTION:
            return False
        shift = sum(map(np.linalg.norm, (moved.state - point.state, moved.error, point.error)))
        return bool(shift * np.linalg.norm(solved[:, self.k :]) < _MAX_DISPLACEMENT)


def _balancing(feedback: Floats, state: Floats) -> Floats:
    """Powers of two wᵢ for which Gᵢⱼwᵢwⱼ and Yᵢⱼ/wᵢwⱼ have like sizes in each coordinate.

    G is huge in a mode that is unstable and hardly seen, and Y in one that is hardly reached. Pivoting by size would
    mix that row into the others, and leave errors in entries that the model of rounding takes to be exact.
    """
    return np.exp2(np.rint((np.log2(_squared_scales(state)) - np.log2(_squared_scales(feedback))) / 4))


def _squared_scales(symmetric: Floats) -> Floats:
    """The diagonal of a semidefinite matrix, and what stands for it where an indefinite one's has cancelled."""
    sizes = np.abs(symmetric)
    sizes *= 1 / np.sqrt(sizes.max(axis=0) + _TINY)[:, None]
    return np.asarray(sizes.max(axis=0) ** 2 + _TINY)


def _factor(semidefinite: Floats) -> Floats:
    """C with CCᵀ equal to the matrix to within rounding, by Cholesky's method with pivoting."""
    lower, order, rank, _ = dpstrf(semidefinite, lower=True, tol=EPS * max(semidefinite.diagonal().max(), 0.0))
    return np.asarray(np.tril(lower[:, :rank])[np.argsort(order)])


def _loop_gain(error: Floats, solved_feedback: Floats) -> float:
    """‖X^½ KG X^½‖_F, which bounds the spectral radius of KGE."""
    product = error @ solved_feedback
    return math.sqrt(abs(np.vdot(product, product.T)))


def _first_zero(function: Callable[[float], float], end: float, tolerance: float) -> float:
    """The zero in (0, end] of a falling function that is 1 at zero; nan if it has none."""
    from scipy.optimize import brentq  # Importing it takes as long as the rest of rdeframe.

    if not function(end) <= 0:
        return math.nan
    return brentq(lambda s: function(s) if s else 1.0, 0.0, end, xtol=tolerance, disp=False)
