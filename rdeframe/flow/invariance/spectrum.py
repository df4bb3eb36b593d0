"""What the eigenvalues of A tell: how fast errors grow, and which states settle for good."""

import attrs
import numpy as np
from numpy.typing import NDArray

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow import exact, lanes

CONVERGES = "converges to the dominant invariant subspace, inside the chart"
CIRCLES = "circles an invariant subspace at a distance that keeps it inside the chart"


@attrs.frozen(eq=False)
class Basin:
    """A test for states that stay near the dominant invariant subspace for ever.

    In A's eigenbasis T a frame is [I; K], and no entry of K grows. U = T11 + T12 K then stays regular if
    |T11⁻¹T12| |K| has a norm below one.

    Attributes:
        coordinates: T⁻¹, dominant rows first.
        coupling: T11⁻¹T12.
        gain: How much an error in the frame can move the coordinates.
        doubt: The relative error of the eigenvectors.
        monotone: Which of the other eigenvalues are real.
        reason: The argument's name.
    """

    coordinates: NDArray[np.inexact]
    coupling: NDArray[np.inexact]
    gain: float
    doubt: float
    monotone: Flags
    reason: str

    def holds(self, frames: Floats, error: Floats | float) -> Flags:
        """Test frames given as lanes, each known to within `error` in norm."""
        order, k, count = frames.shape
        size = np.sqrt(lanes.inner(frames, frames))
        blur = self.gain * (error + self.doubt * size)
        parts = (self.coordinates @ frames.reshape(order, -1)).reshape(order, k, count)
        pull = np.abs(self.coupling)
        if k == 1:
            # A real mode that has the dominant one's sign only helps.
            terms = self.coupling[0][:, None] * parts[1:, 0]
            helps = self.monotone[:, None] & (terms.real * parts[0, 0].real > 0)
            against = (np.abs(terms) * ~helps).sum(axis=0)
            return against + blur * (1 + pull.sum()) < np.abs(parts[0, 0])
        leading = lanes.inverse(parts[:k])
        offsets = np.abs(lanes.product(parts[k:], leading))
        tilt = blur * np.sqrt(lanes.inner(np.abs(leading), np.abs(leading)))
        load = (pull @ offsets.sum(axis=1)).max(axis=0)
        spread = 2 * k * tilt * (1 + np.sqrt(lanes.inner(offsets, offsets))) * (1 + pull.sum(axis=1).max())
        return (tilt < 0.5) & (load + spread < 1)


@attrs.frozen(eq=False)
class Spectrum:
    """Bounds ‖exp(At)‖ ≤ exp(abscissa·t) · min(condition, exp(excess·t)), and more.

    Attributes:
        abscissa: The largest real part of an eigenvalue.
        excess: How far the logarithmic norm exceeds it.
        condition: The condition number of the eigenvectors.
        frequency: The largest imaginary part.
        basin: The test for settling, if a dominant subspace lies inside the chart.
    """

    abscissa: float
    excess: float
    condition: float
    frequency: float
    basin: Basin | None

    @classmethod
    def of(cls, matrix: Floats, k: int, original: Floats) -> "Spectrum":
        """`original` is the user's matrix: only exact arithmetic on it can confirm a tie."""
        values, vectors = np.linalg.eig(matrix)
        singular = np.linalg.svd(vectors, compute_uv=False)
        condition = float(singular[0] / max(singular[-1], 1e-150))
        abscissa = float(values.real.max())
        excess = max(float(np.linalg.eigvalsh(matrix + matrix.T)[-1]) / 2 - abscissa, 0.0)
        basin = _basin(values, vectors, k, condition, original) if condition < 1e7 else None
        return cls(abscissa, excess, condition, float(values.imag.max()), basin)


def _basin(
    values: NDArray[np.inexact], vectors: NDArray[np.inexact], k: int, condition: float, original: Floats
) -> Basin | None:
    blur = 8 * len(values) * EPS * condition
    order = np.argsort(-values.real, kind="stable")
    gap, reason = float(values.real[order[k - 1]] - values.real[order[k]]), CONVERGES
    if gap <= 2 * blur:
        if np.ptp(values.real) > 2 * blur:
            return None
        # Simple eigenvalues that are their own mirror images lie exactly on one vertical line.
        gap, reason = float(np.diff(np.sort(values.imag)).min()), CIRCLES
        if gap <= 4 * blur or not exact.has_mirrored_spectrum(original):
            return None
        order = np.argsort(np.abs(values.imag), kind="stable")
        if values[order[:k]].imag.sum() != 0:
            return None
    values, vectors = values[order], vectors[:, order]
    leading = lanes.stack_inverse(vectors[None, :k, :k])[0]
    doubt = condition * blur / gap * (1 + float(np.linalg.norm(leading)))
    if not doubt < 1e-3:
        return None
    coordinates = np.linalg.inv(vectors)
    coupling = leading @ vectors[:k, k:]
    gain = float(np.linalg.norm(coordinates))
    return Basin(coordinates, coupling, gain, doubt, values[k:].imag == 0, reason)
