"""Where the true state can be, given the rounding errors so far: a matrix ball around the computed one.

Errors are (d−k)×k, P is (d−k)×(d−k) and Q is k×k, all in stacks of n. The operations below are proved in exact
arithmetic. The errors that are put into them are a model.

The set is {σ P^½ C Q^½ : ‖C‖ ≤ 1} with tr P = tr Q = 1, so norms are at most σ, and entries at most σ√(PᵢᵢQⱼⱼ).

From |E| ≤ B, with rᵢ = Σⱼ Bᵢⱼ and cⱼ = Σᵢ Bᵢⱼ/rᵢ, take Pᵢᵢ = rᵢ Σⱼ Bᵢⱼ/cⱼ and Qⱼⱼ = cⱼ². Each |Cᵢⱼ|² is then at most
the product of Bᵢⱼrᵢ/(Pᵢᵢcⱼ), whose rows sum to 1, and Bᵢⱼ/(rᵢcⱼ), whose columns do. So ‖C‖ ≤ 1 by Schur's test.

E₁ + E₂ is the row of the √σᵢ Pᵢ^½, times diag(C₁, C₂), times the column of the √σᵢ Qᵢ^½. So σ, σP and σQ add.

A step maps E to LE(I + GE)⁻¹R. If the loop gain θ = σ‖Q^½ G P^½‖ is below 1, then E(I + GE)⁻¹ lies in the same set with
σ/(1 − θ). And P ← LPLᵀ, Q ← RᵀQR loses nothing, where a bound on the norm would grow at every turn of an orbit.
"""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.flow.doubling import StepMap
from rdeframe.flow.stacks import identity
from rdeframe.systems.riccati import split_blocks

SLOPE_ROUNDING = 2 * EPS  # Rounding model: of dY/dt, relative to its terms. The worst case would grow with d.
_SMALLEST_ENTRY = 1e-150  # Guard: keeps row and column sums positive. It only widens the set.
_TINY = 1e-300  # Guard against 0/0. It only widens the set.


def slope_noise(matrix: Floats, states: Floats) -> Floats:
    """The change in dY/dt, entry by entry, that rounding of A and Y can cause."""
    a11, a12, a21, a22 = split_blocks(np.abs(matrix), states.shape[-1])
    size = np.abs(states)
    return SLOPE_ROUNDING * (a21 + a22 @ size + size @ (a11 + a12 @ size))


class Enclosure(NamedTuple):
    """The errors size · P^½ C Q^½ with ‖C‖ ≤ 1, for a stack of states. P and Q have unit trace.

    A step multiplies an error from the left and from the right, so it maps such a set onto another
    exactly. A bound on the norm alone would grow at every turn of an orbit.
    """

    size: Floats
    p: Floats
    q: Floats

    @classmethod
    def around(cls, bound: Floats) -> "Enclosure":
        """Enclose the errors that are at most `bound` entry by entry, by Schur's test.

        With the row sums rᵢ of B = `bound` and cⱼ = Σᵢ Bᵢⱼ/rᵢ, take P = diag(rᵢ Σⱼ Bᵢⱼ/cⱼ) and Q = diag(cⱼ²).
        """
        largest = bound.max(axis=(1, 2), keepdims=True) + _TINY
        bound = bound / largest + _SMALLEST_ENTRY
        rows = bound.sum(axis=2, keepdims=True)
        columns = (bound / rows).sum(axis=1, keepdims=True)
        p = rows * (bound / columns).sum(axis=2, keepdims=True) * identity(bound.shape[1])
        return _normalised(largest[:, 0, 0], p, columns**2 * identity(bound.shape[2]))

    def plus(self, other: "Enclosure") -> "Enclosure":
        """Enclose the sums of an error from each: sizes add, and P and Q are averaged with the sizes as weights."""
        size = self.size + other.size
        mine, theirs = (self.size / size)[:, None, None], (other.size / size)[:, None, None]
        return Enclosure(size, mine * self.p + theirs * other.p, mine * self.q + theirs * other.q)

    def loop_gain(self, step: StepMap) -> Floats:
        """size·‖Q^½ G P^½‖, which bounds the spectral radius of G·error. At one, the true state may meet a pole."""
        product = (step.feedback @ self.p) * (self.q @ step.feedback)
        return self.size * np.sqrt(np.abs(product.sum(axis=(1, 2))))

    def mapped(self, left: Floats, right: Floats, factor: Floats | float = 1.0) -> "Enclosure":
        """The errors factor·left·error·right."""
        return _normalised(self.size * factor, left @ self.p @ left.mT, right.mT @ self.q @ right)

    def entrywise(self) -> Floats:
        """A bound on each entry of the error."""
        rows, columns = (np.sqrt(np.abs(np.diagonal(part, axis1=1, axis2=2))) for part in (self.p, self.q))
        return self.size[:, None, None] * rows[:, :, None] * columns[:, None, :]


def _normalised(size: Floats, p: Floats, q: Floats) -> Enclosure:
    left, right = (np.abs(np.trace(part, axis1=1, axis2=2)) + _TINY for part in (p, q))
    size = size * np.sqrt(left) * np.sqrt(right) + _TINY
    return Enclosure(size, p / left[:, None, None], q / right[:, None, None])
