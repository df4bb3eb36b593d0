"""What the eigenvalues of A tell: how fast errors grow, and which subspace dominates.

With A = TΛT⁻¹, ‖exp(At)‖ ≤ cond(T)·exp(t·max Re λ). With the logarithmic norm μ, the largest eigenvalue of
(A + Aᵀ)/2, ‖exp(At)‖ ≤ exp(μt). The computed values stand for the exact ones in both.
"""

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow.invariance.basin import Basin

_TINY = 1e-150  # Guard: a defective matrix gets a huge but finite condition number.


@attrs.frozen(eq=False)
class Spectrum:
    """Bounds ‖exp(At)‖ ≤ exp(abscissa·t) · min(condition, exp(excess·t)), and more.

    Attributes:
        abscissa: The largest real part of an eigenvalue.
        excess: How far the logarithmic norm exceeds it.
        condition: The condition number of the eigenvectors.
        frequency: The largest imaginary part.
        basin: The basin of the dominant subspace, if that lies inside the chart.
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
        condition = float(singular[0] / max(singular[-1], _TINY))
        abscissa = float(values.real.max())
        excess = max(float(np.linalg.eigvalsh(matrix + matrix.T)[-1]) / 2 - abscissa, 0.0)
        basin = Basin.of(values, vectors, k, condition, original)
        return cls(abscissa, excess, condition, float(values.imag.max()), basin)
