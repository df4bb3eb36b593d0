"""Jumps of the state at a switch: [U; V] becomes M [U; V], so Y becomes (M21 + M22 Y)(M11 + M12 Y)⁻¹.

A filter's step Y ↦ H + F Y (I + G Y)⁻¹ Fᵀ is the jump with M = [[F⁻ᵀ, F⁻ᵀG], [H F⁻ᵀ, F + H F⁻ᵀG]]. In that form it
keeps a covariance semidefinite to the last digit, and needs no inverse of F. So it is looked for in every M.
"""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import EPS, Floats, brief, real_array, whole_number
from rdeframe.errors import InputError
from rdeframe.systems.riccati import split_blocks, split_index, square_matrix

_ROUNDING = 4 * EPS  # Rounding model: times the order, of a product of matrices, relative to its terms.

Pair = tuple[int, int]


class FilterStep(NamedTuple):
    """F, G and H."""

    transition: Floats
    information: Floats
    noise: Floats


@attrs.frozen(eq=False, repr=False)
class Jump:
    """What a switch does to the state. Make one with `of_matrix` or `of_filter`, or give `jumps=` the bare matrix.

    Attributes:
        matrix: M, with shape (d, d). It is None for a filter's step whose F is singular.
        k: The number of columns of Y.
        step: The `transition` F, the `information` G and the `noise` H, if it is a filter's step; else None.
        signs: The σ for which σG and σH are semidefinite, so that σY stays so.

    Examples:
        >>> fix = rf.Jump.of_matrix([[1, 1], [0, 1]])  # A measurement: y ← y / (1 + y)
        >>> fix([[3.0]]).tolist()
        [[0.75]]
    """

    matrix: Floats | None
    k: int
    step: FilterStep | None = None
    signs: tuple[int, ...] = ()

    @classmethod
    def of_matrix(cls, matrix: ArrayLike, k: int = 1, *, name: str = "A jump's matrix") -> Self:
        """[U; V] becomes `matrix` @ [U; V]. Errors call the matrix by its `name`."""
        given = square_matrix(matrix, name)
        k = split_index(k, len(given))
        if not _is_regular(given):
            raise InputError(
                f"{name} is singular, so it maps some states to none. If it is a filter's step with a singular "
                "transition, pass rf.Jump.of_filter(F, G, H), or use models.sampled_filter."
            )
        return cls(given, k, *_as_filter(given, k))

    @classmethod
    def of_filter(cls, transition: ArrayLike, information: ArrayLike, noise: ArrayLike) -> Self:
        """Y becomes H + F Y (I + G Y)⁻¹ Fᵀ: a measurement with G = CᵀV⁻¹C, and then a prediction.

        Args:
            transition: F, which may be singular.
            information: G, symmetric and semidefinite.
            noise: H, symmetric and semidefinite.
        """
        given = zip((transition, information, noise), FilterStep._fields, strict=True)
        f, g, h = parts = [np.atleast_2d(real_array(*each)) for each in given]
        for name, part in zip(FilterStep._fields, parts, strict=True):
            if part.shape != (len(f), len(f)):
                raise InputError(f"{name} must have shape {(len(f), len(f))}, got {part.shape}. Give square matrices.")
            if part is not f and 1 not in _signs(part, 0 * part):
                raise InputError(f"{name} must be symmetric and positive semidefinite, as a covariance is.")
        step, matrix = FilterStep(f, (g + g.T) / 2, (h + h.T) / 2), None
        if _is_regular(f):
            top = np.linalg.solve(f.T, np.hstack([np.eye(len(f)), g]))
            matrix = np.vstack([top, h @ top + np.hstack([0 * f, f])])
        return cls(matrix, len(f), step, (1,) if g.any() or h.any() else (1, -1))

    def __repr__(self) -> str:
        return f"<Jump of states with shape {self.state_shape}>"

    @property
    def state_shape(self) -> tuple[int, int]:
        """The shape (d−k, k) of Y."""
        return len(self.blocks[3]), self.k

    @property
    def blocks(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Those of M; or Fᵀ, G, H and F, which have the same units."""
        if self.step:
            return self.step.transition.T, self.step.information, self.step.noise, self.step.transition
        assert self.matrix is not None
        return split_blocks(self.matrix, self.k)

    def __call__(self, states: ArrayLike) -> Floats:
        """States of shape (..., d−k, k) after the jump, with nan where U turns singular."""
        return self.landing(np.asarray(states, dtype=float))[0]

    def pivots(self, states: Floats) -> tuple[Floats, Floats]:
        """U after the jump from [I; Y], up to a constant factor, and the sizes of its terms."""
        first, coupling = np.eye(self.k) if self.step else self.blocks[0], self.blocks[1]
        return first + coupling @ states, np.abs(first) + np.abs(coupling) @ np.abs(states)

    @np.errstate(all="ignore")
    def landing(self, states: Floats) -> tuple[Floats, Floats]:
        """The states after the jump, and by how much det U magnifies a relative error in its terms."""
        right, _, constant, left = self.blocks
        pivots, terms = self.pivots(states)
        inverses = _inverses(pivots)
        sensitivity = np.einsum("...ij,...ji->...", np.abs(inverses), terms)
        if not self.step:
            return (constant + left @ states) @ inverses, sensitivity
        after = constant + left @ (states @ inverses) @ right
        is_symmetric = (states == states.mT).all(axis=(-2, -1), keepdims=True)
        return np.where(is_symmetric, after / 2 + after.mT / 2, after), sensitivity

    @np.errstate(all="ignore")
    def terms(self, states: Floats) -> Floats:
        """How large the terms of each entry after the jump are, which its rounding is in proportion to."""
        (right, _, constant, left), (pivots, terms) = map(np.abs, self.blocks), self.pivots(states)
        spread = np.abs(inverses := _inverses(pivots)) @ terms @ np.abs(inverses)
        if self.step:
            return constant + left @ np.abs(states) @ spread @ right
        return (constant + left @ np.abs(states)) @ spread


def is_table(value: Any) -> bool:
    """Whether a value is meant as jumps. A subclass may use that name for other ends."""
    return isinstance(value, Mapping) and all(isinstance(pair, tuple) for pair in value)


def given_jumps(value: Any) -> Any:
    if value is None or (is_table(value) and all(len(pair) == 2 for pair in value)):
        return copy.deepcopy(value if value is None else dict(value))
    raise InputError(f"jumps must map pairs of modes to matrices, got {brief(value)}. Pass {{(0, 1): M}}.")


def checked_jumps(given: Mapping[Pair, Any], count: int, state_shape: tuple[int, int]) -> dict[Pair, Jump]:
    """Pairs that share a matrix share its `Jump`."""
    found, made, order = {}, dict[int, Jump](), sum(state_shape)
    for pair, value in given.items():
        i, j = (whole_number(mode, f"Each mode in jumps[{pair}]", least=0, most=count - 1) for mode in pair)
        name = f"jumps[{i}, {j}]"
        if not isinstance(value, Jump) and id(value) not in made:
            if (shape := real_array(value, name).shape) != (order, order):
                raise InputError(
                    f"{name} must have shape {(order, order)}, as the modes' matrices have, got {shape}. "
                    "It acts on [U; V], not on Y."
                )
            made[id(value)] = Jump.of_matrix(value, state_shape[1], name=name)
        if (jump := made.get(id(value), value)).state_shape != state_shape:
            raise InputError(f"{name} is for states of shape {jump.state_shape}, but the modes have {state_shape}.")
        found[i, j] = jump
    return found


def _inverses(stack: Floats) -> Floats:
    if stack.shape[-1] == 1:
        return 1 / np.where(stack == 0, np.nan, stack)
    is_regular = np.isfinite(np.linalg.slogdet(stack)[1])[..., None, None]
    return np.where(is_regular, np.linalg.inv(np.where(is_regular, stack, np.eye(stack.shape[-1]))), np.nan)


@np.errstate(all="ignore")
def _is_regular(matrix: Floats) -> bool:
    """Whether the rounding of its entries cannot make the determinant vanish. The test is blind to units."""
    return bool(_ROUNDING * np.vdot(np.abs(_inverses(matrix)), np.abs(matrix).T) < 1)


@np.errstate(all="ignore")
def _as_filter(matrix: Floats, k: int) -> tuple[FilterStep | None, tuple[int, ...]]:
    """The step that M is to within the rounding of its entries, and its signs."""
    m11, m12, m21, m22 = split_blocks(matrix, k)
    if len(matrix) != 2 * k or not _is_regular(m11):
        return None, ()
    back = _inverses(m11)
    g, h, loop = back @ m12, m21 @ back, _ROUNDING * k * np.abs(back) @ np.abs(m11)
    g_noise, h_noise = loop @ np.abs(g), np.abs(m21) @ loop @ np.abs(back)
    f, f_noise = m22 - h @ m12, _ROUNDING * k * np.abs(m22) + np.abs(m21) @ g_noise + h_noise @ np.abs(m12)
    factor = np.vdot(f, back.T) / np.vdot(back, back)
    f_noise = f_noise + abs(factor) * (loop @ np.abs(back)).T
    f_noise += np.vdot(f_noise, np.abs(back.T)) / np.vdot(back, back) * np.abs(back.T)
    signs = tuple(sign for sign in _signs(g, g_noise) if sign in _signs(h, h_noise))
    if not (signs and factor > 0 and (np.abs(f - factor * back.T) <= f_noise).all()):
        return None, ()
    g, h = (np.where(np.abs(part) > noise, part, 0.0) for part, noise in ((g, g_noise), (h, h_noise)))
    return FilterStep(np.sqrt(factor) * back.T, (g + g.T) / 2, (h + h.T) / 2), signs


def _signs(matrix: Floats, noise: Floats) -> tuple[int, ...]:
    """Those with which it is symmetric and semidefinite, if each entry may be off by its noise and its rounding."""
    roots = np.sqrt(np.abs(matrix.diagonal()) + noise.diagonal()) + 1e-150
    scaled, slack = (part / roots / roots[:, None] for part in (matrix, noise + noise.T))
    slack = np.minimum(slack, 1.0) + _ROUNDING * len(matrix)
    if not ((np.abs(scaled - scaled.T) <= slack) & (np.abs(scaled) <= 2)).all():
        return ()
    return tuple(sign for sign in (1, -1) if np.linalg.eigvalsh(sign * scaled)[0] >= -np.linalg.norm(slack))
