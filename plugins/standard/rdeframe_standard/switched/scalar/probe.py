"""The values of a field at the starts."""

import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe_standard.switched.scalar.elements import Field
from rdeframe_standard.switched.scalar.mesh import Mesh


class Probe:
    """Reads fields at the starts, which run along the last axis of its arrays."""

    def __init__(self, mesh: Mesh, place: tuple[Indices, Indices, Floats], order: int) -> None:
        cells, halves, offsets = place
        self.elements = mesh.find(halves, offsets)
        low, high = mesh.low[self.elements], mesh.high[self.elements]
        # Each distance is taken from its own edge, so that a start next to an exit keeps its digits.
        scale = 2 / (high - low)
        to_right, to_left = np.maximum(high - offsets, 0.0) * scale, np.maximum(offsets - low, 0.0) * scale
        backward = mesh.angles.line.signs[mesh.cells] < 0
        self.mirror = np.where(backward[:, :, None], (-1.0) ** np.arange(order), 1.0)
        self.remaining = np.where(backward.T.take(self.elements, axis=1), to_left, to_right)
        self.polynomials = _chebyshev_rows(np.minimum(to_left - 1, 1), order)
        self.resting = (cells & 1).nonzero()[0]
        self.vertices = np.array(mesh.first_vertex)[cells[self.resting]]

    def read(self, field: Field) -> Floats:
        """The values at [start, mode]."""
        series, (count, modes, order) = field.series * self.mirror, field.series.shape
        if count <= order:  # Evaluating every element everywhere is then quicker than gathering coefficients.
            everywhere = (series.swapaxes(0, 1).reshape(-1, order) @ self.polynomials).reshape(modes, -1)
            inside = everywhere.take(self.elements * len(self.elements) + np.arange(len(self.elements)), axis=1)
        else:
            inside = np.einsum("smn,ns->ms", series.take(self.elements, axis=0), self.polynomials)
        values = (field.ends.T.take(self.elements, axis=1) + self.remaining * inside).T
        values[self.resting] = field.vertices[self.vertices]
        return values


def _chebyshev_rows(x: Floats, count: int) -> Floats:
    """T₀(x), T₁(x), …, doubling their number at each pass by T(n+j) = 2·T(n)·T(j) − T(n−j)."""
    rows = np.empty((count, len(x)))
    rows[0], rows[1], known = 1.0, x, 1
    while (more := min(known, count - 1 - known)) > 0:
        new = np.multiply(2 * rows[known], rows[1 : more + 1], out=rows[known + 1 : known + more + 1])
        new -= rows[known - more : known][::-1]
        known += more
    return rows
