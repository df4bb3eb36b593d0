"""Matrices in CSV and other delimited text, with their titles, headers and index columns."""

import csv
import re
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rdeframe.checks import Floats
from rdeframe.errors import InputError
from rdeframe.io.notation import is_notation, parse_matrix
from rdeframe.io.numbers import Cell, is_number, plain, read_numbers

Fits: TypeAlias = Callable[[tuple[int, int]], bool]
"""Whether the caller can use a matrix of this shape. It settles what the text leaves open."""

Row: TypeAlias = list[Cell]

MAX_CELLS = 5 * 10**6
_COMMENT = re.compile(r'^\s*"?(?:%|//|```|#(?!\S+[!?]|N/A)).*|\s+(?:%\s|//|#(?!\S+[!?]|N/A)).*')
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


def parse_table(text: str, fits: Fits, decimal: str | None = None) -> Floats:
    """The numbers in a table."""
    if sum(map(text.count, ",;\t|\n")) > MAX_CELLS:
        raise InputError(f"has more than {MAX_CELLS:,} cells. Keep large matrices in .npy files.")
    numbered = enumerate(plain(text).split("\n"), start=1)
    lines = {number: kept for number, line in numbered if (kept := _COMMENT.sub("", line)).strip(' \t,;|"')}
    if not lines:
        raise InputError("holds no numbers. Write one row of the matrix on each line.")
    first = min(lines)
    if is_notation(lines[first]) and re.search(r"\]\s*;?\s*$", lines[max(lines)]):
        return parse_matrix("\n".join(lines.values()))
    declared = _SEPARATOR_LINE.fullmatch(lines[first])
    separator = declared[1] if declared else _separator(list(lines.values()), decimal)
    rows = _body(_without_margins([_split(line, number, separator) for number, line in lines.items()]), fits)
    if separator == "," and not decimal and fits((len(rows), 1)):
        _refuse_split_decimals(rows, lines)
    values = read_numbers([cell for row in rows for cell in row], decimal, comma_is_usual=separator == ";")
    return np.reshape(values, (len(rows), -1))


def _separator(lines: list[str], decimal: str | None) -> str:
    """The one that makes the most sense of the last lines, which are data."""

    def score(separator: str) -> float:
        cells = [cell.text for line in lines[-2:] for cell in _split(line, 0, separator) if cell.text]
        return sum(map(is_number, cells)) / max(len(cells), 1)

    present = [mark for mark in "\t;|," if mark in lines[-1] and mark != decimal]
    return max([*present, " "], key=lambda mark: (score(mark) > 0, mark != " " or score(mark) == 1, score(mark)))


def _split(line: str, number: int, separator: str) -> Row:
    if separator == " ":
        parts = re.findall(r'"[^"]*"|\S+', line)
    else:
        try:
            parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}. Write one row of the matrix on each line.") from None
    return [Cell(part.strip().strip("\"'").strip(), number, column) for column, part in enumerate(parts, start=1)]


def _without_margins(rows: list[Row]) -> list[Row]:
    """Drop the columns at either side that are empty in every row."""
    used = [index for row in rows for index, cell in enumerate(row) if cell.text]
    return [row[min(used, default=0) : max(used, default=0) + 1] for row in rows]


def _body(rows: list[Row], fits: Fits) -> list[Row]:
    """The rows of numbers, without the titles, the header and the index."""
    labelled = len(rows[-1]) > 1 and all(row[0].text and not is_number(row[0].text) for row in rows[-2:])
    start = next((index for index, row in enumerate(rows) if _is_data(row[labelled:], len(rows[-1]) - labelled)), None)
    if start is None:
        raise rows[-1][0].fault("no row of numbers was found. Write one row of the matrix on each line.")
    header, body = rows[start - 1] if start else [], rows[start:]
    if len(body) > 1 and _is_numbered_header(body, labelled):
        header, body = body[0], body[1:]
    body = _without_margins(body) if not labelled and len(header) > len(body[0]) else body
    width = len(body[-1]) if len(body) > 2 and len(body[-1]) == len(body[-2]) else len(body[0])
    for row in body:
        if len(row) != width:
            raise InputError(f"line {row[0].line} has {len(row)} cells, but others have {width}. Make them equal.")
    while len(header) == width > 1 and all(_is_note(row[-1].text) for row in body):
        header, body, width = header[:-1], [row[:-1] for row in body], width - 1
    corner_is_blank = len(header) == width > 1 and not header[0].text and all(cell.text for cell in header[1:])
    if labelled or corner_is_blank:
        for row in body:
            if labelled and is_number(row[0].text) and not corner_is_blank:
                raise body[-1][0].fault(f"{body[-1][0].text!r} is not a real number. Write it in digits.")
        return [row[1:] for row in body]
    return _without_counters(body, fits, has_header=len(header) == width)


def _is_note(text: str) -> bool:
    return len(text) > 1 and text[0].isalpha() and not is_number(text)


def _is_data(row: Row, width: int) -> bool:
    """A slip in the first row must be reported, not skipped as a title, so half its cells are enough."""
    filled = [cell.text for cell in row if cell.text]
    numbers = sum(map(is_number, filled))
    starts_like_one = len(row) == width and bool(filled) and all(re.match(r"[-+.]?\d", text) for text in filled)
    return starts_like_one or (numbers > 0 and (numbers == len(filled) or (len(row) == width and 2 * numbers >= width)))


def _is_numbered_header(rows: list[Row], labelled: bool) -> bool:
    """Whether the first row is the ",0,1" that pandas writes above an index column."""
    top, index = rows[0], [row[0] for row in rows[1:]]
    if len(top) == len(rows[1]) - 1:
        return _counts(top) and (labelled or _counts(index))
    if is_number(top[0].text) or not _counts(top[1:]):
        return False
    return not top[0].text if labelled else _counts(index)


def _without_counters(rows: list[Row], fits: Fits, *, has_header: bool) -> list[Row]:
    """Drop a first row or column that just counts, if only that gives a shape that fits."""
    height, width = len(rows), len(rows[0])
    indexed = width > 1 and _counts([row[0] for row in rows]) and fits((height, width - 1))
    headed = not has_header and height > 1 and _counts(rows[0]) and fits((height - 1, width))
    if not fits((height, width)):
        return [row[1:] for row in rows] if indexed else rows[1:] if headed else rows
    if headed and rows[0][0].text == "0" and all("." in cell.text for row in rows[1:] for cell in row):
        raise rows[0][0].fault("this row may be data or column numbers. Write 0.0 for data, or give columns names.")
    return rows


def _counts(cells: list[Cell]) -> bool:
    texts = [cell.text for cell in cells]
    return bool(texts) and any(texts == list(map(str, range(first, first + len(texts)))) for first in (0, 1))


def _refuse_split_decimals(rows: list[Row], lines: dict[int, str]) -> None:
    if all(re.fullmatch(r"\s*[+-]?\d+,\d+(e[+-]?\d+)?\s*", lines[row[0].line], re.IGNORECASE) for row in rows):
        raise rows[0][0].fault(
            f"{lines[rows[0][0].line].strip()!r} is ambiguous: it may be one number or two. "
            'Use decimal points, or give decimal="." or ",".'
        )
