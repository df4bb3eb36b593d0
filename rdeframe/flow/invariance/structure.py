"""Arguments for "never" that need no steps.

The equation is Y' = A21 + A22 Y − Y A11 − Y A12 Y. It has no pole if A12 = 0, or from a state where Y' = 0. Nor has it
one if A22 = cI − A11ᵀ and A12, A21 and Y are all semidefinite with one sign: Y then lies between zero and the solution
of the linear equation without A12.
"""

import attrs
import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow import exact, lanes
from rdeframe.flow.outcome import Outcome
from rdeframe.flow.scalar import SCALAR, ScalarEquation
from rdeframe.flow.stacks import symmetrised
from rdeframe.systems.riccati import split_blocks

LINEAR = "the equation is linear: A12 = 0"
AT_REST = "the start is an equilibrium"
REGULATOR = "the equation has the regulator structure, with semidefinite weights"

# Rounding model: structure is recognised to within these tolerances, so the regulator argument is a proof for data
# that are within rounding of those given.
_PRODUCT_ROUNDING = 4 * EPS  # Times the order: of a product such as BR⁻¹Bᵀ, and of an eigenvalue of it.
_SUM_ROUNDING = 2 * EPS  # Of A22 + A11ᵀ, relative to its terms.
_MAX_CORRELATION = 2  # Guard against overflow. A semidefinite matrix has |aᵢⱼ| ≤ √(aᵢᵢaⱼⱼ), so anything above 1 serves.
_MARGIN = 2.0**-30  # Tuning: relative, by which a comparison state is lowered so that rounding leaves it below.
_LARGEST_EXACT_REST = 64  # Tuning: the order up to which rational arithmetic is cheap enough to confirm an equilibrium.


def is_symmetric(stack: Floats) -> Flags:
    """Whether each matrix is symmetric to within the rounding of a product such as BR⁻¹Bᵀ."""
    diagonal = np.sqrt(np.abs(np.diagonal(stack, axis1=-2, axis2=-1)))
    scale = np.maximum(diagonal[..., None] * diagonal[..., None, :], np.abs(stack))
    return (np.abs(stack - stack.mT) <= _PRODUCT_ROUNDING * stack.shape[-1] * scale).all(axis=(-2, -1))


def is_semidefinite(stack: Floats) -> Flags:
    """Whether each matrix is symmetric positive semidefinite, to within rounding of its entries."""
    diagonal = np.diagonal(stack, axis1=-2, axis2=-1)
    # A unit diagonal makes the test blind to units: diag(1, −1e-30) is indefinite.
    root = np.sqrt(np.abs(diagonal))
    scale = root[..., None] * root[..., None, :]
    bounded = (np.abs(stack) <= _MAX_CORRELATION * scale).all(axis=(-2, -1))
    unit = np.divide(stack, scale, out=np.zeros_like(stack), where=(scale > 0) & bounded[..., None, None])
    lowest = np.linalg.eigvalsh(unit)[..., 0]
    return bounded & is_symmetric(stack) & (lowest >= -_PRODUCT_ROUNDING * stack.shape[-1])


def keeps_symmetry(matrix: Floats, k: int) -> bool:
    """Whether A12 and A21 are symmetric and A22 = cI − A11ᵀ, so that a symmetric Y stays so."""
    if len(matrix) != 2 * k:
        return False
    a11, a12, a21, a22 = split_blocks(matrix, k)
    total, size = a22 + a11.T, np.abs(a22) + np.abs(a11.T)
    shift = np.eye(k) * total[0, 0]
    adjoint = np.abs(total - shift) <= _SUM_ROUNDING * (size + np.eye(k) * size[0, 0])
    return bool(adjoint.all() and is_symmetric(a12) and is_symmetric(a21))


@attrs.frozen(eq=False)
class Structure:
    """What a system's matrix rules out, in the user's own units.

    Attributes:
        linear: Whether A12 = 0.
        symmetric: Whether a symmetric Y stays so.
        regulator_signs: The signs σ for which σY stays semidefinite for all time once it is.
    """

    matrix: Floats
    k: int
    linear: bool
    symmetric: bool
    regulator_signs: tuple[int, ...]

    @classmethod
    def of(cls, matrix: Floats, k: int) -> "Structure":
        _, a12, a21, _ = split_blocks(matrix, k)
        candidates = (1, -1) if keeps_symmetry(matrix, k) else ()
        signs = tuple(s for s in candidates if is_semidefinite(s * a12) and is_semidefinite(s * a21))
        return cls(matrix, k, not a12.any(), bool(candidates), signs)

    @property
    def may_decide(self) -> bool:
        """Whether `record_never` could mark any state."""
        return self.linear or bool(self.regulator_signs) or len(self.matrix) == 2

    def record_never(self, states: Floats, outcome: Outcome) -> None:
        """Mark the states that the matrix's structure covers."""
        if self.linear:
            outcome.never(np.arange(len(states)), LINEAR)
            return
        if len(self.matrix) == 2:
            outcome.never(np.isinf(ScalarEquation.of(self.matrix).escape_times(states[:, 0, 0])), SCALAR)
            return
        for sign in self.regulator_signs:
            outcome.never(is_semidefinite(sign * states), REGULATOR)

    def is_lagrangian(self, frame: Floats) -> bool:
        """Whether the orbit of a frame [U; V] is symmetric."""
        return self.symmetric and bool(is_symmetric(frame[: self.k].T @ frame[self.k :]))

    def regulator_sign(self, frame: Floats) -> int | None:
        """The sign with which the orbit of a frame [U; V] is semidefinite, wherever U is regular."""
        signs = (sign for sign in self.regulator_signs if is_semidefinite(sign * frame[: self.k].T @ frame[self.k :]))
        return next(signs, None)

    def comparison_state(self, frame: Floats, height: float) -> Floats | None:
        """A finite state whose first pole comes no later than that of a frame [U; V], if one is known.

        With σA12 semidefinite, σY can only escape downward, and symmetric solutions keep their order. So any state
        below σY serves, however infinite that is. This one has about `height` in place of infinity.
        """
        top, bottom, a12 = frame[: self.k], frame[self.k :], self.matrix[: self.k, self.k :]
        sign = np.sign(a12.trace())
        if not (self.is_lagrangian(frame) and sign and is_semidefinite(sign * a12)):
            return None
        inverse = np.linalg.pinv(top)
        onto_finite = top @ inverse
        finite = sign * onto_finite @ bottom @ inverse
        margin = _MARGIN * (np.abs(finite).max() + height) * np.eye(self.k)
        lower = symmetrised(finite + height * (np.eye(self.k) - onto_finite)) - margin
        gap = symmetrised(sign * top.T @ bottom - top.T @ lower @ top)
        return sign * lower if is_semidefinite(gap) else None

    def nearly_regulates(self, state: Floats) -> bool:
        """Whether the regulator argument would hold but for errors of the size of rounding in the largest entry."""
        shift = _PRODUCT_ROUNDING * self.k * np.abs(state).max()
        return any(is_semidefinite(sign * state + shift * np.eye(self.k)) for sign in self.regulator_signs)

    @np.errstate(all="ignore")
    def at_rest(self, states: Floats) -> Flags:
        """Whether dY/dt is exactly zero at each state."""
        k, order = self.k, len(self.matrix)
        frames = lanes.frame_lanes(states)
        sizes = np.abs(frames)
        moved = (self.matrix @ frames.reshape(order, -1)).reshape(frames.shape)
        bound = (np.abs(self.matrix) @ sizes.reshape(order, -1)).reshape(frames.shape)
        speed = np.abs(moved[k:] - lanes.product(frames[k:], moved[:k]))
        noise = bound[k:] + lanes.product(sizes[k:], bound[:k])
        # Only a filter: rational arithmetic decides for the states whose speed is within rounding of zero.
        rests = (speed <= order * EPS * noise).all(axis=(0, 1))
        if rests.any():
            suspects, inverse = np.unique(states[rests], axis=0, return_inverse=True)
            rests[rests] = np.array([self._exactly_at_rest(state) for state in suspects])[inverse.ravel()]
        return rests

    def _exactly_at_rest(self, state: Floats) -> bool:
        if not state.any():
            return not self.matrix[self.k :, : self.k].any()
        return len(self.matrix) <= _LARGEST_EXACT_REST and not exact.recentred(self.matrix, state)[2].any()
