"""Elements in the angle, graded toward the equilibria, where solutions have cusps."""

import math
from itertools import accumulate, pairwise

import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe_standard.switched.scalar.angles import Angles

_RATIO = 8.0
_DEPTH = 2.0**-51  # Of the gap around an equilibrium, relative to the narrowest half.
_SHARED_DEPTH = 2.0**-120  # Paths stay long near an equilibrium that all their modes share.
_FLAT_DEPTH = 2.0**-12  # At a shared double one, motion soon becomes too slow to resolve, and paths seldom get far in.


class Mesh:
    """Elements from left to right, with a tiny gap around each equilibrium.

    Vertices are the places that hold values: the edges of elements, and the equilibria.

    Attributes:
        edges: Each half's edges, as rising distances from its knot.
        halves: Each element's half.
        low: The offset of its left edge.
        high: The offset of its right edge.
        left: The vertex at its left edge. The next is at its right.
        first_vertex: That of each cell, and then the number of vertices.
    """

    def __init__(self, angles: Angles, edges: list[Floats]) -> None:
        self.angles, self.edges = angles, edges
        signed = [-own[::-1] if half % 2 else own for half, own in enumerate(edges)]
        counts = [len(own) - 1 for own in edges]
        self.halves = np.repeat(np.arange(len(edges)), counts)
        self.low, self.high = (np.concatenate([own[part] for own in signed]) for part in (slice(-1), slice(1, None)))
        self.cells = self.halves & ~1
        self.left = np.arange(len(self.halves)) + self.cells
        self.first_element = [0, *accumulate(counts)]
        self.first_vertex = [0]
        for interval, after in enumerate(self.first_element[2::2]):
            self.first_vertex += [after + 2 * interval + 1, after + 2 * interval + 2]
        self.first_vertex.pop()

    @classmethod
    def graded(cls, angles: Angles, halves: Indices, offsets: Floats) -> "Mesh":
        """The coarsest mesh that reaches well past these offsets."""
        edges = []
        for half, width in enumerate(angles.widths):
            if angles.forms[(half + 1) // 2, :, 0].all():
                edges.append(np.array([0.0, width]))
                continue
            nearest = np.abs(offsets[(halves == half) & (offsets != 0)]).min(initial=angles.widths.min())
            depth = min(
                angles.widths.min() * (_SHARED_DEPTH if _is_shared_simple(angles, half) else _DEPTH), nearest * 2.0**-30
            )
            if is_shared(angles, half, degree=2):
                depth = nearest * _FLAT_DEPTH
            levels = math.ceil(math.log(width / max(depth, 1e-250), _RATIO))
            edges.append(width * _RATIO ** np.arange(-levels, 1.0))
        return cls(angles, edges)

    def split(self, rough: Flags) -> "Mesh":
        """Halve the marked elements: in the logarithm, where the mesh is graded."""
        edges = []
        for half, own in enumerate(self.edges):
            marked = rough[self.halves == half][:: -1 if half % 2 else 1]
            inner, outer = own[:-1][marked], own[1:][marked]
            middles = np.sqrt(inner) * np.sqrt(outer) if own[0] else (inner + outer) / 2
            edges.append(np.unique(np.concatenate([own, middles])))
        return Mesh(self.angles, edges)

    @property
    def has_gaps(self) -> bool:
        return any(own[0] for own in self.edges)

    def deepened(self) -> "Mesh":
        """With narrower gaps, so that a comparison of the two meshes shows what the gaps cost."""
        edges = []
        for half, own in enumerate(self.edges):
            levels = (80 if _is_shared_simple(self.angles, half) else 3) * bool(own[0])
            edges.append(np.concatenate([own[0] * math.sqrt(_RATIO) ** np.arange(-levels, 0.0), own]))
        return Mesh(self.angles, edges)

    def find(self, halves: Indices, offsets: Floats) -> Indices:
        """The element that holds each offset."""
        found = np.array(self.first_element)[halves]
        for half, (first, after) in enumerate(pairwise(self.first_element)):
            if after - first > 1:
                own = halves == half
                found[own] += np.searchsorted(self.high[first : after - 1], offsets[own])
        return found

    def influence(self, halves: Indices, offsets: Floats) -> Floats:
        """How much each element's error matters. Paths hurry past a cusp, unless they start next to it."""
        reach = np.maximum(np.abs(self.low), np.abs(self.high))
        found = np.minimum(1024 * reach / self.angles.widths.min(), 1.0)
        for half, own in enumerate(self.edges):
            if own[0]:
                nearest = 0.0 if is_shared(self.angles, half) else np.abs(offsets[halves == half]).min(initial=np.inf)
                found[(self.halves == half) & (reach >= nearest)] = 1.0
        return found


def is_shared(angles: Angles, half: int, degree: int = 1) -> bool:
    """Whether, from some mode on, every mode has a zero of this degree at the half's knot."""
    moves = angles.forms[(half + 1) // 2, :, :degree].any(axis=1)
    return not (angles.line.system.reachable @ moves).all()


def _is_shared_simple(angles: Angles, half: int) -> bool:
    return is_shared(angles, half) and not is_shared(angles, half, degree=2)
