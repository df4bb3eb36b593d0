"""Matrices as users give them: numbers, arrays, functions of time, or parts of a state-space object."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Floats, real_array
from rdeframe.errors import InputError
from rdeframe.systems import MAX_DIMENSION

Coefficient: TypeAlias = ArrayLike | Callable[[float], ArrayLike]

MAX_STATES = MAX_DIMENSION // 2


def within_limit(value: Any, name: str) -> Any:
    """Refuse a matrix that is too large before it is copied, or made dense."""
    if len(shape := getattr(value, "shape", ())) > 1 and min(shape[-2:]) > MAX_STATES:
        raise InputError(
            f"{name} has order {min(shape[-2:]):,}, past the limit of {MAX_STATES:,} states. Reduce the model first."
        )
    return value


def matrix(value: Any, name: str, rows: int | None = None, columns: int | None = None, t: float = 0.0) -> Floats:
    """The coefficient at time t. A vector becomes the column or the row that fits."""
    if value is None:
        raise InputError(f"{name} is missing. Pass it as a matrix.")
    array = real_array(within_limit(value(t) if callable(value) else value, name), name)
    if array.ndim < 2:
        array = array.reshape(-1, 1) if rows == array.size else array.reshape(1, -1)
    if array.ndim > 2 or not array.size or rows not in (None, len(array)) or columns not in (None, array.shape[1]):
        wanted = f"({rows or 'any'}, {columns or 'any'})"
        raise InputError(f"{name} must have shape {wanted}, got {array.shape}. Check whether it is transposed.")
    return array


def square(value: Any, name: str, t: float = 0.0) -> Floats:
    """A square coefficient, whose order sets that of the others."""
    array = matrix(value, name, t=t)
    return matrix(array, name, len(array), len(array))


def symmetric(value: Any, name: str, order: int, t: float = 0.0) -> Floats:
    """A weight. None is zero, and a number is that multiple of the identity."""
    given = 0.0 if value is None else value(t) if callable(value) else value
    array = real_array(given, name) * np.eye(order) if np.isscalar(given) else matrix(given, name, order, order)
    if np.abs(array - array.T).max() > 1e-10 * np.abs(array).max():
        raise InputError(f"{name} must be symmetric, but differs from its transpose. Pass ({name} + {name}.T) / 2.")
    return real_array(array / 2 + array.T / 2, name)
