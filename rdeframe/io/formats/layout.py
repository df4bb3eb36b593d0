"""Finds the numbers in a table that also has titles, a header, row labels, an index or notes."""

import re
from collections.abc import Iterable, Sequence

from rdeframe.checks import brief
from rdeframe.io.files import caution
from rdeframe.io.formats.labels import first_value, may_be_data, may_scale
from rdeframe.io.grid import Grid, Row
from rdeframe.io.numbers import is_number
from rdeframe.io.shapes import Fits, is_likely_square

_INDEX_NAME = re.compile(r"index|idx|row|id|#|n[or]\.?|unnamed: 0", re.IGNORECASE)


def body_of(table: Grid, fits: Fits) -> Grid:
    """The cells that hold the matrix."""
    table = table.without_margins()
    labelled = len(table.rows[-1]) > 1 and all(row[0] and not is_number(row[0]) for row in table.rows[-2:])
    header, body = _split_header(table, labelled)
    if not labelled and len(header) > len(body.rows[0]):
        body = body.without_margins()
    width = body.width()
    while len(header) == width > 1 and _are_notes([row[-1] for row in body.rows]):
        header, body, width = header[:-1], body.columns(0, -1), width - 1
    first_cells = [row[0] for row in body.rows]
    corner_is_blank = len(header) == width > 1 and not header[0] and all(header[1:])
    if labelled:
        is_mixed = not corner_is_blank and any(map(is_number, set(first_cells)))
        if (row := -1 if is_mixed else first_value(first_cells)) is not None:
            raise body.fault(row, 0, f"{brief(first_cells[row])} is not a real number. Write it in digits.")
        if len(first_cells) > 1 and len(set(first_cells)) == 1 and _counts([row[1] for row in body.rows]):
            raise body.fault(0, 1, "this column may be data, or part of the labels. Remove the labels.")
        if not header and len(first_cells) > 1 and width > 2 and _counts(body.rows[0][1:]):
            return _without_counters(body.columns(1), fits, header)
        return body.columns(1)
    if corner_is_blank:
        if not _counts(first_cells) and fits((len(first_cells), width)) and not fits((len(first_cells), width - 1)):
            raise body.fault(0, 0, "this column has no name, so it may be an index or data. Name it, or remove it.")
        return body.columns(1)
    return _without_counters(body, fits, header)


def _split_header(table: Grid, labelled: bool) -> tuple[Row, Grid]:
    """The row just above the numbers, and the rows from there on."""
    width = len(table.rows[-1]) - labelled
    for start, row in enumerate(table.rows):
        if may_scale(title := " ".join(row)) and not (labelled and len(row) == width + 1):
            raise table.fault(start, 0, f"{brief(title.strip())} may scale the numbers. Apply it, or put # before it.")
        if may_be_data(row, width, labelled=labelled):
            break
    else:
        raise table.fault(-1, 0, "no row of numbers was found. Write one row of the matrix on each line.")
    header, body = table.rows[start - 1] if start else [], table.below(start)
    if len(body.rows) > 1 and _is_numbered_header(body.rows, labelled):
        return body.rows[0], body.below(1)
    return header, body


def _are_notes(cells: list[str]) -> bool:
    are_words = all(len(cell) > 1 and cell[0].isalpha() and not is_number(cell) for cell in cells)
    return are_words and first_value(cells) is None


def _is_numbered_header(rows: Sequence[Row], labelled: bool) -> bool:
    """Whether the first row is the ",0,1" that pandas writes above an index column."""
    top, index = rows[0], [row[0] for row in rows[1:]]
    if len(top) == len(rows[1]) - 1:
        return _counts(top) and (labelled or _counts(index))
    if is_number(top[0]) or not _counts(top[1:]):
        return False
    return not top[0] if labelled else _counts(index)


def _without_counters(body: Grid, fits: Fits, header: Row) -> Grid:
    """Drop a first row or column that just counts, if a header marks it or only that gives a shape that fits."""
    rows = body.rows
    height, width = len(rows), len(rows[0])
    is_indexed = width > 1 and _counts([row[0] for row in rows])
    is_headed = len(header) != width and height > 1 and _counts(rows[0])
    # pandas counts from 0 and gives every float a point, and its printed tables have no name above the index.
    index_stands_out = is_indexed and (
        (len(header) == width - 1 and all(re.fullmatch(r"[A-Za-z]?_?\d*", name) for name in header))
        or (rows[0][0] == "0" and height > 1 and _are_floats(row[1:] for row in rows))
    )
    header_stands_out = is_headed and rows[0][0] == "0" and _are_floats(rows[1:])

    if fits((height, width)):
        if header_stands_out and fits((height - 1, width)):
            raise body.fault(0, 0, "this row may be data or column numbers. Write 0.0 for data, or give columns names.")
    elif is_indexed and _marks_index(header, width):
        return body.columns(1)
    elif is_indexed and fits((height, width - 1)):
        if fits is is_likely_square and not index_stands_out:
            _warn(body, "column", "dropped to make the matrix square. Pass square=True if so, or square=False")
        return body.columns(1)
    elif is_headed and fits((height - 1, width)):
        if fits is is_likely_square and not header_stands_out:
            _warn(body, "row", "dropped to make the matrix square. Pass square=True if so, or square=False")
        return body.below(1)
    elif (index_stands_out or header_stands_out) and _is_no_accident(rows, height if index_stands_out else width):
        part = "column" if index_stands_out else "row"
        _warn(body, part, f"kept as data. Remove it if it is an index, or write its first entry as {rows[0][0]}.0")
    return body


def _marks_index(header: Row, width: int) -> bool:
    """Whether the header names the first column as an index, or is the V1 V2 that R puts above the others."""
    if len(header) == width:
        return bool(_INDEX_NAME.fullmatch(header[0]))
    return list(header) == [f"V{column}" for column in range(1, width)]


def _warn(body: Grid, part: str, outcome: str) -> None:
    caution(f"line {body.lines[0]}: the first {part} may be an index, and was {outcome}.")


def _is_no_accident(rows: Sequence[Row], count: int) -> bool:
    """Many a typed matrix starts 0, 1. It takes a longer count, or a 1.0 beside the 1, to suggest a program's index."""
    return count > 2 or any(cell.endswith((".0", ",0")) for row in rows for cell in row)


def _are_floats(rows: Iterable[Row]) -> bool:
    return not any(cell.lstrip("+-").isdecimal() for row in rows for cell in row)


def _counts(cells: Row) -> bool:
    if not cells or cells[0] not in ("0", "1"):
        return False
    return all(cell == str(count) for count, cell in enumerate(cells, start=int(cells[0])))
