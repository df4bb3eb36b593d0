"""What R prints for a matrix, in blocks under [,1] [,2], or for a vector, in lines after [1]."""

import re

from rdeframe.checks import Floats
from rdeframe.errors import InputError
from rdeframe.io.formats.labels import may_be_data, may_scale
from rdeframe.io.grid import Grid, Lines

_MARK = re.compile(r"^[ \t]*+(?:\[,1\]|\[1\][ \t]++\S++[ \t]++\S.*+\n *+\[(?!2\])\d+\] )", re.MULTILINE)


def is_r_display(text: str) -> bool:
    """Whether a line starts with [,1], or a vector goes on over several lines."""
    return "1]" in text and bool(_MARK.search(text))


def parse_r_display(lines: Lines) -> Floats:
    """The matrix, or the vector as one row, to the digits that were shown."""
    numbered = [(number, line) for number, line in lines.items() if not line.startswith(">")]
    while numbered and _is_title(numbered[0][1].strip()):
        del numbered[0]
    grid = Grid.of_words(numbered)
    return (_vector(grid) if grid.rows and grid.rows[0][0] == "[1]" else _matrix(grid)).numbers()


def _is_title(line: str) -> bool:
    return not line.startswith(("[", ", ,")) and not may_scale(line) and not may_be_data([line], 1)


def _vector(grid: Grid) -> Grid:
    cells: list[str] = []
    for index, (label, *entries) in enumerate(grid.rows):
        if label != f"[{len(cells) + 1}]":
            raise _out_of_place(grid, index)
        cells += entries
    return Grid([cells], grid.lines[:1])


def _matrix(grid: Grid) -> Grid:
    rows: dict[str, list[str]] = {}
    lines: list[int] = []
    start = width = 0
    for index, cells in enumerate(grid.rows):
        if list(cells) == [f"[,{width + column}]" for column in range(1, len(cells) + 1)]:
            start, width = width, width + len(cells)
            continue
        label, *entries = cells
        if label not in rows and not start:
            if label.startswith("[") and label != f"[{len(rows) + 1},]":
                raise _out_of_place(grid, index)
            rows[label] = []
            lines.append(grid.lines[index])
        if label not in rows or len(rows[label]) != start or not 0 < len(entries) == width - start:
            raise _out_of_place(grid, index)
        rows[label] += entries
    if any(len(row) != width for row in rows.values()):
        raise _out_of_place(grid, -1)
    return Grid(list(rows.values()), lines, first_column=2)


def _out_of_place(grid: Grid, index: int) -> InputError:
    return InputError(f"line {grid.lines[index]} does not fit R's display of one matrix. Save it with write.csv.")
