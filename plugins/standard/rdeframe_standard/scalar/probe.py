"""The values of a field at the starts."""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe_standard.scalar.elements import Field
from rdeframe_standard.scalar.local import LocalEquations


class Starts(NamedTuple):
    """Each start's cell and half, its distance δ from the half's knot, and log δ."""

    cells: Indices
    halves: Indices
    distances: Floats
    logs: Floats


class Probe:
    """Reads fields at the starts, which run along the last axis of its arrays."""

    def __init__(self, local: LocalEquations, starts: Starts) -> None:
        mesh = local.mesh
        self.elements = own = mesh.find(starts.halves, starts.logs)
        # Each distance in ξ is taken from its own edge, so that a start next to an exit keeps its digits.
        to_inner = starts.distances * (2 * np.exp(-np.maximum(mesh.outer, -700.0))).take(own)
        if not mesh.touches.all():
            inner = np.where(mesh.touches, mesh.outer - 1, mesh.inner)
            to_inner = np.where(
                mesh.touches[own], to_inner, np.maximum(starts.logs - inner[own], 0.0) * (2 / (mesh.outer - inner))[own]
            )
        to_inner = np.minimum(to_inner, 2.0)
        self.remaining = np.where((local.outward.T > 0).take(own, axis=1), 2 - to_inner, to_inner)
        self.polynomials = _chebyshev_rows(to_inner - 1, len(local.basis.mass))
        self._picks = own * len(own) + np.arange(len(own))
        self.resting = (starts.cells & 1).nonzero()[0]
        self.vertices = [mesh.first_vertex[cell] for cell in starts.cells[self.resting].tolist()]

    def read(self, field: Field) -> Floats:
        """The values at [start, mode]."""
        series, (count, modes, order) = field.series, field.series.shape
        if count <= order:  # Evaluating every element everywhere is then quicker than gathering coefficients.
            inside = (
                (series.swapaxes(0, 1).reshape(-1, order) @ self.polynomials).reshape(modes, -1).take(self._picks, 1)
            )
        else:
            inside = np.einsum("smn,ns->ms", series.take(self.elements, axis=0), self.polynomials)
        inside *= self.remaining
        inside += field.ends.T.take(self.elements, axis=1)
        values = inside.T
        if len(self.resting):
            values[self.resting] = field.vertices[self.vertices]
        return values

    def scales(self, field: Field) -> Floats:
        """The size of the terms that make up those values."""
        ends, series = np.abs(field.ends), field.slopes
        return (ends.T.take(self.elements, axis=1) + self.remaining * series.T.take(self.elements, axis=1)).T


def _chebyshev_rows(x: Floats, count: int) -> Floats:
    """T₀(x), T₁(x), …, doubling their number at each pass by T(n+j) = 2·T(n)·T(j) − T(n−j)."""
    rows = np.empty((count, len(x)))
    rows[0], rows[1], known = 1.0, x, 1
    while (more := min(known, count - 1 - known)) > 0:
        new = np.multiply(2 * rows[known], rows[1 : more + 1], out=rows[known + 1 : known + more + 1])
        new -= rows[known - more : known][::-1]
        known += more
    return rows
