"""What shape a caller can use. That settles whether a row or column of 0, 1, 2, … is an index or data."""

from collections.abc import Callable
from typing import TypeAlias

Fits: TypeAlias = Callable[[tuple[int, int]], bool]
"""Whether this is a shape that the caller must have."""


def is_square(shape: tuple[int, int]) -> bool:
    """For a matrix that must be square."""
    return shape[0] == shape[1] > 1


def is_likely_square(shape: tuple[int, int]) -> bool:
    """For a matrix whose use is unknown. What is dropped on this ground alone is reported."""
    return is_square(shape)


def no_set_shape(shape: tuple[int, int]) -> bool:
    """For a matrix of any shape, which therefore loses no row or column to make it fit."""
    return False
