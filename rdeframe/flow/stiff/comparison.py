"""Safe steps that do not shrink with stiffness, from comparison equations that dominate the true one.

Around a state Y, the change Z = Y(t) − Y obeys

    Z' = F + NZ − ZM − Z A12 Z,    F = dY/dt,    M = A11 + A12 Y,    N = A22 − Y A12.

Z and F are (d−k)×k, M is k×k and N is (d−k)×(d−k), all in stacks of n. While a bound on Z stays finite there is
no pole. The bound on ‖Z‖ uses logarithmic norms (Söderlind, "The logarithmic norm. History and modern theory",
2006).

Let a be ‖F‖ plus its rounding, b the sum of the logarithmic norms of N and −M, and c = ‖A12‖. Then r = ‖Z‖ obeys r' ≤ a
+ br + cr² from zero, and any step short of that equation's pole is safe. If b < 0 < b² − 4ac, then r' < 0 at r = −b/2c,
so a state whose error is less than that never escapes.

For single entries, let S and T nearly diagonalise N and M, with Ñ and M̃ left off the diagonals nᵢ and mⱼ. With λᵢⱼ =
nᵢ − mⱼ, F̃ = S⁻¹FT and C = T⁻¹A12·S, variation of constants gives |S⁻¹ZT| ≤ B on [0, h] if, entry by entry,

    φ|F̃| + g(|δF̃| + |Ñ|B + B|M̃| + B|C|B) ≤ B,    g = ∫ exp(t Re λ) dt,    φ = min(g, (1 + exp(h·max(Re λ, 0)))/|λ|).

δF̃ is the rounding of F̃. A damped rotation's decay does not help φ, because its first overshoot comes before that. A
fixed-point iteration with inflation searches for B. If every Re λ < 0, then h = ∞ has g = −1/Re λ and φ = 2/|λ|, and a
box that also holds the state's error shows that it never escapes.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow.lanes import stack_inverse
from rdeframe.flow.stacks import identity
from rdeframe.systems.riccati import split_blocks

TRAPPED = "enters a neighbourhood that the flow never leaves"

_EIGEN_ROUNDING = 4 * EPS  # Rounding model: of a symmetric eigenvalue or a similarity, relative to the terms' sizes.
_BLOW_UP_FRACTION = 0.85  # Proof needs less than 1: a step's share of the bound's blow-up time. The value is tuning.
_MIN_DISCRIMINANT = 0.1  # Proof needs more than 0, relative to b², for a trap. The value is a margin for rounding.
# Heuristic: a step may magnify errors by e⁶ at most. On an unstable equilibrium the bound allows any step, which
# would magnify the step's own rounding unseen.
_MAX_GROWTH_EXPONENT = 6

# Tuning, all of these: they only search for a box and a basis, and the box is then checked in that basis.
_TRIAL_FACTORS = np.array([8.0, 3.0, 1.5, 1.0, 0.7, 0.4, 0.15, 0.03])  # Trial steps, over the previous one.
_BOX_ITERATIONS = 7  # Of the fixed-point iteration. More would allow slightly longer steps.
_BOX_INFLATION = 1.15  # The iterates rise toward the fixed point, so only an inflated one can map into itself.
_BOX_FLOOR = 1e-9  # Relative to the largest entry, so that no side of the box starts with zero width.
_SPLITTING = 0.004  # The perturbation that splits Jordan blocks, times the step: small enough not to shorten it.

_TINY = 1e-300  # Guard against division by zero.


class Local(NamedTuple):
    """The coefficients M, N, F and A12 of the equation for Z, around each state of a stack."""

    m: Floats
    n: Floats
    f: Floats
    a12: Floats

    @classmethod
    def around(cls, matrix: Floats, states: Floats) -> "Local":
        a11, a12, a21, a22 = split_blocks(matrix, states.shape[-1])
        m = a11 + a12 @ states
        return cls(m, a22 - states @ a12, a21 + a22 @ states - states @ m, a12)

    def growth(self) -> Floats:
        """The sum of the logarithmic norms of N and −M, rounded up."""
        top, bottom = (np.linalg.eigvalsh(part + part.mT) / 2 for part in (self.n, self.m))
        rounding = _EIGEN_ROUNDING * (np.abs(top).max(axis=1) + np.abs(bottom).max(axis=1) + 1)
        return top[:, -1] - bottom[:, 0] + rounding


def spectral_norms(stack: Floats) -> Floats:
    """The largest singular value of each matrix."""
    largest = np.abs(stack).max(axis=(-2, -1)) + _TINY
    unit = stack / largest[..., None, None]
    gram = unit.mT @ unit if stack.shape[-1] <= stack.shape[-2] else unit @ unit.mT
    return largest * np.sqrt(np.abs(np.linalg.eigvalsh(gram)[..., -1]))


def norm_step(local: Local, c: float, noise: Floats, radius: Floats) -> tuple[Floats, Flags]:
    """A safe step from r' ≤ a + br + cr² for r = ‖Z‖, and whether r is bounded for ever from `radius`.

    Here a = ‖F‖ + ‖noise‖, b = `local.growth()` and c = ‖A12‖. `noise` bounds the error of each entry of F, and
    `radius` the norm of the state's error. If b < 0 and b² > 4ac, then r' < 0 at r = −b/2c, which r cannot pass.
    """
    a, b = spectral_norms(local.f) + np.linalg.norm(noise, axis=(1, 2)), local.growth()
    discriminant = b * b - 4 * a * c
    root = np.sqrt(np.abs(discriminant)) + _TINY
    with_complex_roots = 2 * np.arctan2(root, b) / root
    with_negative_roots = np.log1p(root * (b + root) / (2 * a * c)) / root
    blow_up = np.where(discriminant < 0, with_complex_roots, np.where(b > 0, with_negative_roots, np.inf))
    trapped = (b < 0) & (discriminant > _MIN_DISCRIMINANT * b * b) & (radius * c < -b / 2)
    return np.minimum(_BLOW_UP_FRACTION * blow_up, _MAX_GROWTH_EXPONENT / np.maximum(b, _TINY)), trapped


def modal_step(local: Local, previous: Floats, noise: Floats, error: Floats) -> tuple[Floats, Flags]:
    """The same from a bound on each entry of W = S⁻¹ZT, where S and T nearly diagonalise N and M.

    This one keeps fast and slow directions apart, and does not mind non-normal matrices. With the rates
    λᵢⱼ = Nᵢᵢ − Mⱼⱼ in those bases, variation of constants shows that |W| ≤ B over a step h if, entry by entry,

        forcing·response + gain·(forcing_error + |N_off|B + B|M_off| + B·coupling·B) ≤ B,

    where gain = ∫₀ʰ exp(t·Re λ) dt and response ≥ |exp(λt) − 1|/|λ| for all t ≤ h. `previous` is the previous
    step, and `error` bounds each entry of the state's error.
    """
    n_values, n_off, n_basis, n_inverse = _nearly_diagonal(local.n, previous)
    m_values, m_off, m_basis, m_inverse = _nearly_diagonal(local.m, previous)
    rates = n_values[:, :, None] - m_values[:, None, :]
    forcing = np.abs(n_inverse @ local.f @ m_basis)
    forcing_error = np.abs(n_inverse) @ noise @ np.abs(m_basis)
    coupling = np.abs(m_inverse @ local.a12 @ n_basis)

    def has_invariant_box(constant: Floats, gain: Floats) -> Flags:
        """Whether some B is found with constant + gain·(|N_off|B + B|M_off| + B·coupling·B) ≤ B."""
        image = constant = constant + _BOX_FLOOR * _largest(constant) * (gain / _largest(gain))
        for _ in range(_BOX_ITERATIONS):
            box = _BOX_INFLATION * image
            image = constant + gain * (n_off @ box + box @ m_off + box @ coupling @ box)
        return np.asarray(((image <= box) & np.isfinite(image)).all(axis=(-2, -1)))

    trials = _TRIAL_FACTORS[:, None] * previous
    exponents = rates.real * trials[:, :, None, None]
    gain = trials[:, :, None, None] * np.where(exponents == 0, 1.0, np.expm1(exponents) / exponents)
    response = response_bound(rates, exponents, gain)
    safe = has_invariant_box(forcing * response + forcing_error * gain, gain)
    steps = np.where(safe & (exponents.max(axis=(2, 3)) < _MAX_GROWTH_EXPONENT), trials, 0.0).max(axis=0)

    trapped = (rates.real < 0).all(axis=(1, 2))
    if trapped.any():  # For h = ∞ the gain is −1/Re λ, and the response is at most 2/|λ|.
        initial = np.abs(n_inverse) @ error @ np.abs(m_basis)
        constant = initial + 2 * forcing / np.abs(rates) - forcing_error / rates.real
        trapped &= has_invariant_box(constant, -1 / rates.real)
    return steps, trapped


def response_bound(rates: np.ndarray, exponents: Floats, gain: Floats) -> Floats:
    """A bound on |exp(λt) − 1|/|λ| for all t ≤ h, given the `exponents` h·Re λ and gain = ∫₀ʰ exp(t·Re λ) dt.

    Constant forcing of a fast rotation averages out. A damped one overshoots early, before it has decayed.
    """
    return np.fmin(gain, (1 + np.exp(np.maximum(exponents, 0))) / np.abs(rates))


def _largest(stack: Floats) -> Floats:
    return stack.max(axis=(-2, -1), keepdims=True)


def _nearly_diagonal(stack: Floats, previous: Floats) -> tuple[np.ndarray, Floats, np.ndarray, np.ndarray]:
    """The diagonal and the size of the rest in an approximate eigenbasis, the basis and its inverse.

    A perturbation that is small on the scale of the step splits any Jordan block, whose own eigenvectors
    would be useless. What it leaves off the diagonal is accounted for.
    """
    order = stack.shape[-1]
    basis = np.linalg.eig(stack + _perturbation(order) / previous[:, None, None])[1].astype(complex)
    inverse = stack_inverse(basis)
    similar = inverse @ stack @ basis
    rounding = _EIGEN_ROUNDING * np.abs(inverse) @ np.abs(stack) @ np.abs(basis)
    return np.diagonal(similar, axis1=1, axis2=2), np.abs(similar) * (1 - identity(order)) + rounding, basis, inverse


@cache
def _perturbation(order: int) -> Floats:
    return np.random.default_rng(order).normal(size=(order, order)) * (_SPLITTING / order)
