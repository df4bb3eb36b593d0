"""The quick way through a table that can be read in only one way: NumPy's reader."""

import re

import numpy as np

from rdeframe.checks import Floats
from rdeframe.io.formats.labels import may_be_data
from rdeframe.io.numbers import has_only_digits

_NAME = re.compile(r'("?)[A-Za-z]\w*+\1')


def read_clean_table(text: str, decimal: str | None) -> Floats | None:
    """Bare numbers, perhaps under a header of plain names and beside pandas's index. Anything else gives None."""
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
        if len(names) != matrix.shape[1]:
            return None
        if not names[0] and _counts(matrix[:, 0], body):
            return matrix[:, 1:] if _are_names(names[1:]) or _are_column_numbers(names[1:], body) else None
        if not _are_names(names):
            return None
    return None if _counts(matrix[0], body) or _counts(matrix[:, 0], body) else matrix


def _counts(edge: Floats, body: str) -> bool:
    """Whether a first row or column may be 0, 1, 2, … or 1, 2, 3, …. A corner of 0.0 shows that it is not."""
    return bool(re.match(r"\s*+[01](?![.\de])", body) and (edge == edge[0] + np.arange(len(edge))).all())


def _are_names(cells: list[str]) -> bool:
    return all(map(_NAME.fullmatch, cells)) and not may_be_data([cell.strip('"') for cell in cells], len(cells))


def _are_column_numbers(cells: list[str], body: str) -> bool:
    """Whether these are the 0, 1, 2, … of pandas, above an index that is written in whole numbers too."""
    return cells == list(map(str, range(len(cells)))) and not re.search(r"\n\d++[.eE]", body)
