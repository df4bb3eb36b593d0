"""A partition of the states that paths have visited into cells, which are narrow where importance changes fast.

Each mode has its own centres, spread by farthest-point sampling (Gonzalez, "Clustering to minimize the maximum
intercluster distance", 1985). Distances are between the states' coordinates, with one more coordinate added: the
score, a quadratic that is fitted to the logarithm of an earlier estimate of the importance.
"""

import attrs
import numpy as np

from rdeframe.checks import Floats, Indices

# All tuning.
_MIN_CELLS_PER_MODE = 8
_CANDIDATES = 4096  # The points of a mode from which its centres are chosen.
_SCORE_DIMENSIONS = 8  # The score is quadratic in this many principal directions.
_SCORE_STRETCH = 5.0  # The score's range, over the extent of the points.
_RIDGE = 1e-6
_BLOCK = 2048  # Points at once, so that their distances stay in the cache.


@attrs.frozen(eq=False)
class Score:
    """zᵀ·form·z, with z = [1, axes·point]."""

    axes: Floats
    form: Floats

    @classmethod
    def flat(cls, dimensions: int) -> "Score":
        return cls(np.zeros((1, dimensions)), np.zeros((2, 2)))

    @classmethod
    def fitted(cls, points: Floats, modes: Indices, targets: Floats) -> "Score":
        """By least squares, with a constant for each mode. `points` has one column for each target."""
        centred = points - points.mean(axis=1, keepdims=True)
        axes = np.linalg.svd(centred, full_matrices=False)[0].T[:_SCORE_DIMENSIONS]
        z = _with_one(axes @ points)
        pairs = np.triu_indices(len(z))
        design = np.vstack([z[pairs[0]] * z[pairs[1]], modes == np.unique(modes)[:, None]])
        solution = np.linalg.solve(design @ design.T + _RIDGE * len(modes) * np.eye(len(design)), design @ targets)
        form = np.zeros((len(z), len(z)))
        form[pairs] = solution[: len(pairs[0])]
        span = float(np.ptp(cls(axes, form)(points)))
        return cls(axes, form * (_SCORE_STRETCH * float(np.ptp(axes @ points, axis=1).max()) / span if span else 0.0))

    def __call__(self, points: Floats) -> Floats:
        z = _with_one(self.axes @ points)
        return np.einsum("in,in->n", z, self.form @ z)


@attrs.frozen(eq=False)
class Cells:
    """Cells, numbered mode by mode.

    Attributes:
        score: The added coordinate.
        centres: One column for each cell.
        modes: The mode of each cell, in rising order.
    """

    score: Score
    centres: Floats
    modes: Indices

    @classmethod
    def covering(cls, points: Floats, modes: Indices, score: Score, count: int) -> "Cells":
        """About `count` cells of like size that cover the points."""
        present = np.unique(modes).tolist()
        each, parts = max(count // len(present), _MIN_CELLS_PER_MODE), []
        for mode in present:
            rows = (modes == mode).nonzero()[0]
            own = points[:, rows[:: -(len(rows) // _CANDIDATES + 1)]]
            parts.append(_farthest_points(np.vstack([own, score(own)]), each))
        return cls(score, np.hstack(parts), np.repeat(present, [part.shape[1] for part in parts]))

    def __len__(self) -> int:
        return len(self.modes)

    def only(self, kept: Indices) -> "Cells":
        return Cells(self.score, self.centres[:, kept], self.modes[kept])

    def locate(self, points: Floats, modes: Indices) -> tuple[Indices, Floats]:
        """The cell of each point, and its score. A mode without cells borrows those of all the others."""
        scores, found, origin = self.score(points), np.empty(len(modes), dtype=np.intp), self.centres[:, :1]
        # Single precision is enough once the origin is among the points.
        located = _with_one(np.vstack([points, scores]) - origin).T.astype(np.float32, order="C")
        centres = self.centres - origin
        closeness = np.vstack([-np.sum(centres * centres, axis=0) / 2, centres]).astype(np.float32)
        for mode in np.bincount(modes).nonzero()[0].tolist():
            first, last = np.searchsorted(self.modes, [mode, mode + 1]) if mode in self.modes else (0, len(self))
            own = (modes == mode).nonzero()[0]
            for start in range(0, len(own), _BLOCK):
                rows = own[start : start + _BLOCK]
                found[rows] = first + (located.take(rows, axis=0) @ closeness[:, first:last]).argmax(axis=1)
        return found, scores


def _with_one(rows: Floats) -> Floats:
    return np.vstack([np.ones(rows.shape[1]), rows])


def _farthest_points(points: Floats, count: int) -> Floats:
    points, origin = points - points[:, :1], points[:, :1]
    squares = np.einsum("in,in->n", points, points)
    chosen, nearest = [0], squares.copy()
    while len(chosen) < count and nearest[farthest := int(nearest.argmax())] > 1e-12 * squares.max():
        chosen.append(farthest)
        np.minimum(nearest, squares + squares[farthest] - 2 * points[:, farthest] @ points, out=nearest)
    return points[:, chosen] + origin
