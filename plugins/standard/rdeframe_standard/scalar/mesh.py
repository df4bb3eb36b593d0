"""Elements in x = log δ, where δ is the angle to the nearest knot. A cusp δ^p is smooth in x.

A half ends in one of two ways. Usually its innermost element is linear in δ and touches the knot. Where paths
make a walk near the knot (see `grading`), ever wider elements go on for many decay lengths, and a gap is left.
"""

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

import attrs
import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe_standard.scalar.angles import Angles
from rdeframe_standard.scalar.endings import Sides
from rdeframe_standard.scalar.grading import Grading

# All tuning: the deepened mesh measures what they cost.
_DECAY_LENGTHS = 45.0  # Paths reach the gap and come back with a chance of about exp(−this).
_WIDEST = 6.0  # In x, where speeds still vary with it.
_GROWTH = 4.0  # Of the widths, where they do not.
_BEYOND_STARTS = 42.0  # In x.
_VERY_NEAR = -9.0  # In x. A start so near a knot gets elements of its own size.
_LOWEST = -540.0  # Speeds of order 1/δ must stay within the range of doubles.
_DEEPENING = 12.0  # In x.
_INNERMOST_SPLIT = math.log(4)


class Half(NamedTuple):
    """The rising edges of one half in x, from −inf if it has no gap. Below `linear`, modes are linearised."""

    edges: Floats
    linear: float = -math.inf


class Mesh:
    """Elements from left to right. On each, ξ runs from −1 to 1, away from the knot.

    Vertices are the places that hold values: the edges of elements, and the finite knots.

    Attributes:
        halves: Each element's half.
        inner: x at ξ = −1.
        outer: x at ξ = 1.
        left: The vertex at its left edge. The next is at its right.
        first_vertex: That of each cell, and then the number of vertices.
    """

    def __init__(self, angles: Angles, parts: list[Half]) -> None:
        self.angles, self.parts = angles, parts
        counts = [len(part.edges) - 1 for part in parts]
        self.halves = np.arange(len(parts)).repeat(counts)
        edges = [list(pairwise(part.edges.tolist()))[:: -1 if half % 2 else 1] for half, part in enumerate(parts)]
        self.inner, self.outer = np.array([pair for own in edges for pair in own]).T
        self.touches: Flags = np.isinf(self.inner)
        self.has_gaps = any(part.edges[0] > -math.inf for part in parts)
        self.cells = self.halves & ~1
        self.left = np.arange(len(self.halves)) + self.cells
        self.first_element = [0, *accumulate(counts)]
        self.first_vertex = [0]
        for interval, after in enumerate(self.first_element[2::2]):
            self.first_vertex += [after + 2 * interval + 1, after + 2 * interval + 2]
        self.first_vertex.pop()

    @classmethod
    def graded(cls, angles: Angles, nearest: Floats, needed: Flags, horizon: float = math.inf) -> "Mesh":
        """The first mesh.

        Args:
            angles: The knots.
            nearest: The least x of a start in each half; inf if there is none.
            needed: Whether the solution is wanted in each cell.
            horizon: The time for which paths are followed, roughly.
        """
        parts = []
        for half, width in enumerate(angles.widths.tolist()):
            grading = angles.gradings[half]
            if horizon < math.inf:
                speed = np.abs(angles.forms[half, :, 1 + grading.reciprocal]).max()
                grading = attrs.evolve(grading, length=speed * horizon)
            top = math.log(width)
            parts.append(
                _first_edges(top, grading, nearest[half]) if needed[half & ~1] else Half(np.array([-np.inf, top]))
            )
        return cls(angles, parts)

    def split(self, rough: Flags) -> "Mesh":
        """Halve the marked elements."""
        middles = np.where(self.touches, self.outer - _INNERMOST_SPLIT, (self.inner + self.outer) / 2)
        parts = [
            Half(np.sort(np.concatenate([part.edges, middles[rough & (self.halves == half)]])), part.linear)
            for half, part in enumerate(self.parts)
        ]
        return Mesh(self.angles, parts)

    def on_sides(self, sides: Sides) -> Floats:
        """1 at the vertices where paths can leave their cell toward these sides, and else 0, at [vertex, 1]."""
        found = np.zeros((self.first_vertex[-1], 1))
        for side in sides:
            found[np.array(self.first_vertex[side : len(self.first_vertex) - 1 + side]) - side] = 1.0
        return found

    @property
    def can_split(self) -> Flags:
        """Whether doubles can tell the parts of each element apart."""
        return np.where(self.touches, self.outer > _LOWEST, self.outer - self.inner > 1e-12 * (1 + np.abs(self.outer)))

    def deepened(self) -> "Mesh":
        """With every cut-off moved, so that a comparison of the two meshes shows what the cut-offs cost."""
        parts = []
        for (edges, linear), grading in zip(self.parts, self.angles.gradings, strict=True):
            if np.isinf(edges[0]):
                cuts = edges[1] - _INNERMOST_SPLIT * np.arange(2.0 * (len(edges) > 2), 0, -1)
                parts.append(Half(np.concatenate([edges[:1], cuts, edges[1:]])))
            elif grading.reciprocal:
                parts.append(Half(np.concatenate([edges[0] - np.array([0.5, 0.25]), edges])))
            else:
                lower = linear - (min(-linear, _DEEPENING + linear - _LOWEST) if grading.heavy else _DEEPENING)
                regular = np.linspace(lower, linear, math.ceil((linear - lower) / _WIDEST) + 1)
                deep = edges[edges < linear] + (lower - linear)
                deeper = lower + (deep[:1] - lower) * np.array([[1.5], [1.25]])
                parts.append(
                    Half(np.unique(np.concatenate([deeper.ravel(), deep, regular, edges[edges > linear]])), lower)
                )
        return Mesh(self.angles, parts)

    def find(self, halves: Indices, logs: Floats) -> Indices:
        """The element that holds each x."""
        found = np.array(self.first_element)[halves]
        for half, (first, after) in enumerate(pairwise(self.first_element)):
            if after - first > 1:
                own = halves == half
                outward = np.searchsorted(self.parts[half].edges[1:-1], logs[own])
                found[own] += after - first - 1 - outward if half % 2 else outward
        return found

    def distances(self, points: Floats) -> tuple[Floats, Floats]:
        """δ and dδ/dξ at [element, point] for these ξ. Where the modes are linearised, δ stops falling."""
        half_widths = np.exp(self.outer)[:, None] / 2
        if len(self.halves) == len(self.parts) and not self.has_gaps:
            return half_widths * (1 + points), half_widths
        touches, linear = self.touches[:, None], np.array([part.linear for part in self.parts])[self.halves, None]
        stretch = np.where(touches, 0.0, (self.outer - self.inner)[:, None] / 2)
        graded = np.exp(np.maximum(self.outer[:, None] - stretch * (1 - points), linear))
        return np.where(touches, half_widths * (1 + points), graded), np.where(touches, half_widths, stretch * graded)

    def velocity_terms(self, points: Floats) -> Floats:
        """What multiplies f₀, f₁ and f₂ in dξ/dt, at [element, f, point]."""
        distances, stretch = self.distances(points)
        sin, cos = np.sin(distances), np.cos(distances)
        along = sin / stretch
        terms = np.array([cos * cos / stretch, cos * along, sin * along])
        if self.has_gaps:  # However wide a linearised element is in x, a passing mode crosses it at once.
            deep = self.outer <= np.array([part.linear for part in self.parts])[self.halves]
            terms[0, deep] = 1 / distances[deep]
        return terms.swapaxes(0, 1)

    def influence(self, nearest: Floats) -> Floats:
        """How much each element's error matters: roughly, the chance that a path ends a stay in it."""
        found = np.exp(np.minimum(self.outer - np.log(self.angles.widths.min() / 1024), 0.0))
        for half, ((edges, linear), grading) in enumerate(zip(self.parts, self.angles.gradings, strict=True)):
            own = self.halves == half
            if np.isfinite(edges[0]):
                depth = np.maximum(min(linear, nearest[half]) - self.outer[own], 0.0)
                found[own] = np.exp(-_DECAY_LENGTHS / 2 * depth / max(linear - edges[0], 1.0))
            elif grading.smooth < 0 and grading.is_exit:
                found[own] = 1.0  # A boundary layer sets the level of the whole solution.
            found[own & (self.outer >= nearest[half])] = 1.0
        return found


def _first_edges(top: float, grading: Grading, nearest: float) -> Half:
    if grading.linear is None:
        bottom = min(grading.smooth, nearest + 1) if nearest < top + _VERY_NEAR else grading.smooth
        return Half(np.array([-math.inf, *_regular_edges(top, max(bottom, _LOWEST))]))
    if grading.reciprocal:
        bottom = -np.logaddexp(1 - min(nearest, top), math.log1p(_DECAY_LENGTHS * grading.length))
        return Half(np.array(_regular_edges(top, bottom)))
    regular = _regular_edges(top, max(min(grading.linear + top, nearest - _BEYOND_STARTS), _LOWEST))
    linear = regular[0]
    depth = _DECAY_LENGTHS * grading.length + max(linear - nearest + _BEYOND_STARTS, 0.0)
    levels = math.ceil(math.log(depth / _WIDEST, _GROWTH)) if depth > _WIDEST else 0
    deep = linear - max(depth, _WIDEST) * _GROWTH ** -np.arange(levels + 1.0)
    return Half(np.concatenate([deep, regular]), linear)


def _regular_edges(top: float, bottom: float) -> list[float]:
    """Rising edges that reach about down to `bottom`. The trigonometric terms need narrow elements at the top."""
    edges, width = [top], 1.0
    while edges[-1] > bottom + 0.5:
        edges.append(max(edges[-1] - width, bottom))
        width = min(1.5 * width, _WIDEST)
    return edges[::-1]
