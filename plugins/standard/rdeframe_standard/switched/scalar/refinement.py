"""Meshes that are refined until a solution is resolved on them."""

from collections.abc import Callable

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe_standard.switched.scalar.angles import Angles
from rdeframe_standard.switched.scalar.elements import Elements, Field
from rdeframe_standard.switched.scalar.mesh import Mesh
from rdeframe_standard.switched.scalar.probe import Probe

MAX_MODES = 16
LOW_ORDER, HIGH_ORDER = 14, 18
_MAX_ROUNDS = 60
_MAX_ELEMENTS = 4000
_MAX_ENTRIES = 5 * 10**7


def declines(system: rf.SwitchedSystem) -> str | None:
    """Why elements cannot serve this system."""
    if system.state_shape != (1, 1):
        return "the state is not a scalar"
    return f"there are more than {MAX_MODES} modes" if len(system.modes) > MAX_MODES else None


class Refinement:
    """A mesh for some starts. Solving on it at two orders and two depths shows the error."""

    def __init__(self, system: rf.SwitchedSystem, states: Floats) -> None:
        angles = Angles.of(system)
        self.line, self.place = angles.line, angles.locate(states[:, 0, 0])
        self.cells = self.place[0]
        self.mesh = Mesh.graded(angles, *self.place[1:])
        self.limit = min(_MAX_ELEMENTS, _MAX_ENTRIES // (HIGH_ORDER * len(system.modes)) ** 2)

    def resolve(
        self,
        alive: Flags,
        solve: Callable[[Elements], Field],
        tolerance: float,
        *,
        thorough: bool,
        switching: bool = True,
    ) -> tuple[Elements, Field]:
        """Split elements until the solution's last coefficients are negligible, and return it.

        A rare escape depends on chances that are too small to show in the solution. `thorough` resolves
        those too, at a cost that grows with the switching rate.
        """
        for _ in range(_MAX_ROUNDS):
            elements = Elements(self.mesh, LOW_ORDER, alive, switching=switching)
            field = solve(elements)
            roughness = field.roughness()
            if thorough:
                roughness = np.fmax(roughness, elements.local_roughness())
            elif roughness.max() > tolerance:
                roughness *= self.mesh.influence(*self.place[1:])
            rough = roughness > tolerance
            if not rough.any() or len(rough) + rough.sum() > self.limit:
                break
            self.mesh = self.mesh.split(rough)
        return elements, field

    def finer(self, alive: Flags, *, switching: bool = True) -> Elements:
        """The better of the two discretisations."""
        return Elements(self.mesh.deepened(), HIGH_ORDER, alive, switching=switching)

    def probe(self, elements: Elements) -> Probe:
        """For reading a discretisation's fields at the starts."""
        return Probe(elements.mesh, self.place, len(elements.basis.nodes))
