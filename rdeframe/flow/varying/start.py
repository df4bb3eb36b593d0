"""Starts at or near infinity, where U is singular or nearly so."""

import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.flow.infinity import without_initial_zero
from rdeframe.flow.varying.grids import basis, combined, from_powers, nodes
from rdeframe.flow.varying.panels import Panels
from rdeframe.flow.varying.zeros import scaling

_ROUNDING = 8 * EPS  # Error model: times d, a singular value or an eigenvalue of a scaled matrix that counts as zero.
_DIVISION_GROWTH = 4.0  # Error model: of rounding, with each division by the time.
# Tuning.
NEAR_INFINITY = 1e-3  # The σ_min(U) of a balanced orthonormal frame below which a start gets special care.
_CHECKS = 64  # The degree of the grid on which a panel's blocks are checked.


def distance_from_infinity(frame: Floats, axes: Floats) -> float:
    """About 1/‖Y‖ in the units `axes`, but at most one; zero if U is singular."""
    k, balanced = frame.shape[1], frame / axes[:, None]
    if np.array_equal(frame[:k], np.eye(k)):
        return 1 / max(float(np.abs(balanced[k:] * axes[:k]).max()), 1.0)
    balanced = balanced / np.abs(balanced).max(axis=0)
    least = float(np.linalg.svd(np.linalg.qr(balanced)[0][:k], compute_uv=False)[-1])
    return least if least > _ROUNDING * len(frame) else 0.0


def without_first_pole(powers: Floats, error: Floats, order: int) -> tuple[Floats, Floats]:
    """For U in powers of s, singular at s = 0: the Chebyshev series of one with only its other zeros, and its error."""
    factors = scaling(powers)
    bound = float(np.linalg.norm(error * factors))
    tolerance = max(_ROUNDING * order, min(bound, 1e-10))
    scaled = powers * factors
    reduced = without_initial_zero(scaled, lambda u: u[0], _divided, tolerance, _DIVISION_GROWTH)
    # The columns were turned on the way, so the first is made to give det U the sign that it has at the end.
    reduced[:, :, 0] *= np.linalg.slogdet(reduced.sum(axis=0))[0] * np.linalg.slogdet(scaled.sum(axis=0))[0]
    return combined(from_powers(len(powers) - 1), reduced), np.full(error.shape, bound / len(error))


def _divided(powers: Floats) -> Floats:
    return np.concatenate([powers[1:], np.zeros_like(powers[:1])])


def is_semidefinite_start(frame: Floats) -> bool:
    """Whether UᵀV is symmetric and positive semidefinite, so that Y is, or is a limit of such."""
    k = frame.shape[1]
    if len(frame) != 2 * k:
        return False
    return _is_semidefinite(frame[:k].T @ frame[k:], _ROUNDING * np.abs(frame[:k]).T @ np.abs(frame[k:]))


def keeps_semidefinite(panels: Panels) -> bool:
    """Whether A22 = −A11ᵀ, and A12 and A21 are symmetric and positive semidefinite, within the error of the fit.

    Then (UᵀV)' = VᵀA12V + UᵀA21U never lowers UᵀV, so a semidefinite Y has no pole once it is finite (Reid,
    "Riccati Differential Equations", 1972).
    """
    k, terms = panels.axes.shape[1] // 2, panels.series.shape[1]
    values, errors = combined(basis(nodes(min(_CHECKS, 2 * terms)), terms), panels.series), panels.error[:, None]
    mismatch = np.abs(values[..., :k, :k] + values[..., k:, k:].mT)
    return bool(
        (mismatch <= errors[..., :k, :k] + errors[..., k:, k:].mT).all()
        and _is_semidefinite(values[..., :k, k:], errors[..., :k, k:])
        and _is_semidefinite(values[..., k:, :k], errors[..., k:, :k])
    )


def _is_semidefinite(matrices: Floats, errors: Floats) -> bool:
    """Each is scaled to a unit diagonal first, so that a small negative entry is not lost beside a large one."""
    if not (np.abs(matrices - matrices.mT) <= errors + errors.mT).all():
        return False
    roots = np.sqrt((np.abs(matrices) + errors).diagonal(axis1=-2, axis2=-1) + 1e-300)
    scales = roots[..., None] * roots[..., None, :]
    if not (np.abs(matrices) <= 2 * scales).all():
        return False
    slack = (errors / scales).sum(axis=-1).max(axis=-1) + _ROUNDING * matrices.shape[-1]
    return bool((np.linalg.eigvalsh(matrices / scales)[..., 0] >= -slack).all())
