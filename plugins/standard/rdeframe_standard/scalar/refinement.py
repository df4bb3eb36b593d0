"""Meshes that are refined until a solution is resolved on them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.flow import PhaseLine
from rdeframe_standard.scalar.angles import Angles
from rdeframe_standard.scalar.elements import Elements, Field
from rdeframe_standard.scalar.local import LocalEquations
from rdeframe_standard.scalar.mesh import Mesh
from rdeframe_standard.scalar.probe import Probe, Starts

# All tuning: they bound the work.
MAX_MODES = 16
LOW_ORDER, HIGH_ORDER = 14, 18
_MAX_ROUNDS = 60
_PASSES = 6  # All the rounds together may have as many elements as this many of the largest meshes.
_MAX_ELEMENTS = 3000
_MAX_ENTRIES = 10**8  # Of all the elements' matrices together.


def declines(system: rf.SwitchedSystem, most_modes: int = MAX_MODES) -> str | None:
    """Why elements cannot serve this system."""
    if system.state_shape != (1, 1):
        return "the state is not a scalar"
    return f"there are more than {most_modes} modes" if len(system.modes) > most_modes else None


class Solution(NamedTuple):
    """A field, the discretisation that gave it, and its values at [start, mode]."""

    elements: Elements
    field: Field
    probe: Probe
    values: Floats


class Refinement:
    """A mesh for some starts. Solving on it at two orders and two depths shows the error.

    Args:
        system: The equation.
        states: The starts.
        wanted: Gives the cells and modes in which the solution is not known beforehand.
        horizon: The time for which paths are followed, roughly.
        limits: As for `Angles`.
        killing: Likewise.

    Attributes:
        active: Those of the wanted cells and modes that paths from the starts may reach.
    """

    def __init__(
        self,
        system: rf.SwitchedSystem,
        states: Floats,
        wanted: Callable[[PhaseLine], Flags],
        horizon: float = math.inf,
        *,
        limits: tuple[rf.Limit, ...] = (),
        killing: tuple[float, ...] = (),
    ) -> None:
        angles = Angles.of(system, limits, killing)
        cells, halves, distances = angles.locate(states[:, 0, 0])
        self.line, self.cells = angles.line, cells
        self.starts = Starts(cells, halves, distances, np.log(np.maximum(distances, 5e-324)))
        self.nearest, self.active = np.full(len(angles.widths), np.inf), wanted(self.line)
        inside: Flags | slice = slice(None)
        if self.line.points:
            occupied = np.bincount(cells, minlength=len(self.active)) > 0
            self.active, inside = self.active & _within_reach(self.line, occupied)[:, None], cells & 1 == 0
        np.minimum.at(self.nearest, halves[inside], self.starts.logs[inside])
        self.mesh = Mesh.graded(angles, self.nearest, np.asarray(self.active.any(axis=1)), horizon)
        self.limit = min(_MAX_ELEMENTS, _MAX_ENTRIES // (HIGH_ORDER * len(system.modes)) ** 2)

    def resolve(
        self,
        solve: Callable[[Elements], Field],
        roughness: Callable[[Solution], Floats],
        tolerance: float,
        *,
        discount: complex = 0.0,
        switching: bool = True,
    ) -> Solution:
        """Split elements until the solution's `roughness` on each is below the tolerance, and return it."""
        parent, budget = None, _PASSES * self.limit
        for _ in range(_MAX_ROUNDS):
            local = LocalEquations(self.mesh, LOW_ORDER, self.active, switching=switching)
            found = self.solution(Elements(local, self.active, discount, parent), solve)
            excess = roughness(found) / tolerance
            if not (excess > 1).any():
                break
            excess *= self.mesh.influence(self.nearest) * self.mesh.can_split
            # An unresolved layer disturbs the elements around it, so the worst go first.
            rough = excess > max(1.0, 1e-4 * min(np.nanmax(excess), 1 / tolerance))
            budget -= len(rough)
            if not rough.any() or len(rough) + rough.sum() > min(self.limit, budget):
                break
            self.mesh, parent = self.mesh.split(rough), (found.elements, rough)
        return found

    def finer(self, *, switching: bool = True) -> LocalEquations:
        """The better of the two discretisations."""
        return LocalEquations(self.mesh.deepened(), HIGH_ORDER, self.active, switching=switching)

    def solution(self, elements: Elements, solve: Callable[[Elements], Field]) -> Solution:
        """Solve on these elements, and read the starts."""
        field, probe = solve(elements), Probe(elements.local, self.starts)
        return Solution(elements, field, probe, probe.read(field))


def _within_reach(line: PhaseLine, cells: Flags) -> Flags:
    """The cells to which some modes, one after another, lead from these."""
    for sign in (1, -1):
        view, signs, exits = cells[::sign], sign * line.signs[::sign], line.exits[::sign]
        for cell in np.flatnonzero(((signs[:-1] > 0) & (signs[1:] > 0) & ~exits[:-1]).any(axis=1)).tolist():
            view[cell + 1] |= view[cell]
    return cells
