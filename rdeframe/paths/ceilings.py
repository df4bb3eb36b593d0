"""How long a covariance stays below a limit, from one matrix product for a whole batch.

No fixed gain does better than Kalman's: for any symmetric X, Y' = Q + AY + YAᵀ − YRY stays below the solution of

    Z' = (Q + XRX) + (A − XR) Z + Z (A − XR)ᵀ,

which is Y itself if R = 0 (Reid, "Riccati Differential Equations", 1972). So for a semidefinite W, sum(W * Y(t)) is at
most a linear functional N(t) of Y(0) and 1. Within one unit of time N is a polynomial, whose first root is approached
from the left. Beyond that it is tabulated, with cells whose width h doubles whenever the time does.

In a cell N lies within ±E of its chord, in the order of symmetric matrices. The flow carries N and E alike to the next
cell. Two cells make one of twice the width, whose E bounds both of theirs, plus how far N is off the new chord.
So no crossing hides between the nodes, and the table grows with the logarithm of the time.
"""

import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow.doubling import StepMap
from rdeframe.flow.stacks import identity, symmetrised
from rdeframe.flow.taylor.exponential import MAX_DEGREE, first_powers, increments
from rdeframe.flow.units import Units
from rdeframe.paths.covariance import powers
from rdeframe.systems.riccati import split_blocks

_TERMS = 26  # Proof: within the unit of time, the nth is at most 2ⁿ/n! of the first.
_MARGIN = 2.0**-26  # Rounding model: of a table and of a move together, over the terms of the limited quantity.
_BLUR = 256 * EPS  # Rounding model: the same of the polynomial.
_DECISIVE = 256  # Heuristic: how many times over a crossing must outrun that rounding before it could turn back.
# Tuning.
_CELLS = 8  # For each doubling of the time.
_MAX_DOUBLINGS = 64
_ROOT_STEPS = 12
_BLOCK_ENTRIES = 2**16

_ORDERS = np.arange(_TERMS, dtype=float)


class Ceiling:
    """For sum(W * Y) < level in one mode. W must be semidefinite unless R = 0.

    A functional is a row: the weights of the entries of Y, and then a constant.

    Args:
        matrix: The mode's.
        weights: W, which is symmetric.
        level: That of the limit.
        typical: X. The bound is sharpest for states near it.
    """

    def __init__(self, matrix: Floats, weights: Floats, level: float, typical: Floats) -> None:
        k, self._level = len(weights), level
        _, r, q, a = split_blocks(matrix, k)
        self.is_exact = not r.any()
        a = a - typical @ r - identity(k) * matrix.trace() / (2 * k)
        units = Units.of(np.block([[-a.T, 0 * r], [symmetrised(q + typical @ r @ typical), a]]), k, symmetric=True)
        self.unit, self._k, self._per_entry = units.time, k, np.append(1 / units.state, 1.0)
        variances = typical.diagonal() / units.state.diagonal()
        self._deviations = np.sqrt(np.where(variances > 0, variances, 1.0))
        self._weights = np.append(weights * units.state, 0.0)
        series = self._taylor(units.matrix)
        self._series = series * self._per_entry
        self._width = width = 1 / (2 * _CELLS)
        times = np.arange(2.0 * _CELLS + 3) / (2 * _CELLS)
        self._steps = StepMap.short(increments(first_powers(units.matrix), times, MAX_DEGREE), k)
        # A function is within h²/8 times its second derivative of its chord.
        off_chord = self._above((_ORDERS * (_ORDERS - 1) * width**_ORDERS / 8) @ np.abs(series))
        self._times, self._table, self._slack, self._before = np.zeros(0), series[:0], off_chord, 0 * off_chord
        self._extend(first=0)

    def clear_times(self, values: Floats, wanted: Floats) -> Floats:
        """A time before which each state stays clear of the limit, and of rounding. It may exceed the one wanted."""
        longest, found = wanted.max(initial=0.0), np.empty(len(values))
        while self._times[-1] < longest and self._width < 2.0**_MAX_DOUBLINGS and np.isfinite(self._slack).all():
            self._extend(first=_CELLS)
        count = self._times.searchsorted(longest) + 1
        table, times = self._table[:count], np.append(0.0, self._times[:count])
        weights, rooms = table[:, :-1].T, self._level - _MARGIN * abs(self._level) - table[:, -1]
        for start in range(0, len(values), size := _BLOCK_ENTRIES // len(table) + 1):
            own = values[start : start + size]
            is_clear = np.zeros((len(own), len(times)), dtype=bool)
            np.less(own.reshape(len(own), -1) @ weights, rooms, out=is_clear[:, :-1])
            found[start : start + size] = times[is_clear.argmin(axis=1)]
        return found

    def first_roots(self, values: Floats, wanted: Floats) -> tuple[Floats, Flags]:
        """A time up to `unit` before which the bound stays below the level, and whether it crosses there for sure.

        From t, with the slope b and the greatest curvature c, a gap g lasts for at least 2g / (b + √(b² + 2cg)).
        """
        flat = np.column_stack([values.reshape(len(values), -1), np.ones(len(values))]).T
        series, ends = self._series @ flat, np.minimum(wanted / self.unit, 1.0)
        spans = powers(ends, _TERMS)
        blur = _BLUR * (abs(self._level) + np.einsum("jn,jn->n", np.abs(self._series) @ np.abs(flat), spans))
        curvature = np.einsum("j,jn,jn->n", (_ORDERS * (_ORDERS - 1))[2:], np.abs(series[2:]), spans[:-2])
        series[0] -= self._level
        slopes, now = _ORDERS[1:, None] * series[1:], np.zeros(len(values))
        for _ in range(_ROOT_STEPS):
            at = powers(then := now, _TERMS)
            gap, slope = -np.einsum("jn,jn->n", series, at), np.einsum("jn,jn->n", slopes, at[:-1])
            room = np.maximum(gap - blur, 0.0)
            now = np.fmin(now + np.fmax(2 * room / (slope + np.sqrt(slope**2 + 2 * curvature * room)), 0.0), ends)
            if not ((room > blur) & (then < ends)).any():
                break
        crosses = (np.abs(gap) <= 2 * blur) & (slope > _DECISIVE * blur) & (slope**2 > _DECISIVE * curvature * blur)
        crosses &= series[0] < 0
        return self.unit * np.where(crosses, np.clip(then + gap / slope, 0.0, ends), now), crosses

    def _taylor(self, matrix: Floats) -> Floats:
        _, _, q, a = split_blocks(matrix, self._k)
        series = [self._weights]
        for order in range(1, _TERMS):
            weights = series[-1][:-1].reshape(q.shape)
            series.append(np.append(2 * symmetrised(weights @ a), np.vdot(weights, q)) / order)
        return np.array(series)

    def _extend(self, first: int) -> None:
        """Add the nodes from `first` to 2·_CELLS − 1 widths, with the slack E of both their cells. Double the width.

        `_slack` is that of the cell which begins at the first of them, and `_before` that of the one before.
        """
        f, h, last = self._steps.left, self._steps.change, 2 * _CELLS
        nodes, slacks = _carried(self._weights, f, h), _carried(self._slack, f, h)[: last + 2 - first]
        rounding = self._above(_MARGIN * _carried(np.abs(self._weights), np.abs(f), np.abs(h)))
        rows = (nodes + rounding)[first:last] + slacks[:-2] + np.vstack([self._before, slacks[:-3]])
        self._times = np.append(self._times, self.unit * self._width * np.arange(first, last))
        self._table = np.vstack([self._table, rows * self._per_entry])
        off_chord = nodes[last + 1] - (nodes[last] + nodes[last + 2]) / 2
        self._before, self._slack = (
            slacks[-3],
            slacks[-2] + self._above(slacks[-1] - slacks[-2]) + self._above(off_chord),
        )
        self._steps, self._width = self._steps.doubled(symmetric=True), 2 * self._width

    def _above(self, functionals: Floats) -> Floats:
        """Diagonal ones that bound these and their negatives, by Gershgorin's theorem in the units of X."""
        k, sizes = self._k, np.abs(functionals)
        found = sizes * (np.arange(k * k + 1) == k * k)
        found[..., : k * k : k + 1] = (
            sizes[..., :-1].reshape(*sizes.shape[:-1], k, k) @ self._deviations / self._deviations
        )
        return found


def _carried(functional: Floats, f: Floats, h: Floats) -> Floats:
    """What it is of H + F Y Fᵀ, as a functional of Y, for each of a stack of F and H."""
    weights = functional[:-1].reshape(f.shape[1:])
    constants = functional[-1] + np.einsum("ij,nij->n", weights, h)
    return np.column_stack([(f.mT @ weights @ f).reshape(len(f), -1), constants])
