"""A test for states that stay near the dominant invariant subspace for ever.

Let T hold A's eigenvectors, the k dominant ones first, and let T⁻¹[I; Y] = [C₁; C₂]. The entries of K = C₂C₁⁻¹, of
shape (d−k)×k, move as exp((λₖ₊ᵢ − λⱼ)t), so none grows. U is regular where I + T11⁻¹T12·K is, and so for ever if

    ‖ |T11⁻¹T12| |K| ‖∞ < 1.

The error of the frame enters by a proved bound, and that of T by a first-order estimate.

With an error of norm δ in [C₁; C₂] and ξ = δ‖C₁⁻¹‖ < ½, K is off by at most 2ξ(1 + ‖K‖). T adds the eigenvalues' error,
times κ(1 + ‖T11⁻¹‖), over the spectral gap. For k = 1, real modes with the dominant one's sign are left out of the
test. If all real parts tie, |K| is constant and the same test serves. Rounding cannot show a tie, so rational
arithmetic must confirm that the spectrum is symmetric about a vertical line, with each eigenvalue its own mirror image.
"""

import attrs
import numpy as np
from numpy.typing import NDArray

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow import exact, lanes

CONVERGES = "converges to the dominant invariant subspace, inside the chart"
CIRCLES = "circles an invariant subspace at a distance that keeps it inside the chart"

# Rounding model: the eigensolver's backward error, over d. Times the condition of T it bounds an eigenvalue's error
# (Bauer and Fike, "Norms and exclusion theorems", 1960).
_BACKWARD_ERROR = 8 * EPS
_MAX_CONDITION = 1e7  # Tuning: spares the work where the eigenvectors' error would be too large in any case.
_MAX_EIGENVECTOR_ERROR = 1e-3  # Heuristic: up to here the first-order estimate of that error is trusted.
_MAX_LEADING_ERROR = 0.5  # Proof: with ‖δC₁‖‖C₁⁻¹‖ below this, the error at most doubles ‖C₁⁻¹‖.


@attrs.frozen(eq=False)
class Basin:
    """The states that the dominant invariant subspace keeps inside the chart.

    Attributes:
        coordinates: T⁻¹, dominant rows first: shape (d, d).
        coupling: T11⁻¹T12: shape (k, d−k).
        coordinates_norm: ‖T⁻¹‖, by which an error in the frame moves the coordinates.
        eigenvector_error: The relative error of T.
        monotone: Which of the other eigenvalues are real.
        reason: The argument's name.
    """

    coordinates: NDArray[np.inexact]
    coupling: NDArray[np.inexact]
    coordinates_norm: float
    eigenvector_error: float
    monotone: Flags
    reason: str

    @classmethod
    def of(
        cls, values: NDArray[np.inexact], vectors: NDArray[np.inexact], k: int, condition: float, original: Floats
    ) -> "Basin | None":
        """From A's eigenvalues, eigenvectors and their condition; None if no subspace is shown to dominate."""
        if not condition < _MAX_CONDITION:
            return None
        value_error = _BACKWARD_ERROR * len(values) * condition
        order = np.argsort(-values.real, kind="stable")
        gap, reason = float(values.real[order[k - 1]] - values.real[order[k]]), CONVERGES
        if gap <= 2 * value_error:  # Either eigenvalue may be off by its error.
            if np.ptp(values.real) > 2 * value_error:
                return None
            # An eigenvalue's mirror image is within twice the error of it. If no other is so near, it is its own
            # image, and all lie exactly on one vertical line.
            gap, reason = float(np.diff(np.sort(values.imag)).min()), CIRCLES
            if gap <= 4 * value_error or not exact.has_mirrored_spectrum(original):
                return None
            order = np.argsort(np.abs(values.imag), kind="stable")
            if values[order[:k]].imag.sum() != 0:  # A real subspace cannot split a conjugate pair.
                return None
        values, vectors = values[order], vectors[:, order]
        t11_inverse = lanes.stack_inverse(vectors[None, :k, :k])[0]
        vector_error = condition * value_error / gap * (1 + float(np.linalg.norm(t11_inverse)))
        if not vector_error < _MAX_EIGENVECTOR_ERROR:
            return None
        coordinates, coupling = np.linalg.inv(vectors), t11_inverse @ vectors[:k, k:]
        return cls(
            coordinates, coupling, float(np.linalg.norm(coordinates)), vector_error, values[k:].imag == 0, reason
        )

    def contains(self, frames: Floats, error: Floats | float) -> Flags:
        """Test frames given as lanes of shape (d, k, n), each known to within `error` in norm."""
        order, k, count = frames.shape
        size = np.sqrt(lanes.inner(frames, frames))
        c_error = self.coordinates_norm * (error + self.eigenvector_error * size)
        c = (self.coordinates @ frames.reshape(order, -1)).reshape(order, k, count)
        weights = np.abs(self.coupling)
        if k == 1:
            # U is a sum of modes, and a real one that has the dominant one's sign only helps.
            terms = self.coupling[0][:, None] * c[1:, 0]
            helps = self.monotone[:, None] & (terms.real * c[0, 0].real > 0)
            against = (np.abs(terms) * ~helps).sum(axis=0)
            return against + c_error * (1 + weights.sum()) < np.abs(c[0, 0])
        c1_inverse = lanes.inverse(c[:k])
        offsets = np.abs(lanes.product(c[k:], c1_inverse))  # |K|
        leading_error = c_error * np.sqrt(lanes.inner(np.abs(c1_inverse), np.abs(c1_inverse)))
        norm = (weights @ offsets.sum(axis=1)).max(axis=0)
        # ‖δK‖ ≤ 2·leading_error·(1 + ‖K‖), and the factor k covers the change to row sums.
        offset_error = 2 * k * leading_error * (1 + np.sqrt(lanes.inner(offsets, offsets)))
        return (leading_error < _MAX_LEADING_ERROR) & (norm + offset_error * (1 + weights.sum(axis=1).max()) < 1)
