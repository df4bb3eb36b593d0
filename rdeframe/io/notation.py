"""Matrices written out as in MATLAB."""

import re

import numpy as np

from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError
from rdeframe.io.numbers import Cell, plain, read_numbers

MAX_CHARACTERS = 2**24
_ASSIGNMENT = re.compile(r"\s*[A-Za-z]\w*\s*=\s*(?=\[)")
_ROW_BREAK = re.compile(r"\][\s,]*\[")


def is_notation(text: str) -> bool:
    """Whether the text is meant as a bracketed matrix."""
    return text.lstrip().startswith("[") or bool(_ASSIGNMENT.match(text))


def parse_matrix(text: str) -> Floats:
    """Read "[0 -1; 1 0]", "0, -1; 1, 0" or "[[0, -1], [1, 0]]". Entries are numbers, not expressions."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"The matrix has more than {MAX_CHARACTERS:,} characters. Keep it in a .npy file.")
    body = re.sub(r"[%#].*|\.\.\..*\n", " ", plain(text))
    if assignment := _ASSIGNMENT.match(body):
        body = body[assignment.end() :]
    body = body.strip().removesuffix(";").rstrip()
    if body.count("[") != body.count("]"):
        raise InputError(f"The brackets of {brief(text)} do not match. Write it as [0 -1; 1 0].")
    if re.match(r"\[\s*\[", body) and ";" not in body:
        body = _ROW_BREAK.sub(";", body.replace("\n", " ").removeprefix("[").removesuffix("]").strip().rstrip(","))
    lines = [line.strip().removesuffix(",") for line in re.split(r"[;\n]", body.removeprefix("[").removesuffix("]"))]
    rows = [re.split(r"\s*,\s*|\s+", line.strip()) for line in lines if line]
    if not rows:
        raise InputError("The matrix is empty. Write it as [0 -1; 1 0].")
    for number, (row, line) in enumerate(zip(rows, filter(None, lines), strict=True), start=1):
        if re.search(r"\d,\d", line) and re.search(r"[\d.]\s+[-+.\d]", line):
            raise InputError(f"row {number}: a comma may be a decimal mark or a separator here. Use decimal points.")
        if len(row) != len(rows[0]):
            raise InputError(f"row {number} has {len(row)} entries, but row 1 has {len(rows[0])}. Make them equal.")
    cells = [Cell(entry, i, j) for i, row in enumerate(rows, start=1) for j, entry in enumerate(row, start=1)]
    return np.reshape(read_numbers(cells, "."), (len(rows), -1))
