"""A time by which a mode has certainly carried a state to a pole, at a small part of the cost of finding the pole.

By the Cauchy–Binet formula, det U(t) = r(t)·p, where p holds the minors of the frame, and r(t) those of the top k
rows of exp(At). So one table of r serves all states. Since det U(0) > 0, there is a pole by any time at which it
is not positive. With v = r(t)·p, v' = r'(t)·p, |p| = 1 and ω = k‖A‖, Taylor's theorem gives

    det U(t + s) ≤ v + v's + K s²/2,    K = ω e^½ |r'(t)|,    for ω|s| ≤ ½,

and the bound is the zero of the right side. A pole without a change of sign is not found, which costs only variance.
"""

import math

import attrs
import numpy as np
from scipy.linalg import expm

from rdeframe.checks import Floats, Indices
from rdeframe_standard.switched.sampling.coordinates import Coordinates, minors

_ROUNDING = 1e-11  # Part of the proof: the error of v, relative to ‖exp(At)‖ᵏ, after the table's twelve doublings.
_REACH = 0.5  # Part of the proof: the largest ω|s|.
# Tuning.
_DOUBLINGS = 12
_GRID = 24  # Times at which the sign is read. They are closer together early on, where most stays end.
_NEWTON_STEPS = 2
_LONGEST = 32.0  # The table's length, in units of 1/‖A‖.
_BLOCK = 8192  # States at once, so that they stay in the cache.
_COMPLEX_STEP = 1e-100


@attrs.frozen(eq=False)
class PoleBounds:
    """The tables of one mode.

    Attributes:
        step: Between the table's times.
        rows: r and r' at [time, which, minor], both divided by ‖exp(At)‖ᵏ.
        curvatures: K at each time.
        speed: ω.
        grid: The indices of the times at which the sign is read.
        grid_rows: r there, at [minor, time].
    """

    step: float
    rows: Floats
    curvatures: Floats
    speed: float
    grid: Indices
    grid_rows: Floats

    @classmethod
    def of(cls, matrix: Floats, coordinates: Coordinates, horizon: float) -> "PoleBounds | None":
        """Tables that reach toward `horizon`; None if the state is too large or nothing moves."""
        k, order = coordinates.k, len(matrix)
        if not coordinates.has_all_minors:
            return None
        matrix = (matrix - np.median(matrix.diagonal()) * np.eye(order)) * (
            coordinates.axes / coordinates.axes[:, None]
        )
        if not (norm := float(np.linalg.norm(matrix, 2))):
            return None
        step = min(horizon, _LONGEST / norm) / 2**_DOUBLINGS
        tops, sizes = np.eye(k, order)[None], np.ones(1)
        for doubling in range(_DOUBLINGS):
            leap = expm(matrix * (step * 2**doubling))
            tops, sizes = np.concatenate([tops, tops @ leap]), np.append(sizes, sizes * np.linalg.norm(leap, 2))
        tops /= sizes[:, None, None]
        # An imaginary step differentiates the minors without cancellation.
        both = minors((tops + 1j * _COMPLEX_STEP * (tops @ (matrix / norm))).T).T
        rows = np.stack([both.real, both.imag * (norm / _COMPLEX_STEP)], axis=1)
        curvatures = k * norm * math.exp(_REACH) * norm * np.linalg.norm(both.imag / _COMPLEX_STEP, axis=1)
        grid = (np.linspace(0, 1, _GRID) ** 1.5 * (len(rows) - 1)).astype(np.intp)
        lengths = np.linalg.norm(rows[grid, 0], axis=1) + 1e-300
        return cls(step, rows, curvatures, k * norm, grid, (rows[grid, 0].T / lengths).astype(np.float32))

    @property
    def horizon(self) -> float:
        """How far the table reaches."""
        return self.step * len(self.rows)

    def __call__(self, points: Floats) -> Floats:
        """The bound for each column of unit Plücker coordinates; inf where none is found."""
        return np.concatenate([self._block(points[:, i : i + _BLOCK]) for i in range(0, points.shape[1], _BLOCK)])

    @np.errstate(all="ignore")
    def _block(self, points: Floats) -> Floats:
        values = points.T.astype(np.float32) @ self.grid_rows
        first = (values < 0).argmax(axis=1)
        found = first.nonzero()[0]
        after, own = first[found], points.T[found]
        places = found * _GRID + after
        above, below = values.take(places - 1), values.take(places)
        earliest, latest = self.grid[after - 1], self.grid[after]
        guess = earliest + (latest - earliest) * (above / (above - below))
        for _ in range(_NEWTON_STEPS):
            index = (np.fmin(np.fmax(guess, earliest), latest) + 0.5).astype(np.intp)
            ahead = self._time_to_zero(index, own)
            guess = index + ahead / self.step
        times = self._accepted(index, ahead)
        if len(failed := np.isinf(times).nonzero()[0]):
            is_negative = np.einsum("nj,nj->n", self.rows[latest[failed], 0], own[failed]) < -_ROUNDING
            times[failed] = np.where(is_negative, latest[failed] * self.step, np.inf)
        bounds = np.full(len(first), np.inf)
        bounds[found] = times
        return bounds

    def _time_to_zero(self, index: Indices, points: Floats) -> Floats:
        """The s at which the right side falls to zero. Where it does not, a step just beyond the reach."""
        value, slope = np.einsum("nij,nj->in", self.rows.take(index, axis=0), points)
        value += _ROUNDING
        square = slope * slope - 2 * self.curvatures[index] * value
        exact = 2 * value / (np.sqrt(square) - slope)
        return np.where((square > 0) & (slope < 0), exact, np.copysign(1.001 * _REACH / self.speed, value))

    def _accepted(self, index: Indices, ahead: Floats) -> Floats:
        times = index * self.step + ahead
        return np.where((np.abs(ahead) * self.speed <= _REACH) & (times > 0), times, np.inf)
