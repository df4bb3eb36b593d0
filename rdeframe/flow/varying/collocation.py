"""An implicit step, whose length is set by the solution and not by ‖A‖.

The k rows of the frame that pivoting picks are made the identity. The other rows W then have entries of moderate size,
also at a pole of Y, and solve the Riccati equation of the permuted matrix:

    W' = F(W) = A21 + A22 W − W A11 − W A12 W,    with the derivative δW ↦ L δW − δW M,
    L = A22 − W A12,    M = A11 + A12 W.

W is a polynomial that satisfies this at the Radau points, which is the L-stable method Radau IIA (Hairer and Wanner,
"Solving Ordinary Differential Equations II", 1996). Such a method would also follow a solution that repels its
neighbours, so a step is refused where errors could grow much.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg.lapack import dgeqp3

from rdeframe.checks import Floats, Indices
from rdeframe.flow.varying.arcs import Arcs, Position, in_chart, log_det_errors
from rdeframe.flow.varying.errors import MOST_NONLINEARITY, ROUNDING, SAFETY, enclosing, loop_gains, rows_of
from rdeframe.flow.varying.grids import combined, values_at
from rdeframe.flow.varying.panels import Panels
from rdeframe.flow.varying.radau import STAGES, derivatives, radau_rule, solved
from rdeframe.flow.varying.sensitivity import grows_little, propagators

# The error model.
_TAIL_TERMS, _TAIL_FACTOR = 3, 8.0  # The truncation error is this multiple of the largest of W's last terms.
_PROBES, _PROBE_FACTOR = 3, 2.0  # The effect of errors in A is this multiple of the largest of so many random ones'.
_MOST_GROWTH = 2.0  # The log of the factor by which an error may grow within a step.
# Tuning.
_MOST_STRETCH, _AFTER_FAILURE = 6.0, 0.25  # Factors for the next length.
_MARGIN = 0.9  # Of the length that the tail predicts.
_FROM_HALF = 3.0  # About how much longer a step can be than one that half the degree would resolve.
_FLAT = 0.1  # Terms that fall by less come from a boundary layer, which no moderate shortening resolves.


@cache
def _probes(shape: tuple[int, ...]) -> Floats:
    """Fixed patterns of errors with both signs. The first is positive."""
    rng = np.random.default_rng(0)
    patterns = rng.uniform(0.5, 1.5, (_PROBES, *shape)) * rng.choice([-1, 1], (_PROBES, *shape))
    return np.concatenate([np.abs(patterns[:1]), patterns[1:]])


class ImplicitStep:
    """A step from one position, at an offset in a panel, for which several lengths may be tried."""

    def __init__(self, start: Position, panels: Panels, panel: int, offset: float) -> None:
        self.start, self.offset, self.axes = start, offset, panels.axes[panel]
        self.origin, self.span = panels.start[panel], panels.end[panel] - panels.start[panel]
        (order, k), units = start.frame.shape, self.axes / self.axes[:, None]
        frame = start.frame * (start.axes / self.axes)[:, None]
        pivots = dgeqp3(frame.T)[1] - 1
        self.k, self.rows = k, np.append(np.sort(pivots[:k]), np.sort(pivots[k:]))
        permuted = np.ix_(self.rows, self.rows)
        self.series = (panels.series[panel] * units)[:, *permuted]
        self.matrix_error = (panels.error[panel] * units)[permuted]
        w, left, right, log_det = in_chart(frame[self.rows][None], np.ones((1, order)))
        self.w, self.log_scale = w[0], start.log_scale + log_det[0]
        self.sign = start.sign * np.linalg.slogdet(frame[self.rows[:k]])[0]
        fresh = ROUNDING * np.abs(frame) + (offset == 0) * (panels.impulse[panel] * units) @ np.abs(frame)
        self.error = start.error.mapped(left @ np.diag(start.axes / self.axes)[self.rows], right).plus(
            enclosing(np.abs(left) @ fresh[self.rows] @ np.abs(right))
        )
        frame_error = (start.error.entrywise()[0] * (start.axes / self.axes)[:, None] + fresh)[self.rows[:k]]
        self.log_error = start.log_error + log_det_errors(right, np.ones((1, k)), frame_error[None], log_det)[0]

    def attempt(self, length: float, tolerance: float, is_thorough: bool) -> tuple[Arcs | None, float]:
        """The step, or None if it is refused; and the factor for the length to try next. See `solved` for the flag."""
        rule, k = radau_rule(), self.k
        matrices = self._matrices(rule.nodes, length)
        if (found := solved(matrices, self.w, is_thorough)) is None:
            return None, _AFTER_FAILURE
        w, last_change, solve = found
        series = combined(rule.to_series, w - self.w)
        series[0] += self.w
        slope_error, coupling = self.matrix_error * (length / 2), matrices[:, :k, k:]
        m_error = slope_error[:k, :k] + slope_error[:k, k:] @ np.abs(w)
        f_error = slope_error[k:, :k] + slope_error[k:, k:] @ np.abs(w) + np.abs(w) @ m_error
        responses = _PROBE_FACTOR * np.array([solve(f_error * pattern) for pattern in _probes(self.w.shape)])
        rounding = np.abs(responses).max(axis=(0, 1)) + ROUNDING * np.abs(series).sum(axis=0)
        allowed = tolerance * np.abs(w).max() + rounding / _TAIL_FACTOR + 1e-300
        tail = np.abs(series[-_TAIL_TERMS:]).max(axis=0)
        excess = float((np.maximum(tail, last_change / _TAIL_FACTOR) / allowed).max())
        if not excess <= 1:
            return None, _next_factor(series, allowed, excess)
        # The effect of a typical error's quadratic term, relative to that error, as in Kantorovich's test.
        typical = responses[-1]
        gain = float(np.abs(solve(typical @ coupling @ typical)).max() / (np.abs(typical).max() + 1e-300))
        # What the errors do to tr M, with their signs: a large A12 may act only where they are small.
        changes = [*responses, *(_TAIL_FACTOR * series[-2:])]
        trace_error = max(np.abs((coupling.mT * change).sum(axis=(1, 2))).max() for change in changes)
        trace_error += m_error.trace(axis1=1, axis2=2).max()
        arcs = self._arcs(series, length, _TAIL_FACTOR * tail + rounding + last_change, gain, 2 * trace_error)
        return arcs, _next_factor(series, allowed, excess) if arcs else _AFTER_FAILURE

    def _matrices(self, x: Floats, length: float) -> Floats:
        """A·dt/dx."""
        return values_at((2 * self.offset + length * (x + 1)) / self.span - 1, self.series) * (length / 2)

    def _arcs(self, series: Floats, length: float, local: Floats, gain: float, log_error: float) -> Arcs | None:
        """The step with its errors, given its own of W and of ∫tr M; None if errors could grow too much in it."""
        rule, k, back = radau_rule(), self.k, np.argsort(self.rows)
        matrices = self._matrices(rule.gauss, length)
        lefts, rights = derivatives(matrices, combined(rule.at_gauss, series), k)
        if not grows_little(lefts, rights, rule.weights, _MOST_GROWTH):
            return None
        carried = self.error.mapped(*propagators(lefts, rights, rule.weights))
        carried_gain = float(loop_gains(carried, matrices[:, :k, k:]) @ rule.weights)
        bounds = np.concatenate([self.error.entrywise(), carried.entrywise()])
        added = enclosing(local[None])
        error = rows_of(carried, slice(-1, None)).plus(added)
        nonlinearity = self.start.nonlinearity * float(1 - added.size[0] / error.size[0]) + gain + carried_gain

        embedding = np.eye(len(back))[back, k:]  # Puts W's rows in their places in the frame.
        frames = embedding @ series
        frames[0, self.rows[:k]] = np.eye(k)
        frame_errors = embedding @ (SAFETY * (np.maximum(bounds[:-1], bounds[1:]) + local))
        log_scales = rule.to_integral @ rights.trace(axis1=1, axis2=2)  # The chosen rows follow Z' = MZ.
        log_scales[0] += self.log_scale
        log_error += (
            self.log_error + k * (carried_gain + self.error.size[0]) + _TAIL_FACTOR * np.abs(log_scales[-2:]).max()
        )

        def states(rows: Indices, s: Floats) -> tuple[Floats, Floats, Floats, Floats]:
            x = 2 * s - 1
            reached, substeps = values_at(x, frames), np.cumsum(rule.weights)[:-1].searchsorted(x + 1)
            y, left, right, log_det = in_chart(reached, np.tile(self.axes, (len(s), 1)))
            own = frame_errors[substeps] + ROUNDING * np.abs(reached)
            log_det += chebyshev.chebval(x, log_scales)
            log_errors = SAFETY * log_error + log_det_errors(right, self.axes[None], own[:, :k], log_det)
            return y, np.abs(left) @ own @ np.abs(right), log_det, log_errors

        end = Position(
            frames.sum(axis=0),
            self.axes,
            error.mapped(embedding, np.eye(k)),
            np.abs(frames).sum(axis=0).max(axis=1),
            log_scales.sum(),
            self.sign,
            nonlinearity,
            log_error,
        )
        origin, offset, lengths = np.array([[self.origin], [self.offset], [length]])
        u, u_error = frames[None, :, :k], frame_errors[:, :k].max(axis=0)[None]
        return Arcs(origin, offset, lengths, u, u_error, self.sign, int(nonlinearity <= MOST_NONLINEARITY), states, end)


def _next_factor(series: Floats, allowed: Floats, excess: float) -> float:
    """For the next length, given the tail as a multiple of what is allowed. Term n grows as lengthⁿ."""
    factor = _MARGIN * (excess + 1e-300) ** (-1 / (STAGES - _TAIL_TERMS))
    upper_half = np.abs(series[STAGES // 2 :]).max(axis=0)
    if excess <= 1:
        # A tail at the level of rounding says nothing of how much longer a step could be, but the earlier terms do.
        by_earlier = _FROM_HALF * (float((upper_half / allowed).max()) + 1e-300) ** (-2 / STAGES)
        return min(max(factor, by_earlier, 1.0), _MOST_STRETCH)
    if np.abs(series[-_TAIL_TERMS:]).max() > _FLAT * upper_half.max():
        return _AFTER_FAILURE**2
    return min(max(factor, _AFTER_FAILURE), _MARGIN**2)
