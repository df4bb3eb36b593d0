"""Times between which a mode carries a state to its first pole, at a small part of the cost of finding the pole.

By the Cauchy–Binet formula, det U(t) = r(t)·p, where p holds the minors of the frame, and r(t) those of the top k
rows of exp(At). So one table of r serves all states. Let |p| = 1, v = r(t)·p, v' = r'(t)·p and ω = k‖A‖. Then
|r''| ≤ K = ω e^½ |r'(t)| within 1/(2ω) of t, and since det U(0) > 0:

- There is a pole by the time t + s at which v + v's + Ks²/2 vanishes.
- There is none in an interval of length h at both ends of which v > Kh²/8, with the interval's largest K.

A pole without a change of sign gets no upper bound, which costs only variance.
"""

import math
from itertools import islice

import attrs
import numpy as np
from numpy.typing import NDArray

from rdeframe.checks import Floats, Indices
from rdeframe.paths import Propagator, minors
from rdeframe_standard.sampling.coordinates import Coordinates

# Part of the proof.
_ROUNDING = 1e-11  # The error of v, relative to ‖exp(At)‖ᵏ, after the table's twelve doublings.
_WELL_AWAY = 3e-4  # A lower bound needs v above this, relative to the top rows. It covers single precision too.
_REACH = 0.5  # The largest ω|s|.
# Tuning.
_DOUBLINGS = 12
_GRID = 64  # Times at which v is read. They are closer together early on, where most stays end.
_NEAR = 4  # Steps of the table. An upper bound from further away is improved once.
_LONGEST = 32.0  # The table's length, in units of 1/‖A‖.
_BLOCK = 4096  # States at once, so that they stay in the cache.
_COMPLEX_STEP = 1e-100


@attrs.frozen(eq=False)
class PoleBounds:
    """The tables of one mode.

    Attributes:
        propagator: Of A, in the units of the coordinates.
        step: Between the table's times.
        rows: r and r' at [time, which, minor], both divided by a bound on ‖exp(At)‖ᵏ.
        curvatures: K at each time, divided by the same.
        speed: ω.
        grid: The indices of the times at which v is read.
        grid_rows: r there with unit length, at [minor, time].
        margins: What v must exceed there, in that scale.
    """

    propagator: Propagator
    step: float
    rows: Floats
    curvatures: Floats
    speed: float
    grid: Indices
    grid_rows: NDArray[np.float32]
    margins: NDArray[np.float32]

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, matrix: Floats, coordinates: Coordinates, horizon: float) -> "PoleBounds | None":
        """Tables that reach toward `horizon`; None if the state is too large or nothing moves."""
        k, propagator = coordinates.k, Propagator(matrix, coordinates.k, coordinates.axes)
        if not (coordinates.has_all_minors and (norm := propagator.norm)):
            return None
        matrix, step = propagator.matrix, min(horizon, _LONGEST / norm) / 2**_DOUBLINGS
        tops, sizes = exponentials(propagator, step, k)
        tops /= sizes[:, None, None]
        # An imaginary step differentiates the minors without cancellation.
        both = minors((tops + 1j * _COMPLEX_STEP * (tops @ (matrix / norm))).T).T
        rows = np.stack([both.real, both.imag * (norm / _COMPLEX_STEP)], axis=1)
        curvatures = k * norm * math.exp(_REACH) * norm * np.linalg.norm(both.imag / _COMPLEX_STEP, axis=1)
        grid = (np.linspace(0, 1, _GRID) ** 1.5 * (len(rows) - 1)).astype(np.intp)
        sags = np.maximum.reduceat(curvatures * sizes**k, grid[:-1]) * (np.diff(grid) * step) ** 2 / 8
        margins = np.maximum(np.append(sags, 0), np.append(0, sags)) / sizes[grid] ** k
        margins += _WELL_AWAY * np.linalg.norm(tops[grid], axis=(1, 2)) ** k + _ROUNDING
        lengths = np.linalg.norm(rows[grid, 0], axis=1) + 1e-300
        margins = np.append(np.nan_to_num(margins / lengths, nan=np.inf)[:-1], np.inf)  # The table ends there.
        single = (rows[grid, 0].T / lengths).astype(np.float32), margins.astype(np.float32)
        return cls(propagator, step, rows, curvatures, k * norm, grid, *single)

    @property
    def horizon(self) -> float:
        """How far the table reaches."""
        return self.step * len(self.rows)

    def __call__(self, points: Floats) -> Floats:
        """Lower and upper bounds at [which, state], from a column of unit Plücker coordinates for each state."""
        return np.hstack([self._block(points[:, i : i + _BLOCK].T) for i in range(0, points.shape[1], _BLOCK)])

    @np.errstate(all="ignore")
    def _block(self, points: Floats) -> Floats:
        values, bounds = points.astype(np.float32) @ self.grid_rows, np.full((2, len(points)), np.inf)
        bounds[0] = (np.append(0, self.grid) * self.step).take((values > self.margins).argmin(axis=1))
        first = (values < 0).argmax(axis=1)
        found = first.nonzero()[0]
        after, own = first[found], points[found]
        above, below = values.take(found * _GRID + after - 1), values.take(found * _GRID + after)
        earliest, latest = self.grid[after - 1], self.grid[after]
        index = (earliest + (latest - earliest) * np.fmin(above / (above - below), 1.0) + 0.5).astype(np.intp)
        times = self._upper_bounds(index, own)
        if len(far := (np.abs(times / self.step - index) > _NEAR).nonzero()[0]):
            again = np.clip(times[far] / self.step + 0.5, earliest[far], latest[far]).astype(np.intp)
            times[far] = np.minimum(times[far], self._upper_bounds(again, own[far]))
        bounds[1, found] = times
        return bounds

    def _upper_bounds(self, index: Indices, points: Floats) -> Floats:
        """From the table's times `index`; inf where they give none."""
        value, slope = np.einsum("nij,nj->in", self.rows.take(index, axis=0), points)
        value += _ROUNDING
        ahead = 2 * value / (np.sqrt(slope * slope - 2 * self.curvatures[index] * value) - slope)
        ahead = np.where(np.abs(ahead) * self.speed <= _REACH, ahead, np.where(value < 0, 0.0, np.inf))
        times = index * self.step + ahead
        return np.where(times > 0, times, np.inf)


def exponentials(propagator: Propagator, step: float, rows: int) -> tuple[Floats, Floats]:
    """The top rows of exp(At) at the table's times, by doubling, and a bound on the norm of each whole matrix."""
    order = len(propagator.matrix)
    tops, sizes = np.eye(rows, order)[None], np.ones(1)
    leaps = [leap * math.exp(log) for leap, log in islice(propagator.doublings(step / propagator.length), _DOUBLINGS)]
    for leap, size in zip(leaps, np.linalg.norm(leaps, 2, axis=(1, 2)), strict=True):
        later = (tops.reshape(-1, order) @ leap).reshape(tops.shape)
        tops, sizes = np.concatenate([tops, later]), np.append(sizes, sizes * size)
    return tops, sizes
