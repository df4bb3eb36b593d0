"""Matrices that a problem file gives as samples in time."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError
from rdeframe.io.files import caution
from rdeframe.io.formats.variables import Pages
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


def time_first(array: Floats, value: Any, count: int, *, square: bool = False) -> Floats:
    """Samples with time along the first axis. Where the shape allows either end, the file's format decides."""
    counts = (count, count - 1)
    if array.ndim != 3 or array.shape[2] not in counts:
        return np.asarray(array)
    readings = {"first": np.asarray(array), "last": np.moveaxis(np.asarray(array), 2, 0)}
    usual, other = ("last", "first") if isinstance(array, Pages) else ("first", "last")
    are_square = {axis: each.shape[1] == each.shape[2] for axis, each in readings.items()}
    if array.shape[0] not in counts or (square and are_square["first"] != are_square["last"]):
        return readings["first" if array.shape[0] in counts and are_square["first"] else "last"]
    if not isinstance(value, list) and are_square[usual] <= are_square[other] and array.size > count:
        taken = f"{brief(value)} has shape {array.shape}, and time was taken along its {usual} axis, by its format."
        caution(f"{taken} If it is the {other}, move it. A list with one matrix for each time leaves no doubt.")
    return readings[usual]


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

    array = read_array(value, "sampled matrix", folder, lambda shape: order_in(shape) > 1)
    if array.ndim == 3:
        return time_first(array, value, count, square=True)
    if array.ndim != 2 or (order := order_in(array.shape)) < 2:
        raise InputError(
            f"matrix has shape {array.shape}, which is no samples at {count:,} times. Give the shape ({count}, d, d), "
            "or a table with one flattened matrix in each row, or the matrices one under another."
        )
    return array.reshape(-1, order, order)
