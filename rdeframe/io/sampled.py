"""Matrices that a problem file gives as samples in time."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from rdeframe.checks import Floats
from rdeframe.errors import InputError
from rdeframe.io.numbers import is_number, plain
from rdeframe.io.shapes import is_square, no_set_shape
from rdeframe.io.values import read_array
from rdeframe.systems.samples import sample_times


def read_times(value: Any, folder: Path) -> Floats:
    """A list, or a file with one row or one column."""
    times = read_array(value, "times", folder, lambda shape: 1 in shape)
    return sample_times(times.ravel() if times.ndim == 2 and 1 in times.shape else times)


def is_list_of_sources(value: Any) -> bool:
    """Whether this is a list with a file or a MATLAB-style string for each sample."""
    return isinstance(value, list) and any(
        isinstance(entry, dict) or (isinstance(entry, str) and not is_number(plain(entry).strip())) for entry in value
    )


def read_sources(value: list[Any], name: str, folder: Path, *, square: bool) -> Floats:
    """The stack of the matrices that such a list names."""
    fits = is_square if square else no_set_shape
    parts = [np.atleast_2d(read_array(entry, f"{name}[{i}]", folder, fits)) for i, entry in enumerate(value)]
    for i, part in enumerate(parts):
        if part.shape != parts[0].shape:
            raise InputError(f"{name}[{i}] has shape {part.shape}, but {name}[0] has {parts[0].shape}. Check both.")
    return np.array(parts)


def time_first(array: Floats, value: Any, count: int) -> Floats:
    """Samples with time along the first axis. It is the last in a .mat file, and where the first cannot be."""
    counts = (count, count - 1)
    if array.ndim != 3 or array.shape[2] not in counts:
        return array
    is_matlab = ".mat" in str(value.get("file") if isinstance(value, dict) else value if isinstance(value, str) else "")
    return np.moveaxis(array, 2, 0) if is_matlab or array.shape[0] not in counts else array


def read_samples(value: Any, count: int, folder: Path) -> Floats:
    """The key `matrix` beside `times`: an array of three axes, a list of sources, or a table.

    A table has one flattened matrix in each row, or the matrices one under another.
    """
    if is_list_of_sources(value):
        return read_sources(value, "matrix", folder, square=True)

    def order_in(shape: tuple[int, int]) -> int:
        rows, columns = shape
        if rows in (count, count - 1) and math.isqrt(columns) ** 2 == columns:
            return math.isqrt(columns)
        return columns if rows in (count * columns, (count - 1) * columns) else 0

    array = time_first(read_array(value, "sampled matrix", folder, lambda shape: order_in(shape) > 1), value, count)
    if array.ndim == 3:
        return array
    if array.ndim != 2 or (order := order_in(array.shape)) < 2:
        raise InputError(
            f"matrix has shape {array.shape}, which is no samples at {count:,} times. Give the shape ({count}, d, d), "
            "or a table with one flattened matrix in each row, or the matrices one under another."
        )
    return array.reshape(-1, order, order)
