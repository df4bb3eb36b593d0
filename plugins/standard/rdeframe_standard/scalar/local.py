"""The upwind discontinuous Galerkin equations of each element, given the values downstream of it.

With vᵢ = dξ/dt in mode i, the equation is vᵢTᵢ' + Σⱼ QᵢⱼTⱼ − σTᵢ = −sᵢ. For each basis function φ,

    ∫ φ (vᵢTᵢ' + Σⱼ QᵢⱼTⱼ − σTᵢ + sᵢ) dξ + |vᵢ(e)| φ(e) (Tᵢ⁺ − Tᵢ(e)) = 0,

where e is the end that mode i moves toward, and Tᵢ⁺ is the value beyond it (Lesaint and Raviart, "On a finite
element method for solving the neutron transport equation", 1974). The scheme stays accurate on elements that are
many mean free paths wide, and `averaging` keeps it well conditioned there.
"""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs, zgetrf, zgetrs

from rdeframe.checks import Flags, Floats, Indices
from rdeframe_standard.scalar import averaging
from rdeframe_standard.scalar.basis import Basis
from rdeframe_standard.scalar.mesh import Mesh

_ENTRIES_AT_ONCE = 2**19  # Tuning: bounds the memory. No more matrices than that are kept.
_ENDS = np.arange(2)


class LocalEquations:
    """The equations of all elements.

    Args:
        mesh: The elements.
        order: The number of basis functions in each.
        active: Where to solve, at [cell, mode]. Elsewhere the solution is zero.
        switching: Whether paths go on after a switch. If not, they end there.

    Attributes:
        active: The same at [element, mode].
        outward: 1 where the mode moves toward ξ = 1, and 0 where it moves toward the knot.
        losses: The rate at which paths end by a switch, or are killed.
        speeds: The largest |vᵢ|.
        stiffness: The most switches in a unit of ξ that elimination leaves. Rounding errors grow with it.
    """

    def __init__(self, mesh: Mesh, order: int, active: Flags, *, switching: bool = True) -> None:
        self.mesh, self.basis, self.switching = mesh, Basis.of(order), switching
        line = mesh.angles.line
        self.active = active = active[mesh.cells]
        count, modes = active.shape
        self.outward = ((line.signs[mesh.cells] < 0) == (mesh.halves[:, None] & 1)).astype(np.intp)
        jumps, identity = line.system.jump_rates, np.eye(modes)
        self.losses = ~(active & switching) @ jumps.T + mesh.angles.killing
        rates = np.where(active, mesh.angles.leaving_rates, 1.0)
        generators = jumps * (switching & active[:, :, None] & active[:, None]) - rates[:, :, None] * identity

        factors, forms = mesh.velocity_terms(self.basis.points), mesh.angles.forms[mesh.halves] * active[:, :, None]
        velocities = forms @ factors
        speeds = np.abs(velocities)
        self._fluxes = speeds[:, :, :2] * (self.outward[:, :, None] == _ENDS)
        self._velocity_terms = factors[:, :, 2:]
        # An element's matrix is a sum of Kronecker products: f₀, f₁, f₂, Q, the fluxes at the two ends, and σ.
        self._terms = terms = np.empty((count, 7, modes, modes))
        terms[:, :3], terms[:, 3] = forms.mT[:, :, None] * identity, generators
        terms[:, 4:6], terms[:, 6] = self._fluxes.mT[:, :, None] * identity, identity
        self._fast = np.zeros(count, dtype=bool)
        self._changes: Floats | None = None  # R and C of `averaging`.
        self.speeds: Floats = speeds.max(axis=2)
        ratios = rates * active / (self.speeds + 1e-300 * rates + 1e-308)
        self.stiffness = min(float(ratios.max()), averaging.FAST)
        if switching and self.stiffness == averaging.FAST:
            orders = averaging.elimination_orders(generators * active[:, :, None], velocities)
            self._fast, self._changes = orders[:, 0] >= 0, np.tile(identity, (2, count, 1, 1))
            rows, columns = self._changes
            for own in np.flatnonzero(self._fast).tolist():
                found = averaging.transformed(mesh.angles, int(mesh.halves[own]), active[own], orders[own])
                rows[own], columns[own], terms[own, :4] = found
            terms[:, 4:] = rows[:, None] @ terms[:, 4:] @ columns[:, None]
        self._step = max(_ENTRIES_AT_ONCE // (modes * order) ** 2, 1)
        self._kept: dict[complex, _Factors] = {}

    def solve(
        self, elements: Indices | slice, sources: Floats, beyond: Floats | None = None, discount: complex = 0.0
    ) -> Any:
        """The coefficients of T at [element, mode, a, column].

        `sources` is s at [element, mode, node, column], `beyond` is T⁺ at [mode, column] or None for 0,
        and `discount` is σ.
        """
        count, modes, order, columns = sources.shape
        loads = self.basis.tests @ (sources * self.active[elements, :, None, None])
        if beyond is not None:
            loads[:, :, :2] += self._fluxes[elements, :, :, None] * beyond[:, None]
        if self._changes is not None:
            loads = self._changes[0, elements] @ loads.reshape(count, modes, -1)
        loads = loads.reshape(count, modes * order, columns)
        if count == len(self.active) <= self._step:
            if discount not in self._kept:
                self._kept = {discount: self._factorised(elements, discount)}
            found = self._kept[discount].solve(loads)
        else:
            cuts = range(self._step, count, self._step)
            parts = zip(np.split(np.arange(len(self.active))[elements], cuts), np.split(loads, cuts), strict=True)
            found = np.concatenate([self._factorised(own, discount).solve(load) for own, load in parts])
        if self._changes is not None:
            found = self._changes[1, elements] @ found.reshape(count, modes, -1)
        return found.reshape(sources.shape)

    def _factorised(self, elements: Indices | slice, discount: complex) -> "_Factors":
        """The matrices have rows [i, a] and columns [j, b]."""
        terms, basis = self._terms[elements], self.basis
        count, _, modes, _ = terms.shape
        order, mass = len(basis.mass), basis.mass.ravel()
        shapes = np.zeros((count, 7, order * order), type(discount))
        shapes[:, :3], shapes[:, 3], shapes[:, 6] = (
            -self._velocity_terms[elements] @ basis.transport,
            -mass,
            discount * mass,
        )
        shapes[:, 4, 0] = shapes[:, 5, order + 1] = 1.0
        blocks = (terms.reshape(count, 7, -1).mT @ shapes).reshape(count, modes, modes, order, order)
        return _Factors(blocks.swapaxes(2, 3).reshape(count, modes * order, modes * order), self._fast[elements])


class _Factors:
    """LU factors of a stack of matrices, with their rows scaled. A singular one gives nan, which the result reports."""

    def __init__(self, matrices: Any, refine: Flags) -> None:
        self._scales = 1 / np.abs(matrices).max(axis=2, keepdims=True)
        matrices *= self._scales
        factorise, self._substitute = (zgetrf, zgetrs) if matrices.dtype.kind == "c" else (dgetrf, dgetrs)
        self._matrices, self._refine, self._factors = matrices, refine, [factorise(own)[:2] for own in matrices]

    def solve(self, loads: Floats) -> Any:
        loads = loads * self._scales
        found = np.array([self._substitute(*own, load)[0] for own, load in zip(self._factors, loads, strict=True)])
        # A step of iterative refinement makes the error small in each entry of the matrix, not only in norm.
        for own in self._refine.nonzero()[0].tolist():
            found[own] += self._substitute(*self._factors[own], loads[own] - self._matrices[own] @ found[own])[0]
        return found
