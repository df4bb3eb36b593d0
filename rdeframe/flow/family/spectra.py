"""`Spectrum` and `Basin` for a matrix in each lane. Their modules state the inequalities.

Cheap upper bounds stand for the norms that would need a factorisation of their own.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import lanes
from rdeframe.flow.integrators import _OSCILLATION_RATIO
from rdeframe.flow.invariance import basin


def norm_bounds(matrices: Floats) -> Floats:
    """‖(AᵀA)²‖_F^¼, which bounds each lane's spectral norm."""
    gram = lanes.product(matrices.swapaxes(0, 1), matrices)
    return np.sqrt(np.sqrt(lanes.norm(lanes.product(gram, gram))))


class Basins(NamedTuple):
    """`Basin`'s fields, with lanes on their last axes. Where no subspace dominates, `eigenvector_error` is nan."""

    coordinates: NDArray[Any]
    coupling: NDArray[Any]
    coordinates_norm: Floats
    eigenvector_error: Floats
    monotone: Flags

    @property
    def reason(self) -> str:
        return basin.CONVERGES

    def taken(self, active: Indices) -> "Basins":
        return Basins._make(field.take(active, -1) for field in self)

    def contains(self, frames: Floats, error: Floats) -> Flags:
        """Test each lane's frame, which is known to within `error` in norm."""
        k, weights = frames.shape[1], np.abs(self.coupling)
        c_error = self.coordinates_norm * (error + self.eigenvector_error * lanes.norm(frames))
        c, weight = lanes.product(self.coordinates, frames), 1 + weights.sum(axis=1).max(axis=0)
        if k == 1:
            terms = self.coupling[0] * c[1:, 0]
            helps = self.monotone & (terms.real * c[0, 0].real > 0)
            return (np.abs(terms) * ~helps).sum(axis=0) + c_error * weight < np.abs(c[0, 0])
        c1_inverse = lanes.inverse(c[:k])
        offsets = np.abs(lanes.product(c[k:], c1_inverse))
        leading_error = c_error * lanes.norm(np.abs(c1_inverse))
        norm = (weights * offsets.sum(axis=1)).sum(axis=1).max(axis=0)
        offset_error = 2 * k * leading_error * (1 + lanes.norm(offsets))
        return (leading_error < basin._MAX_LEADING_ERROR) & (norm + offset_error * weight < 1)


class Spectra(NamedTuple):
    """‖exp(At)‖ ≤ exp(abscissa·t) · min(condition, exp(excess·t)) in each lane.

    A lane `spirals` if rotation and not stiffness sets its steps, and its eigenvalues lie on no one vertical line.
    """

    abscissa: Floats
    excess: Floats
    condition: Floats
    spirals: Flags
    basin: Basins | None

    @classmethod
    def rough(cls, matrices: Floats) -> "Spectra":
        """Without eigenvalues: by a bound on the logarithmic norm alone."""
        growth = norm_bounds(matrices + matrices.swapaxes(0, 1)) / 2
        return cls(growth, np.zeros_like(growth), np.ones_like(growth), np.zeros(len(growth), np.bool_), None)

    @classmethod
    def of(cls, matrices: Floats, k: int) -> "Spectra":
        """From each lane's eigenvalues and eigenvectors, in balanced units."""
        values, vectors = np.linalg.eig(lanes.to_stack(matrices))
        order = np.argsort(-values.real, kind="stable")
        values, vectors = np.take_along_axis(values, order, 1).T, np.take_along_axis(vectors, order[:, None], 2)
        vectors = lanes.to_lanes(vectors)
        coordinates, t11_inverse = lanes.inverse(vectors), lanes.inverse(vectors[:k, :k])
        coordinates_norm = lanes.norm(np.abs(coordinates))
        condition = np.fmin(np.sqrt(len(values)) * coordinates_norm, np.inf)  # Eigenvectors have length 1.
        value_error, gap = basin._BACKWARD_ERROR * len(values) * condition, values[k - 1].real - values[k].real
        vector_error = condition * value_error / gap * (1 + lanes.norm(np.abs(t11_inverse)))
        dominates = (gap > 2 * value_error) & (vector_error < basin._MAX_EIGENVECTOR_ERROR)
        coupling, vector_error = lanes.product(t11_inverse, vectors[:k, k:]), np.where(dominates, vector_error, np.nan)
        basins = Basins(coordinates, coupling, coordinates_norm, vector_error, values[k:].imag == 0)
        abscissa = values[0].real
        spirals = (values.imag.max(axis=0) > 1 / _OSCILLATION_RATIO) & (abscissa - values[-1].real > 2 * value_error)
        return cls(abscissa, np.maximum(cls.rough(matrices).abscissa - abscissa, 0.0), condition, spirals, basins)

    def taken(self, active: Indices) -> "Spectra":
        basins = self.basin and self.basin.taken(active)
        return Spectra(self.abscissa[active], self.excess[active], self.condition[active], self.spirals[active], basins)
