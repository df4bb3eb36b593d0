"""What Julia prints for a matrix or a vector: its size and type, and then its rows."""

import re

from rdeframe.checks import Floats
from rdeframe.errors import InputError
from rdeframe.io.grid import Grid, Lines

_HEAD = re.compile(r"^[ \t]*+(\d+(?:×\d+)+|\d+-element) [\w.]+[{(].*:[ \t]*+$", re.MULTILINE)


def is_julia_display(text: str) -> bool:
    """Whether a line is like "2×2 Matrix{Float64}:"."""
    return ":" in text and bool(_HEAD.search(text))


def parse_julia_display(lines: Lines) -> Floats:
    """The matrix, to the digits that were shown. A dot is a zero that a structured matrix does not store."""
    numbered = [(number, line) for number, line in lines.items() if not line.startswith("julia>")]
    if not numbered or not (head := _HEAD.match(numbered[0][1])):
        raise InputError("has more than one display of Julia's. Keep only its line with the size, and the rows.")
    shape = tuple(map(int, head[1].replace("-element", "×1").split("×")))
    grid = Grid.of_words(numbered[1:])
    is_whole = len(shape) == 2 and not any(mark in line for _, line in numbered for mark in "⋮…⋱")
    if not is_whole or (len(grid.rows), grid.width()) != shape:
        raise InputError(f"does not show the whole of one {head[1]} matrix. Save it with writedlm instead.")
    return Grid([["0" if cell == "⋅" else cell for cell in row] for row in grid.rows], grid.lines).numbers()
