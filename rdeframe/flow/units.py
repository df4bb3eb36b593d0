"""Units of time and of Y in which a system is well scaled.

A becomes τ·D⁻¹(A − cI)D, with a norm between ½ and 1. The diagonal D balances it (Parlett and Reinsch, "Balancing a
matrix for calculation of eigenvalues and eigenvectors", 1969). Then t = τ·t̃ and Yᵢⱼ = Ỹᵢⱼ·Dₖ₊ᵢ/Dⱼ.
"""

import math

import attrs
import numpy as np
from scipy.linalg.lapack import dgebal

from rdeframe.checks import Floats
from rdeframe.errors import InputError

_LARGEST_FOR_SVD = 256  # Tuning: the order beyond which a looser bound on the norm is worth its lower cost.
# Guards on the range of doubles. Scaling by a power of two rounds nothing, so their values change no result.
_EXTREME_EXPONENT = 1000  # A binary exponent beyond ± this is near overflow or underflow.
_PRESCALE = 2.0**-8  # Leaves room for the sums that shifting and balancing form.
_SLOWEST = 1e260  # The longest unit of time: 2¹⁴⁰ of them, where the stiff integrator gives up, must not overflow.


def norm_bound(matrix: Floats) -> float:
    """The spectral norm or, where that would be slow, the smaller of √(‖A‖₁‖A‖∞) and ‖(AᵀA)²‖_F^¼, which bound it."""
    if len(matrix) <= _LARGEST_FOR_SVD:
        return float(np.linalg.svd(matrix, compute_uv=False)[0])
    size = np.abs(matrix)
    gram = matrix.T @ matrix
    by_sums = math.sqrt(size.sum(axis=0).max() * size.sum(axis=1).max())
    return min(by_sums, float(np.linalg.norm(gram @ gram)) ** 0.25)


def centred(matrix: Floats) -> Floats:
    """A − cI, which has the same Riccati equation, for one matrix or a stack. A median keeps small entries small."""
    return matrix - _median_diagonal(matrix)[..., None, None] * np.eye(matrix.shape[-1])


def _median_diagonal(matrix: Floats) -> Floats:
    order, diagonal = matrix.shape[-1], np.sort(matrix.diagonal(axis1=-2, axis2=-1))
    return diagonal[..., order // 2] / 2 + diagonal[..., (order - 1) // 2] / 2


def balancing(matrix: Floats) -> Floats:
    """Powers of two D for which D⁻¹AD has a small norm."""
    size = np.abs(matrix)
    if not (size.any(axis=0).all() and size.any(axis=1).all()):
        # LAPACK skips an empty row or column, so give it a typical rate to scale toward.
        cycles = float(np.abs(np.linalg.eigvals(size)).max())
        typical = cycles or (math.exp(np.log(size[size > 0]).mean()) if size.any() else 1.0)
        size = size + typical * np.eye(len(size))
    return dgebal(size, scale=1, permute=0)[3]


def symplectic(axes: Floats) -> Floats:
    """The nearest powers of two D = diag(P, σP⁻¹), which keep a symmetric equation symmetric."""
    first, second = np.split(np.log2(axes), 2)
    total = np.rint(np.mean(first + second))
    exponents = np.rint((first - second + total) / 2)
    return np.exp2(np.concatenate([exponents, total - exponents]))


def hamiltonian_part(stack: Floats) -> Floats:
    """The nearest matrices with A22 = −A11ᵀ and symmetric A12 and A21."""
    k = stack.shape[-1] // 2
    mirrored = np.empty_like(stack)
    mirrored[..., :k, :k], mirrored[..., :k, k:] = -stack[..., k:, k:].mT, stack[..., :k, k:].mT
    mirrored[..., k:, :k], mirrored[..., k:, k:] = stack[..., k:, :k].mT, -stack[..., :k, :k].mT
    return (stack + mirrored) / 2


@attrs.frozen(eq=False)
class Units:
    """A change of units by powers of two. Only the shift by cI rounds anything: the diagonal, in its last place.

    Attributes:
        matrix: The system's matrix in the new units, with a norm of at most 1.
        norm: A bound on that norm.
        time: The new unit of time, in the old units.
        axes: The new unit of each of the d coordinates.
        state: The new unit of each entry of Y.
        shift: c, in the old units.
    """

    matrix: Floats
    norm: float
    time: float
    axes: Floats
    state: Floats
    shift: float

    @classmethod
    def of(cls, matrix: Floats, k: int, *, symmetric: bool = False) -> "Units":
        """`symmetric` is for an equation that keeps Y so. Its matrix then comes out exactly Hamiltonian."""
        exponent = math.frexp(float(np.abs(matrix).max()))[1]
        # Only a matrix near overflow is scaled first: its small entries could underflow.
        coarse = _PRESCALE if exponent > _EXTREME_EXPONENT else 1.0
        shifted = centred(matrix * coarse)
        axes = symplectic(balancing(shifted)) if symmetric else balancing(shifted)
        balanced = shifted * (axes / axes[:, None])
        largest = 2.0 ** -max(math.frexp(float(np.abs(balanced).max()))[1], -_EXTREME_EXPONENT)
        balanced = hamiltonian_part(balanced * largest) if symmetric else balanced * largest
        norm, exponent = math.frexp(norm_bound(balanced) or 0.5)
        fine = 2.0**-exponent
        if coarse * largest * fine > _SLOWEST:
            raise InputError("The matrix is so small that its times would overflow. Use a longer unit of time.")
        state, shift = axes[k:, None] / axes[:k], float(_median_diagonal(matrix))
        return cls(balanced * fine, norm, coarse * largest * fine, axes, state, shift)
