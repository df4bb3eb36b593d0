"""Matrices as users give them: numbers, arrays, functions of time, or samples."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import EPS, Floats, real_array, real_number
from rdeframe.errors import InputError
from rdeframe.systems import MAX_DIMENSION, Subspace
from rdeframe.systems.samples import Interpolant, evaluate, sample_times
from rdeframe.systems.time_varying import UNDEFINED

Coefficient: TypeAlias = ArrayLike | Callable[[float], ArrayLike]

MAX_STATES = MAX_DIMENSION // 2
_SINGULAR = 2 * EPS  # Rounding model: the error of an eigenvalue, relative to the largest.
_COMPUTED = 1e-10  # Heuristic: relative. A matrix that the user has computed may miss its symmetry or its sign by this.


def within_limit(value: Any, name: str) -> Any:
    """Refuse a matrix that is too large before it is copied, or made dense."""
    if len(shape := getattr(value, "shape", ())) > 1 and min(shape[-2:]) > MAX_STATES:
        raise InputError(
            f"{name} has order {min(shape[-2:]):,}, past the limit of {MAX_STATES:,} states. Reduce the model first."
        )
    return value


def matrix(value: Any, name: str, rows: int | None = None, columns: int | None = None) -> Floats:
    """A constant coefficient. A vector becomes the column or the row that fits."""
    if value is None:
        raise InputError(f"{name} is missing. Pass it as a matrix.")
    array = real_array(within_limit(value, name), name)
    if array.ndim < 2:
        array = array.reshape(-1, 1) if rows == array.size else array.reshape(1, -1)
    if array.ndim > 2 or not array.size or rows not in (None, len(array)) or columns not in (None, array.shape[1]):
        wanted = f"({rows or 'any'}, {columns or 'any'})"
        raise InputError(f"{name} must have shape {wanted}, got {array.shape}. Check whether it is transposed.")
    return array


def square(value: Any, name: str) -> Floats:
    """A square coefficient, whose order sets that of the others."""
    array = matrix(value, name)
    return matrix(array, name, len(array), len(array))


def symmetric(value: Any, name: str, order: int) -> Floats:
    """A weight. None is zero, and a number is that multiple of the identity."""
    given = 0.0 if value is None else value(0.0) if callable(value) else value
    array = real_array(given, name) * np.eye(order) if np.isscalar(given) else matrix(given, name, order, order)
    return real_array(_symmetrised(array, name), name)


def _symmetrised(matrices: Floats, name: str) -> Floats:
    gaps, sizes = np.abs(matrices - matrices.mT).max(axis=(-2, -1)), np.abs(matrices).max(axis=(-2, -1))
    if (gaps > _COMPUTED * sizes).any():
        raise InputError(f"{name} must be symmetric, but differs from its transpose. Pass ({name} + {name}.T) / 2.")
    return matrices / 2 + matrices.mT / 2


def _unit_eigenvalues(matrices: Floats) -> Floats:
    """Those of symmetric matrices that are scaled to a unit diagonal, so that the user's units do not matter."""
    scales = np.sqrt(np.abs(matrices.diagonal(axis1=-2, axis2=-1)))
    scales[scales == 0] = 1.0
    return np.asarray(np.linalg.eigvalsh(matrices / scales[..., None] / scales[..., None, :]), dtype=float)


def definite(matrices: Floats, name: str, remedy: str) -> Floats:
    """Symmetric matrices, if they are positive definite beyond rounding."""
    values = _unit_eigenvalues(matrices)
    if (values[..., 0] <= _SINGULAR * values[..., -1]).any():
        lowest = np.linalg.eigvalsh(matrices)[..., 0].min()
        flaw = f"has the eigenvalue {lowest:g}" if lowest <= 0 else "is singular to within rounding"
        raise InputError(f"{name} must be positive definite, but {flaw}. {remedy}.")
    return matrices


def semidefinite(matrices: Floats, name: str) -> Floats:
    """Symmetric matrices, if they are semidefinite. What a computation has taken from the diagonal is given back."""
    lowest, order = _unit_eigenvalues(matrices)[..., :1, None], matrices.shape[-1]
    is_bare = (matrices.diagonal(axis1=-2, axis2=-1) == 0) & matrices.any(axis=-1)  # A covariance without a variance.
    if (lowest < -_COMPUTED).any() or is_bare.any():
        raise InputError(
            f"{name} must be positive semidefinite, as a covariance is, but has the eigenvalue "
            f"{np.linalg.eigvalsh(matrices)[..., 0].min():g}. If it is singular, form it as G @ G.T."
        )
    return matrices * (1 - np.eye(order) * np.where(lowest < -_SINGULAR * order, lowest, 0.0))


def unbounded_start(value: Any, name: str, order: int) -> Floats | Subspace:
    """A symmetric start. An inf on its diagonal, or in its place, makes it infinite along that axis."""
    is_given = value is not None and not callable(value)
    weight = real_array(within_limit(value, name), name, allow_inf=True) if is_given else 0.0
    if np.isfinite(weight).all():
        return symmetric(value, name, order)
    weight = np.diag(np.full(order, weight)) if np.ndim(weight) == 0 else np.atleast_2d(weight)
    is_pinned = np.isposinf(weight) & (np.eye(len(weight), weight.shape[-1]) == 1)
    if np.isinf(weight[~is_pinned]).any():
        raise InputError(f"{name} can be infinite only on its diagonal, and not −inf. Use np.inf for all the states.")
    finite = symmetric(np.where(is_pinned, 0.0, weight), name, order)
    is_free = ~is_pinned.diagonal()
    return Subspace(np.vstack([np.diag(is_free * 1.0), finite * np.outer(is_free, is_free) + is_pinned]))


class Schedule:
    """A coefficient that may vary. For a vector of times it gives a stack of matrices, or one matrix if it is constant.

    Args:
        read: `matrix`, `square` or `symmetric`. It checks the first value in full, and that sets the shape.
        sizes: The further arguments of `read`.
    """

    def __init__(self, value: Any, name: str, read: Callable[..., Floats], *sizes: int | None) -> None:
        self.name, self.function = name, value if callable(value) else None
        first = _first_value(value) if callable(value) else value
        self.first = read(first[()] if isinstance(first, np.ndarray) and not first.ndim else first, name, *sizes)
        self.shape, self._is_weight = self.first.shape, read is symmetric

    def __call__(self, times: Any) -> Floats:
        if self.function is None:
            return self.first
        moments = np.ravel(times).astype(float)
        is_table = isinstance(self.function, Interpolant)
        values = self.function(moments) if is_table else evaluate(self.function, moments, self.name)
        values = np.asarray(values)
        if values.ndim == 1 and self._is_weight:
            values = values[:, None, None] * np.eye(self.shape[0])
        elif values.shape[1:] != self.shape and (
            values.ndim > 2 or values[0].size != self.first.size or min(self.shape) > 1
        ):
            raise InputError(
                f"{self.name}({moments[0]:g}) has shape {values.shape[1:]}, but elsewhere it has {self.shape}. "
                "Return the same shape at every time."
            )
        values = values.reshape(*np.shape(times), *self.shape)
        return _symmetrised(values, self.name) if self._is_weight else values


def _first_value(function: Callable[[float], Any]) -> Any:
    """At t = 0, or later if the function is singular there."""
    for t in (0.0, 1e-9, 1.0):
        with suppress(*UNDEFINED, TypeError), np.errstate(all="ignore"):
            value = function(t)
            if hasattr(value, "toarray") or np.isfinite(value).all():
                return value
    return function(0.0)


class Timing(NamedTuple):
    """A model's matrices, with functions in place of samples; its final time; and where they jump or have kinks."""

    matrices: dict[str, Any]
    horizon: float | None
    breakpoints: Floats

    @property
    def varies(self) -> bool:
        return any(map(callable, self.matrices.values()))


def timing(matrices: dict[str, Any], times: Any, interpolation: str | None, horizon: Any, breakpoints: Any) -> Timing:
    """With `times`, an array of three axes holds samples, and so does a vector with a number for each time.

    The first matrix is A. A vector that could also be a constant row or column of its order is taken for that.
    """
    end = None if horizon is None else real_number(horizon, "horizon", least=0)
    knots = real_array(breakpoints, "breakpoints").ravel()
    if times is None:
        if interpolation is not None:
            raise InputError("interpolation is for sampled matrices. Pass their times too, or leave it out.")
        if stacks := [name for name, value in matrices.items() if getattr(value, "ndim", 0) == 3]:
            raise InputError(f"{stacks[0]} has three axes. If it holds samples, pass their times as times=.")
        return Timing(matrices, end, knots)
    moments, found, order = sample_times(times), dict(matrices), 0
    for name, value in matrices.items():
        if value is not None and not callable(value):
            array = real_array(within_limit(value, name), name)
            if array.ndim == 3 or (array.ndim == 1 and len(array) in {len(moments), len(moments) - 1} - {order, 1}):
                found[name] = Interpolant(moments, array, interpolation or "linear", name)
        first = found[name](moments[0]) if found[name] is not value else value
        order = order or Schedule(first, name, square).shape[0]
    if not any(isinstance(value, Interpolant) for value in found.values()):
        raise InputError(
            f"times is given, but no matrix holds samples. Give one the shape ({len(moments)}, rows, columns)."
        )
    end = float(moments[-1]) if end is None else end
    if moments[0] > 0 or not 0 <= end <= moments[-1] + 4 * np.spacing(moments[-1]):
        raise InputError(
            f"times must reach from 0 to the horizon {end:g}, but run from {moments[0]:g} to {moments[-1]:g}. "
            "Subtract the first from them, or shorten the horizon."
        )
    return Timing(found, end, np.append(knots, moments))
