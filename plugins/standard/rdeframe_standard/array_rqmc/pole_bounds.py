"""Times between which a mode carries a state to its first pole, at a small part of the cost of finding the pole.

By the Cauchy–Binet formula, det U(t) = r(t)·p, where p holds the minors of the frame, and r(t) those of the top k
rows of exp(At). So one table of r serves all states. Let |p| = 1, v = r(t)·p, v' = r'(t)·p and ω = k‖A‖. Then
|r''| ≤ K = ω e^½ |r'(t)| within 1/(2ω) of t, and since det U(0) > 0:

- There is a pole by the time t + s at which v + v's + Ks²/2 vanishes.
- There is none in an interval of length h at both ends of which v > Kh²/8, with the interval's largest K.

A pole without a change of sign gets no upper bound, which costs only variance.
"""

import math
from collections.abc import Sequence
from itertools import islice
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from rdeframe.checks import Floats, Indices
from rdeframe.flow import spans
from rdeframe.paths import Propagator, minors
from rdeframe_standard.sampling.coordinates import Coordinates

# Part of the proof.
_ROUNDING = 1e-11  # The error of v, relative to ‖exp(At)‖ᵏ, after up to twelve doublings.
_WELL_AWAY = 3e-4  # A lower bound needs v above this, relative to the top rows. It covers single precision too.
_REACH = 0.5  # The largest ω|s|.
# Tuning.
_DOUBLINGS, _ALL_TIMES, _MOST_TIMES = (8, 12), 2**14, 2**16  # Many modes share these times, and more get no tables.
_GRID = 64  # Times at which v is read. They are closer together early on, where most stays end.
_NEAR = 4  # Steps of the table. An upper bound from further away is improved once.
_LONGEST = 32.0  # The table's length, in units of 1/‖A‖.
_BLOCK = 4096  # States at once, so that they stay in the cache.
_COMPLEX_STEP = 1e-100


@attrs.frozen(eq=False)
class PoleBounds:
    """The tables of some modes, which run along each first axis.

    Attributes:
        propagators: Of A, in the units of the coordinates.
        steps: Between the table's times.
        speeds: ω.
        rows: r and r' at [mode, time, which, minor], both divided by a bound on ‖exp(At)‖ᵏ.
        curvatures: K at each time, divided by the same.
        grid_rows: r with unit length at the times of the grid, at [mode, minor, time].
        margins: What v must exceed there, in that scale.
        grid: The indices of the times at which v is read.
    """

    propagators: list[Propagator]
    steps: Floats
    speeds: Floats
    rows: Floats
    curvatures: Floats
    grid_rows: NDArray[np.float32]
    margins: NDArray[np.float32]
    grid: Indices

    @classmethod
    def of(cls, matrices: Sequence[Floats], coordinates: Coordinates, horizons: Floats) -> "PoleBounds | None":
        """Tables that reach toward each mode's horizon; None if the state is too large."""
        count = 2 ** int(np.clip(math.log2(_ALL_TIMES / len(matrices)), *_DOUBLINGS))
        if not coordinates.has_all_minors or count * len(matrices) > _MOST_TIMES:
            return None
        propagators = [Propagator(matrix, coordinates.k, coordinates.axes) for matrix in matrices]
        norms, grid = np.array([own.norm for own in propagators]), np.linspace(0, 1, _GRID) ** 1.5 * (count - 1)
        steps, grid = np.minimum(horizons, _LONGEST / (norms + 1e-300)) / count, np.ceil(grid).astype(np.intp)
        tables = [_tables(own, step, grid) for own, step in zip(propagators, steps.tolist(), strict=True)]
        return cls(propagators, steps, coordinates.k * norms, *map(np.array, zip(*tables, strict=True)), grid)  # type: ignore[call-arg]

    @property
    def horizons(self) -> Floats:
        """How far the tables reach."""
        return self.steps * self.rows.shape[1]

    def __call__(self, points: Floats, modes: Indices) -> Floats:
        """Lower and upper bounds at [which, state], from a column of unit Plücker coordinates for each state.

        Their `modes` are in rising order.
        """
        blocks = (slice(start, start + _BLOCK) for start in range(0, len(modes), _BLOCK))
        return np.hstack([self._block(points[:, at].T, modes[at]) for at in blocks])

    @np.errstate(all="ignore")
    def _block(self, points: Floats, modes: Indices) -> Floats:
        single, bounds = points.astype(np.float32), np.full((2, len(points)), np.inf)
        values, is_clear = np.empty((len(points), _GRID), np.float32), np.empty((len(points), _GRID), dtype=bool)
        for mode, span in spans(modes):
            np.matmul(single[span], self.grid_rows[mode], out=values[span])
            np.greater(values[span], self.margins[mode], out=is_clear[span])
        bounds[0] = np.append(0, self.grid).take(is_clear.argmin(axis=1)) * self.steps[modes]
        first = (values < 0).argmax(axis=1)
        found = first.nonzero()[0]
        after, own, modes = first[found], points[found], modes[found]
        above, below = values.take(found * _GRID + after - 1), values.take(found * _GRID + after)
        earliest, latest = self.grid[after - 1], self.grid[after]
        index = (earliest + (latest - earliest) * np.fmin(above / (above - below), 1.0) + 0.5).astype(np.intp)
        times = self._upper_bounds(index, own, modes)
        if len(far := (np.abs(times - index) > _NEAR).nonzero()[0]):
            again = np.clip(times[far] + 0.5, earliest[far], latest[far]).astype(np.intp)
            times[far] = np.minimum(times[far], self._upper_bounds(again, own[far], modes[far]))
        bounds[1, found] = times * self.steps[modes]
        return bounds

    def _upper_bounds(self, index: Indices, points: Floats, modes: Indices) -> Floats:
        """From the table's times `index`, in its steps; inf where they give none."""
        at = modes * self.rows.shape[1] + index
        value, slope = np.einsum("nij,nj->in", self.rows.reshape(-1, *self.rows.shape[2:]).take(at, axis=0), points)
        value += _ROUNDING
        ahead = 2 * value / (np.sqrt(slope * slope - 2 * self.curvatures.take(at) * value) - slope)
        ahead = np.where(np.abs(ahead) * self.speeds[modes] <= _REACH, ahead, np.where(value < 0, 0.0, np.inf))
        times = index + ahead / self.steps[modes]
        return np.where(times > 0, times, np.inf)


@np.errstate(all="ignore")
def _tables(propagator: Propagator, step: float, grid: Indices) -> tuple[NDArray[Any], ...]:
    """One mode's `rows`, `curvatures`, `grid_rows` and `margins`."""
    k, matrix, norm = propagator.k, propagator.matrix, propagator.norm or 1.0
    tops, sizes = exponentials(propagator, step, k, int(grid[-1]) + 1)
    tops /= sizes[:, None, None]
    # An imaginary step differentiates the minors without cancellation.
    both = minors((tops + 1j * _COMPLEX_STEP * (tops @ (matrix / norm))).T).T
    rows = np.stack([both.real, both.imag * (norm / _COMPLEX_STEP)], axis=1)
    curvatures = k * norm * math.exp(_REACH) * norm * np.linalg.norm(both.imag / _COMPLEX_STEP, axis=1)
    sags = np.maximum.reduceat(curvatures * sizes**k, grid[:-1]) * (np.diff(grid) * step) ** 2 / 8
    margins = np.maximum(np.append(sags, 0), np.append(0, sags)) / sizes[grid] ** k
    margins += _WELL_AWAY * np.linalg.norm(tops[grid], axis=(1, 2)) ** k + _ROUNDING
    lengths = np.linalg.norm(rows[grid, 0], axis=1) + 1e-300
    margins = np.append(np.nan_to_num(margins / lengths, nan=np.inf)[:-1], np.inf)  # The table ends there.
    return rows, curvatures, (rows[grid, 0].T / lengths).astype(np.float32), margins.astype(np.float32)


def exponentials(propagator: Propagator, step: float, rows: int, count: int) -> tuple[Floats, Floats]:
    """The top rows of exp(At) at `count` times, by doubling, and a bound on the norm of each whole matrix."""
    order = len(propagator.matrix)
    tops, sizes = np.eye(rows, order)[None], np.ones(1)
    doublings = islice(propagator.doublings(step / propagator.length), count.bit_length() - 1)
    leaps = [leap * math.exp(log) for leap, log in doublings]
    for leap, size in zip(leaps, np.linalg.norm(leaps, 2, axis=(1, 2)), strict=True):
        later = (tops.reshape(-1, order) @ leap).reshape(tops.shape)
        tops, sizes = np.concatenate([tops, later]), np.append(sizes, sizes * size)
    return tops, sizes
