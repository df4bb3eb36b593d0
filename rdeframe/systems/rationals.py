"""Arrays of fractions. Every double is one."""

from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rdeframe.checks import Floats

Rationals: TypeAlias = NDArray[np.object_]

_LARGEST = Fraction(2) ** 1000  # Guard: well within the range of doubles, as its reciprocal is.


def rationals(array: Floats) -> Rationals:
    """The same numbers, as fractions."""
    return np.asarray(np.frompyfunc(Fraction, 1, 1)(array))


def fit_doubles(*arrays: Rationals) -> bool:
    """Whether rounding would change each entry only in its last place, with no overflow or underflow."""
    return all(1 / _LARGEST < abs(entry) < _LARGEST for array in arrays for entry in array.ravel().tolist() if entry)


def solved_exactly(matrix: Rationals, sides: Rationals) -> Rationals:
    """matrix⁻¹·sides by Gauss–Jordan elimination, or a `ZeroDivisionError` if the matrix is singular."""
    rows = np.hstack([matrix, sides])
    for column in range(len(rows)):
        pivot = column + int(np.argmax(rows[column:, column] != 0))
        rows[[column, pivot]] = rows[[pivot, column]]
        rows[column] /= rows[column, column]
        others = np.setdiff1d(np.flatnonzero(rows[:, column]), column)
        rows[others] -= np.outer(rows[others, column], rows[column])
    return rows[:, len(rows) :]
