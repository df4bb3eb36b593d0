"""The Laplace transform φ(s) = E exp(−sτ) of a scalar escape time τ.

It solves fᵢφᵢ' + Σⱼ Qᵢⱼφⱼ = sφᵢ, with φᵢ = 1 where mode i leaves.
"""

from operator import attrgetter
from typing import Any

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe_standard.scalar.comparison import NOISE
from rdeframe_standard.scalar.elements import Elements, Field
from rdeframe_standard.scalar.probe import Probe
from rdeframe_standard.scalar.refinement import Refinement, Solution

_SUPERCONVERGENCE = 1.8  # Tuning: the error at an element's ends is about the square of that inside it.
_OVERHEAD = 8  # Tuning: the fixed cost of a solve, in elements.
_RESOLVING_SOLVES = 4  # Tuning: what refining a mesh counts as.


class Transform:
    """φ at the starts, for their distribution over the modes, on a mesh that is refined as |s| grows.

    Args:
        problem: The system, the starts and the modes' weights.
        abscissa: The least real part of s that will be asked for.

    Attributes:
        work: What has been spent, in solves of one element with two modes.
    """

    def __init__(self, problem: rf.SwitchedProblem, abscissa: float) -> None:
        self._grid = Refinement(problem.system, problem.states, attrgetter("can_escape"), 1 / abscissa)
        self._weights, self.work = problem.weights, 0.0

    @property
    def cost(self) -> float:
        """The work of one more value of s on the present mesh."""
        return _OVERHEAD + len(self._grid.mesh.halves) * max(len(self._weights) / 2, 1) ** 2

    def along(self, points: Any, floor: float, rtol: float) -> tuple[Any, Floats]:
        """φ at [start, point], and one error for each start. The last point must be the hardest.

        The mesh resolves φ to `rtol`, relative to itself or to `floor`. The error is the difference from a coarser
        discretisation at the first and the last point.
        """

        def roughness(found: Solution) -> Floats:
            inside = found.field.roughness(floor)
            crossing = inside**_SUPERCONVERGENCE * len(inside)  # These errors add up along a path.
            crossing[found.probe.elements] = inside[found.probe.elements]
            return crossing

        grid, points = self._grid, points.tolist()
        if not points[0].imag:
            # φ can fall by many orders across an element, and its small end needs more than superconvergence.
            last = grid.resolve(_solve, lambda found: found.field.roughness(floor), rtol, discount=points[0])
        if points[-1].imag:
            last = grid.resolve(_solve, roughness, rtol, discount=points[-1])
        first = last
        if len(points) > 1:
            first = grid.solution(Elements(last.elements.local, grid.active, points[0]), _solve)
        local = grid.finer()
        probe = Probe(local, grid.starts)
        values = np.array([probe.read(_solve(Elements(local, grid.active, s))) @ self._weights for s in points]).T
        self.work += self.cost * (len(points) + _RESOLVING_SOLVES)
        return values, np.maximum(self._difference(first, values[:, 0]), self._difference(last, values[:, -1]))

    def _difference(self, coarse: Solution, fine: Any) -> Floats:
        return 2 * np.abs(coarse.values @ self._weights - fine) + NOISE * np.abs(fine)


def _solve(elements: Elements) -> Field:
    return elements.solve(0.0, 0.0, 1.0)
