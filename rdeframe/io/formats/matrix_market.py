"""Matrix Market files, through SciPy."""

import io
import re
from typing import Any

import numpy as np

from rdeframe.checks import brief
from rdeframe.errors import InputError
from rdeframe.io.formats.variables import check_size, damage_reported, dense

_INDEX = r"\d++"
_REAL = r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][+-]?\d++)?|inf(?:inity)?)"
_FIELDS = {"real": [_REAL], "double": [_REAL], "complex": [_REAL, _REAL], "pattern": []}
_FIELDS |= {"integer": [r"[+-]?\d++"], "unsigned-integer": [_INDEX]}


def parse_matrix_market(text: str) -> Any:
    """The matrix, with its other triangle filled in if it is symmetric. The entries of a pattern are 1."""
    from scipy.io import mminfo, mmread  # Slow to import.

    if not re.match(r"\s*+%%?MatrixMarket\b", text, re.IGNORECASE):
        raise InputError("does not start with Matrix Market's line, %%MatrixMarket matrix …. Put it first.")
    numbered = {number: kept for number, line in enumerate(text.lower().split("\n"), start=1) if (kept := line.strip())}
    banner = " ".join(["%%MatrixMarket", *next(iter(numbered.values())).split()[1:]])
    lines = {number: line for number, line in numbered.items() if not line.startswith("%")}
    content = f"{banner}\n" + "\n".join(lines.values()).replace("d", "e").replace("e+", "e").replace("+", " ") + "\n"
    with damage_reported("Matrix Market"):
        rows, columns, count, layout, field, symmetry = mminfo(io.StringIO(content))
        check_size((rows, columns))
        if not rows * columns or (symmetry != "general" and rows != columns):
            raise InputError(f"declares a {symmetry} matrix of size {rows}×{columns}. Mend its first lines.")
        if layout == "array" and symmetry != "general":
            count = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
        # SciPy reads each line as far as it can and ignores the rest, so that 1,5 would be 1.
        entry = re.compile(r"[ \t]++".join([_INDEX] * 2 * (layout == "coordinate") + _FIELDS[field]), re.ASCII)
        for number, line in list(lines.items())[1:]:
            if not entry.fullmatch(line):
                raise InputError(f"line {number}: {brief(line)} is no entry of the kind that line 1 declares. Mend it.")
        if len(lines) - 1 != count:
            raise InputError(f"declares {count:,} entries, but has {len(lines) - 1:,}. Save it again.")
        matrix = mmread(io.StringIO(content))
        if layout == "coordinate" and symmetry != "general":
            places = matrix.row.astype(np.int64) * columns + matrix.col
            if len(np.unique(places)) < len(places):
                raise InputError(f"is {symmetry}, but gives an entry twice. Keep one triangle, or declare it general.")
        return dense(matrix)
