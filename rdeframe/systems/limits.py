"""Limits: levels of the state that count as an escape."""

from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import EPS, Flags, Floats, one_of, real_array, real_number, short_repr, whole_number
from rdeframe.errors import InputError

_KINDS = ("trace", "entry", "linear", "eigenvalue")
_EIGENVALUE_ROUNDING = 4 * EPS  # Rounding model: times the order, of an eigenvalue of a matrix with entries up to 1.


def _kind(value: Any) -> str:
    return one_of(value, "A limit's kind", choices=_KINDS)


def _level(value: Any) -> float:
    return real_number(value, "A limit's level")


def _index(value: Any) -> tuple[int, int] | None:
    if value is None:
        return None
    i, j = value
    return whole_number(i, "A limit's row i", least=0), whole_number(j, "A limit's column j", least=0)


def _weights(value: Any) -> tuple[Any, ...] | None:
    if value is None:
        return None
    weights = np.atleast_1d(real_array(value, "A limit's weights"))
    if weights.ndim > 2 or not weights.any():
        fault = f"have the shape {weights.shape}" if weights.ndim > 2 else "are all zero"
        raise InputError(f"A limit's weights {fault}. Give one weight for each entry of Y, and some that are not zero.")
    return tuple(map(tuple, weights.tolist()) if weights.ndim == 2 else weights.tolist())


@attrs.frozen(repr=False)
class Limit:
    """A level of the state. Reaching it, from the side on which the start lies, counts as an escape.

    Make one with `trace`, `entry`, `linear` or `eigenvalue`, and pass it as `limit=`.

    Attributes:
        kind: The name of the method that made it.
        level: The value that must not be reached.
        index: The row and column of an entry; else None.
        weights: Those of a linear limit, as tuples; else None.

    Examples:
        >>> growth = rf.RiccatiSystem.scalar(linear=1)  # y' = y
        >>> round(rf.escape_time(growth, 1.0, limit=rf.Limit.entry(0, 0, 10)).time, 6)
        2.302585
    """

    kind: str = attrs.field(converter=_kind)
    level: float = attrs.field(converter=_level)
    index: tuple[int, int] | None = attrs.field(default=None, converter=_index, kw_only=True)
    weights: tuple[Any, ...] | None = attrs.field(default=None, converter=_weights, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if (self.index is None) == (self.kind == "entry") or (self.weights is None) == (self.kind == "linear"):
            raise InputError(f"Only an entry has an index, and only a linear limit weights. Use Limit.{self.kind}.")

    @classmethod
    def trace(cls, level: float) -> Self:
        """The trace of a square Y reaches `level`."""
        return cls("trace", level)

    @classmethod
    def entry(cls, i: int, j: int, level: float) -> Self:
        """Y[i, j] reaches `level`. Rows and columns count from zero."""
        return cls("entry", level, index=(i, j))

    @classmethod
    def linear(cls, weights: ArrayLike, level: float) -> Self:
        """sum(weights * Y) reaches `level`. The weights have the shape of Y."""
        return cls("linear", level, weights=weights)

    @classmethod
    def eigenvalue(cls, level: float) -> Self:
        """Any eigenvalue of a symmetric Y reaches `level`, so that level·I − Y turns singular."""
        return cls("eigenvalue", level)

    def __repr__(self) -> str:
        arguments = [*(self.index or ()), *([np.array(self.weights)] if self.weights else []), self.level]
        return f"Limit.{self.kind}({', '.join(map(short_repr, arguments))})"

    def weights_for(self, state_shape: tuple[int, ...]) -> Floats | None:
        """The W with which the limited quantity is sum(W * Y); None for an eigenvalue of a matrix.

        Raises:
            InputError: If the limit does not fit a Y of this shape.
        """
        rows, columns = state_shape
        if self.index:
            if self.index[0] >= rows or self.index[1] >= columns:
                raise InputError(f"{self} lies outside Y, which has shape {state_shape}. Indices count from zero.")
            return np.outer(np.arange(rows) == self.index[0], np.arange(columns) == self.index[1]).astype(float)
        if self.weights:
            weights = np.array(self.weights)
            if weights.shape != state_shape and not (min(state_shape) == 1 and weights.shape == (rows * columns,)):
                raise InputError(
                    f"A limit's weights must have the shape of Y, {state_shape}, got {weights.shape}. "
                    "Check whether they are transposed."
                )
            return weights.reshape(state_shape)
        if rows != columns:
            raise InputError(f"{self} needs a square Y, but Y has shape {state_shape}. Limit an entry, or use weights.")
        return np.eye(rows) if self.kind == "trace" or rows == 1 else None

    def quantity(self, states: ArrayLike) -> Floats:
        """What is limited, for states of shape (..., d−k, k). Of the eigenvalues, it is the nearest to the level.

        A state that is not finite gives nan.
        """
        stack = np.asarray(states, dtype=float)
        if stack.ndim < 2:
            raise InputError(f"states must have shape (..., d−k, k), got {stack.shape}. Add the axes of length one.")
        finite = np.isfinite(stack).all(axis=(-2, -1))
        stack = np.where(finite[..., None, None], stack, 0.0)
        if (weights := self.weights_for(stack.shape[-2:])) is not None:
            return np.where(finite, np.tensordot(stack, weights, axes=2), np.nan)[()]
        values = np.linalg.eigvalsh(stack)
        nearest = np.take_along_axis(values, np.abs(values - self.level).argmin(axis=-1, keepdims=True), axis=-1)
        return np.where(finite, nearest[..., 0], np.nan)[()]


def clearance(level: float, states: Floats) -> tuple[Floats, Floats]:
    """S(level·I − Y)S for a stack of symmetric states, and the diagonals of the S that give it entries of size one.

    It has the inertia of level·I − Y, and its eigenvalues keep their signs however Y is graded.
    """
    sizes = np.abs(states)
    coupled = (sizes * (sizes / (sizes.max(axis=1, keepdims=True) + 1e-300))).max(axis=2)
    diagonals = np.maximum(abs(level) + sizes.diagonal(axis1=1, axis2=2), coupled)
    scales = np.exp2(-(np.frexp(diagonals)[1] // 2))
    return (level * np.eye(states.shape[1]) - states) * scales[:, :, None] * scales[:, None, :], scales


def sides(limit: Limit, states: Floats) -> Floats:
    """A number for each of a stack of finite states, which differs between two only if the limit separates them."""
    if (weights := limit.weights_for(states.shape[1:])) is not None:
        return np.sign(limit.level - np.tensordot(states, weights, axes=2))
    return np.sign(np.linalg.eigvalsh(clearance(limit.level, states)[0])).sum(axis=1)


@np.errstate(all="ignore")
def lies_on(limit: Limit, states: Floats) -> Flags:
    """Whether each of a stack of finite states is on the limit, to within the rounding of the limited quantity."""
    if (weights := limit.weights_for(states.shape[1:])) is None:
        gaps = np.abs(np.linalg.eigvalsh(clearance(limit.level, states)[0])).min(axis=1)
        return gaps <= _EIGENVALUE_ROUNDING * states.shape[1]
    rounding = EPS * (np.count_nonzero(weights) - 1) * np.tensordot(np.abs(states), np.abs(weights), axes=2)
    return np.abs(limit.level - np.tensordot(states, weights, axes=2)) <= rounding
