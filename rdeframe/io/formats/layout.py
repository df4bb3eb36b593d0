"""Finds the numbers in a table that also has titles, a header, row labels, an index or notes."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from rdeframe.checks import brief
from rdeframe.io.files import caution
from rdeframe.io.formats.labels import DATE, check_title, first_value, may_be_data, may_scale
from rdeframe.io.grid import Grid, Row
from rdeframe.io.numbers import SHORT_DATE, is_number
from rdeframe.io.shapes import Fits, is_likely_square

_INDEX_NAME = re.compile(r"index|idx|row|id|#|n[or]\.?|unnamed: 0", re.IGNORECASE)
TOTAL = re.compile(r"(?:\w+ )?(?:(?:sub)?totals?|sums?|summe|gesamt|mean|average|Σ)\W*", re.IGNORECASE)
_ROUNDING = 0.01  # Heuristic: by this share of the largest entry, a total may miss the sum of rounded entries.


def body_of(table: Grid, fits: Fits, *, by_pandas: bool = False) -> Grid:
    """The cells that hold the matrix. `by_pandas` says that pandas may have saved it, and lost the points of 2.0."""
    table = _without_remarks(table.without_margins()).without_margins()
    label = table.rows[-1][0] if any(table.rows[-1][1:]) else ""
    if TOTAL.fullmatch(label) and _is_total(label, _split_header(table, True)[1].columns(1), 0):
        table = table.part(0, -1).without_margins()
    labelled = len(table.rows[-1]) > 1 and all(row[0] and not is_number(row[0]) for row in table.rows[-2:])
    header, body = _split_header(table, labelled)
    if not labelled and len(header) > len(body.rows[0]):
        body = body.without_margins()
    height, width, first_cells = len(body.rows), body.width(), [row[0] for row in body.rows]
    while len(header) == width > 1 and _are_notes([row[-1] for row in body.rows]):
        header, body, width = header[:-1], body.columns(0, -1), width - 1
    corner_is_blank = len(header) == width > 1 and not header[0] and all(header[1:])
    if header and TOTAL.fullmatch(header[-1]) and _is_total(header[-1], body.columns(labelled or corner_is_blank), 1):
        header, body, width = header[:-1], body.columns(0, -1), width - 1
    if labelled:
        is_mixed = not corner_is_blank and any(map(is_number, set(first_cells)))
        if (row := -1 if is_mixed else first_value(first_cells)) is not None:
            raise body.fault(row, 0, f"{brief(first_cells[row])} is not a real number. Write it in digits.")
        if not corner_is_blank and not re.match(r"(?i)dat|time|month|day", " ".join(header)):
            _check_dates(body, set(first_cells), fits, (height, width - 1))
        if height > 1 and len(set(first_cells)) == 1 and _counts([row[1] for row in body.rows]):
            raise body.fault(0, 1, "this column may be data, or part of the labels. Remove the labels.")
        if not header and height > 1 and width > 2 and _counts(body.rows[0][1:]):
            return _without_counters(body.columns(1), fits, header, by_pandas)
    elif not corner_is_blank:
        return _without_counters(body, fits, header, by_pandas)
    elif not _counts(first_cells) and fits((height, width)) and not fits((height, width - 1)):
        raise body.fault(0, 0, "this column has no name, so it may be an index or data. Name it, or remove it.")
    return body.columns(1)


def _without_remarks(table: Grid) -> Grid:
    """Without words to the right of the numbers: beyond an empty column, or as a phrase beside only some rows."""
    if len(table.rows[-1]) == max(map(len, table.rows)) and is_number(table.rows[-1][-1]):
        return table
    ends = [next((end for end in range(len(row), 0, -1) if is_number(row[end - 1])), 0) for row in table.rows]
    stop = max(ends)
    sides = [row[stop:] for row, end in zip(table.rows, ends, strict=True) if end]
    touching = [side[0] for side in sides if side and side[0]]
    are_phrases = not touching or (all(" " in cell for cell in touching) and _are_notes(touching))
    if not any(map(any, sides)) or len(touching) == len(sides) or not are_phrases:
        return table
    for line, row in zip(table.lines, table.rows, strict=True):
        check_title(line, " ".join(row[stop:]))
    kept = {line: row[:stop] for line, row in zip(table.lines, table.rows, strict=True) if any(row[:stop])}
    return Grid(list(kept.values()), list(kept), table.first_column)


def _is_total(label: str, cells: Grid, axis: int) -> bool:
    """Whether the last row or column is the sum or the mean of the others, as its label says, to within rounding."""
    values = np.moveaxis(cells.numbers(None), axis, 0)
    slack = _ROUNDING * np.abs(values).max(initial=0)
    if len(values) > 1 and any(np.allclose(values[-1], f(values[:-1], 0), 0, slack) for f in (np.sum, np.mean)):
        return True
    caution(f"{label!r} is no sum or mean of the other entries, and was kept as data. Remove it, or rename it.")
    return False


def _check_dates(body: Grid, labels: set[str], fits: Fits, shape: tuple[int, int]) -> None:
    """A column of dates may be labels, or numbers that a spreadsheet turned. `shape` is that of the other columns."""
    cause = 'holds dates, which a spreadsheet may have made of numbers. Write "date" above it if they are labels'
    if (is_short := any(map(SHORT_DATE.fullmatch, labels))) and not fits(shape):
        raise body.fault(0, 0, f"this column {cause}, or enter the numbers again.")
    if (is_short and fits is is_likely_square) or (not fits(shape) and any(map(DATE.fullmatch, labels))):
        caution(f"line {body.lines[0]}: the first column was dropped. It {cause}.")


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
    header, body = table.rows[start - 1] if start else [], table.part(start)
    if len(body.rows) > 1 and _is_numbered_header(body.rows, labelled):
        return body.rows[0], body.part(1)
    return header, body


def _are_notes(cells: list[str]) -> bool:
    are_words = all(len(cell) > 1 and cell[0].isalpha() and not is_number(cell) for cell in cells)
    return are_words and first_value(cells) is None and not any(map(SHORT_DATE.fullmatch, cells))


def _is_numbered_header(rows: Sequence[Row], labelled: bool) -> bool:
    """Whether the first row is the ",0,1" that pandas writes above an index column."""
    top, index = rows[0], [row[0] for row in rows[1:]]
    if len(top) == len(rows[1]) - 1:
        return _counts(top) and (labelled or _counts(index))
    if is_number(top[0]) or not _counts(top[1:]):
        return False
    return not top[0] if labelled else _counts(index)


def _without_counters(body: Grid, fits: Fits, header: Row, by_pandas: bool) -> Grid:
    """Drop a first row or column that just counts, if a header marks it or only that gives a shape that fits."""
    rows = body.rows
    height, width = len(rows), len(rows[0])
    is_indexed = width > 1 and _counts([row[0] for row in rows])
    is_headed = len(header) != width and height > 1 and _counts(rows[0])

    def stands_out(others: Iterable[Row]) -> bool:
        """pandas counts from 0, and gives every float a point."""
        is_whole = (cell.lstrip("+-").isdecimal() for row in others for cell in row)
        return rows[0][0] == "0" and height > 1 and ((by_pandas and width > 1) or not any(is_whole))

    # The tables that pandas and R print have no name above the index.
    is_unnamed = len(header) == width - 1 and all(re.fullmatch(r"[A-Za-z]?_?\d*", name) for name in header)
    is_marked = is_unnamed and (_counts(header) or list(header) == [f"V{column}" for column in range(1, width)])
    index_stands_out = is_indexed and (is_unnamed or stands_out(row[1:] for row in rows))
    header_stands_out = is_headed and stands_out(rows[1:])
    fits_whole, fits_headless, is_guess = fits((height, width)), fits((height - 1, width)), fits is is_likely_square
    if header_stands_out and fits_whole == fits_headless and (fits_whole or (by_pandas and height != width)):
        raise body.fault(0, 0, "this row may be data or pandas's column numbers. Put names above the data instead.")
    if is_indexed and (is_marked or (not fits_whole and len(header) == width and _INDEX_NAME.fullmatch(header[0]))):
        return body.columns(1)
    if not fits_whole and ((is_column := is_indexed and fits((height, width - 1))) or (is_headed and fits_headless)):
        if is_guess and not (index_stands_out if is_column else header_stands_out):
            _warn(body, is_column, "dropped to make the matrix square. Pass square=True if so, or square=False")
        return body.columns(1) if is_column else body.part(1)
    is_column = index_stands_out and (not fits_whole or (is_guess and height > 2))
    if is_column or (header_stands_out and (is_guess or not fits_whole)) or (by_pandas and is_headed and width == 1):
        # Many a typed matrix starts 0, 1. It takes a longer count, or a 1.0 beside the 1, to suggest an index.
        has_points = not fits_whole and any(cell.endswith((".0", ",0")) for row in rows for cell in row)
        if by_pandas or has_points or (height if is_column else width) > 2:
            _warn(body, is_column, "kept as data. Remove it if so, or put names above all columns")
    return body


def _warn(body: Grid, is_column: bool, outcome: str) -> None:
    caution(f"line {body.lines[0]}: the first {'column' if is_column else 'row'} may be an index, and was {outcome}.")


def _counts(cells: Row) -> bool:
    if not cells or cells[0] not in ("0", "1"):
        return False
    return all(cell == str(count) for count, cell in enumerate(cells, start=int(cells[0])))
