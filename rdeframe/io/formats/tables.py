"""Matrices in CSV and other delimited text."""

import csv
import re

import numpy as np

from rdeframe.checks import Floats
from rdeframe.errors import InputError
from rdeframe.io.formats.labels import may_be_data
from rdeframe.io.formats.layout import TOTAL, body_of
from rdeframe.io.grid import Grid, Lines, Row
from rdeframe.io.numbers import has_only_digits, is_number
from rdeframe.io.shapes import Fits

_MARKS = "\t;|,"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_MIXED_NUMBER = re.compile(r"(?:^|\t) *([+-]?\d+ +\d+/\d+) *(?:\t|$)")  # As a spreadsheet shows 1.5.
_SPLIT_DECIMAL = re.compile(r"\s*[+-]?\d+,\d+(e[+-]?\d+)?\s*", re.IGNORECASE)
_NAME = re.compile(r'("?)[A-Za-z]\w*+\1')


def parse_table(lines: Lines, fits: Fits, decimal: str | None, *, spaces_group: bool = False) -> Floats:
    """The numbers in a table. `spaces_group` says that it had no-break spaces, as between groups of digits."""
    if declared := _SEPARATOR_LINE.fullmatch(next(iter(lines.values()))):
        separator = declared[1]
    else:
        if not spaces_group:
            lines = _without_idle_marks(lines)
        separator = _separator(list(lines.values())[-2:], decimal)
    body = body_of(Grid([_split(line, number, separator) for number, line in lines.items()], list(lines)), fits)
    if not declared:
        _refuse_unclear_spaces(body, lines, separator, spaces_group)
    if separator == "," and not decimal:
        _refuse_split_decimals(body, lines, fits)
    return body.numbers(decimal, comma_is_usual=separator == ";")


def _without_idle_marks(lines: Lines) -> Lines:
    """A mark that only ever ends or starts a line of spaced numbers, as the tab in "1 200⇥", separates nothing."""
    last = next(reversed(lines.values()))
    inner = last.strip(f" {_MARKS}")
    if inner == last.strip(" ") or " " not in inner:
        return lines
    stripped = {number: line.strip(f" {_MARKS}") for number, line in lines.items()}
    outer = [mark for mark in _MARKS if mark in last and mark not in inner]
    is_idle = outer and not any(mark in line for line in stripped.values() for mark in outer)
    return {number: line.strip(" " + "".join(outer)) for number, line in lines.items()} if is_idle else lines


def _separator(last_lines: list[str], decimal: str | None) -> str:
    """The one that makes the most sense of the last lines, which are data."""

    def merit(separator: str) -> tuple[bool, bool, float]:
        cells = [cell for line in last_lines for cell in _split(line, 0, separator) if cell]
        share = sum(map(is_number, cells)) / max(len(cells), 1)
        return share > 0, separator != " " or share == 1, share

    return max([*(mark for mark in _MARKS if mark in last_lines[-1] and mark != decimal), " "], key=merit)


def _split(line: str, number: int, separator: str) -> Row:
    if '"' not in line and "'" not in line:
        return tuple(line.split() if separator == " " else map(str.strip, line.split(separator)))
    if separator == " ":
        parts = re.findall(r'"[^"]*"|\S+', line)
    else:
        try:
            parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except (csv.Error, ValueError) as error:
            raise InputError(f"line {number}: {error}. Write one row of the matrix on each line.") from None
    return tuple(part.strip().strip("\"'").strip() for part in parts)


def _refuse_unclear_spaces(body: Grid, lines: Lines, separator: str, spaces_group: bool) -> None:
    """Refuse "1 200" where the table is whole both with one number there and with two."""
    if separator == " ":
        for number in body.lines:
            if "/" in (line := lines[number]) and "\t" in line and (mixed := _MIXED_NUMBER.search(line)):
                cause = f"{mixed[1]!r} is ambiguous: it may be one number or two."
                raise InputError(f"line {number}: {cause} Write it as one fraction, or use one separator.")
        is_unclear = spaces_group and '"' not in lines[body.lines[0]]
    elif spaces_group or not any(" " in cell for cell in body.rows[0]):
        return
    elif separator == ";":  # It may end the rows of "1 200; 3 400".
        is_unclear = len(body.rows) == 1 and all(" " in cell for cell in body.rows[0])
    else:
        words = [lines[number].split() for number in body.lines]
        is_unclear = len(set(map(len, words))) == 1 and all(is_number(word) for row in words for word in row)
    if is_unclear:
        cause = "a space here is ambiguous: it may group thousands or separate numbers."
        raise InputError(f"line {body.lines[0]}: {cause} Use one separator, and no thousands separators.")


def _refuse_split_decimals(body: Grid, lines: Lines, fits: Fits) -> None:
    """Refuse lines like "0,5" if one column would do as well as two, or if a line like "0,05" suggests one."""
    if all(_SPLIT_DECIMAL.fullmatch(lines[number]) for number in body.lines) and (
        fits((len(body.rows), 1)) or any(re.match(r"0\d", row[-1]) for row in body.rows)
    ):
        cause = f"{lines[body.lines[0]].strip()!r} is ambiguous: it may be one number or two."
        raise body.fault(0, 0, f'{cause} Use decimal points, or give decimal="." or ",".')


def read_clean_table(text: str, decimal: str | None) -> Floats | None:
    """By NumPy's quick reader: bare numbers, perhaps under plain names and beside pandas's index. Else None."""
    top, _, rest = text.partition("\n")
    has_header = not has_only_digits(top, ".,;|\t ") or top.startswith((",", ";"))
    body = rest if has_header else text
    separator = next((mark for mark in "\t;|," if mark in body), None)
    mark = decimal or ("," if separator == ";" and "," in body else ".")
    if mark == separator or not has_only_digits(body, f"{mark} \n{separator or ''}") or not body.strip():
        return None
    try:
        matrix = np.loadtxt(body.replace(mark, ".").split("\n"), delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    may_be_split_decimals = separator == "," and matrix.shape[1] == 2 and "." not in body
    if may_be_split_decimals or not np.isfinite(matrix).all():
        return None
    if has_header:
        names = top.split(separator)
        is_indexed = not names[0] and _counts(matrix[:, 0], body)
        named = [name.strip('"') for name in names[is_indexed:]]
        # pandas's 0, 1, 2, … count only above an index that is written in whole numbers too.
        are_numbers = is_indexed and named == list(map(str, range(len(named)))) and not re.search(r"\n\d++[.eE]", body)
        are_names = all(map(_NAME.fullmatch, names[is_indexed:])) and not may_be_data(named, len(named))
        if len(names) != matrix.shape[1] or not (are_numbers or are_names) or TOTAL.fullmatch(names[-1].strip('"')):
            return None
        if is_indexed:
            return matrix[:, 1:]
    return None if _counts(matrix[0], body) or _counts(matrix[:, 0], body) else matrix


def _counts(edge: Floats, body: str) -> bool:
    """Whether a first row or column may be 0, 1, 2, … or 1, 2, 3, …. A corner of 0.0 shows that it is not."""
    return bool(re.match(r"\s*+[01](?![.\de])", body) and (edge == edge[0] + np.arange(len(edge))).all())
