"""The Laplace transform φ(s) = E exp(−sτ) of a scalar escape time τ.

It solves fᵢφᵢ' + Σⱼ Qᵢⱼφⱼ = sφᵢ, with φᵢ = 1 where mode i leaves. That is s times the transform of the probability of
an escape by t, and on the calendar clock φ stands for this; see `clocks`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rdeframe.checks import Flags, Floats
from rdeframe_standard.scalar.clocks import EquationClock
from rdeframe_standard.scalar.comparison import NOISE
from rdeframe_standard.scalar.elements import Elements, Field
from rdeframe_standard.scalar.endings import Endings, Sides, can_end
from rdeframe_standard.scalar.probe import Probe
from rdeframe_standard.scalar.refinement import Refinement, Solution

_SUPERCONVERGENCE = 1.8  # Tuning: the error at an element's ends is about the square of that inside it.
_OVERHEAD = 8  # Tuning: the fixed cost of a solve, in elements.
_RESOLVING_SOLVES = 4  # Tuning: what refining a mesh counts as.


class Escapes(NamedTuple):
    """The escapes that are counted: from these starts, and on these sides."""

    clock: EquationClock
    y: Floats
    endings: Endings
    sides: Sides


class Transform:
    """φ at the starts, for their distribution over the modes, on a mesh that is refined as |s| grows.

    Args:
        escapes: Those that count. For the others, τ is infinite.
        abscissa: The least real part of s that will be asked for.

    Attributes:
        work: What has been spent, in solves of one element with two modes.
    """

    def __init__(self, escapes: Escapes, abscissa: float) -> None:
        clock, y, endings, sides = self._escapes = escapes
        self._modes = modes = clock.modes(abscissa)
        states, wanted = y[:, None, None], partial(can_end, sides)
        self._grid = Refinement(
            modes.system, states, wanted, 1 / abscissa, limits=endings.limits, killing=modes.killing
        )
        self._weights, self.work = modes.weights, 0.0

    @property
    def can_escape(self) -> Flags:
        """Whether φ is not zero, for each start."""
        return self._grid.active[self._grid.cells] @ self._weights > 0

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

        def solver(s: complex) -> Callable[[Elements], Field]:
            values = self._escapes.clock.at_exits(self._modes, s)
            return lambda elements: elements.solve(0.0, 0.0, elements.mesh.on_sides(self._escapes.sides) * values)

        grid, solves, discounts = (
            self._grid,
            [solver(s) for s in points.tolist()],
            (points - self._modes.shift).tolist(),
        )
        if not points[0].imag:
            # φ can fall by many orders across an element, and its small end needs more than superconvergence.
            last = grid.resolve(solves[0], lambda found: found.field.roughness(floor), rtol, discount=discounts[0])
        if points[-1].imag:
            last = grid.resolve(solves[-1], roughness, rtol, discount=discounts[-1])
        first = last
        if len(points) > 1:
            first = grid.solution(Elements(last.elements.local, grid.active, discounts[0]), solves[0])
        local = grid.finer()
        probe = Probe(local, grid.starts)
        fields = (solve(Elements(local, grid.active, s)) for solve, s in zip(solves, discounts, strict=True))
        values = np.array([probe.read(field) @ self._weights for field in fields]).T
        self.work += self.cost * (len(points) + _RESOLVING_SOLVES)
        return values, np.maximum(self._difference(first, values[:, 0]), self._difference(last, values[:, -1]))

    def _difference(self, coarse: Solution, fine: Any) -> Floats:
        return 2 * np.abs(coarse.values @ self._weights - fine) + NOISE * np.abs(fine)
