"""One matrix between brackets, as MATLAB, Julia, Python and Mathematica write it."""

import re

import numpy as np

from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError
from rdeframe.io.formats.labels import without_block_comments
from rdeframe.io.grid import Grid
from rdeframe.io.numbers import plain

MAX_CHARACTERS = 2**24
_NUMPY_LINE_WIDTH = 75

_INTEGER = r"u?int(?:8|16|32|64)?"
_NUMBER_TYPE = rf"(?:float\d*+|double|single|sym|vpa|{_INTEGER})"
_MODULE = r"(?:(?:j?np|(?:jax\.)?numpy|c(?:u?py|p)|torch|tf|sp|sym(?:py)?|mp(?:math)?)\.)?"  # These list by rows.
_CONSTRUCTOR = rf"{_MODULE}(?i:(?:as)?array|(?:immutable|mutable|dense)*+matrix|tensor|{_NUMBER_TYPE})\(\s*+"
_ELEMENT_TYPE = r"(?:(?:Big)?Float\d*+|U?Int\d*+|Real|Any|Rational(?:\{\w++\})?|@SMatrix )"  # As Julia writes it.
OPENING = rf"(?:\{{|(?:{_ELEMENT_TYPE}|{_CONSTRUCTOR})?\[|{_CONSTRUCTOR}$)"
"""The pattern with which a matrix in brackets starts."""

_ASSIGNMENT = re.compile(rf"\s*+(?:[A-Za-z]\w*+\s*+=|Out\[\d+\][=:])\s*+(?={OPENING})")
_OPTION = rf"""(?:dtype=)?['"]?(?:\w++\.)?{_NUMBER_TYPE}['"]?|(?:requires_grad|device|order|copy)=[\w'":]++"""
_CALL = re.compile(rf"(?<![\w.]){_CONSTRUCTOR}(\[[^()]*\])\s*+(?:,\s*+(?:{_OPTION}|shape=\([\d, ]++\))?\s*+)*\)")
_ELISION = re.compile(r"\.\.\.(?:,|[ \t]++[-+.\d\[])|<<\d+>>|…")
_CONTINUATION = re.compile(r"\.\.\..*+\n?")
_BRACKETED_ROW = re.compile(r"\[([^\[\]]*+)\]([\s,;]*+)")


def is_notation(text: str) -> bool:
    """Whether the text is meant as a bracketed matrix."""
    return bool(re.match(rf"\s*+{OPENING}", text) or _ASSIGNMENT.match(text))


def parse_matrix(text: str) -> Floats:
    """Read a matrix from a string. Its entries are numbers or fractions, not expressions.

    Args:
        text: Such as "[0 -1; 1 0]", "0, -1; 1, 0", "[[0, -1], [1, 0]]", "array([[0., -1.], [1., 0.]])" or
            "{{0, -1}, {1, 0}}".

    Returns:
        The matrix, with two dimensions. A flat list is one row.

    Examples:
        >>> rf.io.parse_matrix('[0 -1; 1/4 0]').tolist()
        [[0.0, -1.0], [0.25, 0.0]]
    """
    return parse_brackets(text, is_matlab=False)


def parse_brackets(text: str, *, is_matlab: bool) -> Floats:
    """As `parse_matrix`. To MATLAB [[1, 2], [3, 4]] is one row, so that is refused if the text `is_matlab`."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"The matrix has more than {MAX_CHARACTERS:,} characters. Keep it in a .npy file.")
    body = re.sub(r"[%#].*", "", without_block_comments(plain(text)))
    if assignment := _ASSIGNMENT.match(body):
        body = body[assignment.end() :]
    body = body.strip().removesuffix(";").rstrip()
    if _ELISION.search(body) or (not is_matlab and re.search(r"\]\n *+\.\.\.\n", body)):
        raise InputError("The matrix was printed with entries left out. Save it instead, as with numpy.save.")
    body = _CONTINUATION.sub(" ", body)
    body = re.sub(r"np\.(?:float|int)\d++\(([^()\[]*+)\)", r"\1", body)
    integer = re.search(rf"(?<![\w{{]){_INTEGER}\b", body, re.IGNORECASE)
    body = re.sub(f"^{_ELEMENT_TYPE}(?=\\[)", "", body)
    if "(" in body and _CALL.search(body):
        body = _CALL.sub(_argument, body)
    elif body.startswith("{"):
        body, is_matlab = _from_braces(body), False
    elif not is_matlab and not assignment:
        _refuse_wrapped_vector(body)
    if body.count("[") != body.count("]") or body.startswith("[") != body.endswith("]"):
        raise InputError(f"The brackets of {brief(text)} do not match, or more follows them. Write it as [0 -1; 1 0].")
    if re.search(r";;[ \t]*+[-+.\d]", body):
        raise InputError("Julia's ;; is not read. Write the matrix by rows, as [0 -1; 1 0].")
    if re.match(r"\[([^][\n]{50,}\n)*+[^][\n]*+\][ \t,;]*+\n", body):  # Rows in brackets. Only long ones wrap.
        body, is_matlab = "[" + re.sub(r"(?m)^ *+\[ ++\]$", "", body) + "]", True  # SymPy prints blank rows between.
    inner = body.removeprefix("[").removesuffix("]").strip()
    matrix = _entries(_bracketed_rows(inner, is_matlab) if "[" in inner else re.split(r"[;\n]", inner))
    if integer and (matrix != matrix.round().clip((kind := np.iinfo(integer[0].lower())).min, kind.max)).any():
        raise InputError(f"The type {integer[0]} would change these entries. Leave it out, or write what it makes.")
    return matrix


def _argument(call: re.Match[str]) -> str:
    """In Python's lists a line may end after any comma. In MATLAB's single([…]), that ends a row."""
    is_cast = re.match(rf"{_NUMBER_TYPE}\(", call[0])
    return call[1] if is_cast else re.sub(r"(?<=,)\s++|\s++(?=,)|'(?=[-\d])|(?<=\d)'", " ", call[1])


def _from_braces(body: str) -> str:
    """Mathematica's lists in square brackets, with its -(1/2), 1.5`20 and 1.5*^3 as others write them."""
    body = re.sub(r"//\s*+MatrixForm$|(?<=[\d.])`++[\d.]*+", "", body).replace("*^", "e").rstrip()
    body = re.sub(r"-\((\d++/\d++)\)", r"-\1", body)
    if re.search(r"[;\[\]]|[\d.}]\s++[-+.\d{]", body):  # A space multiplies there.
        raise InputError("Between braces there must be numbers with commas. Write it as {{0, -1}, {1, 0}}.")
    return body.translate(str.maketrans("{}\n", "[] "))


def _refuse_wrapped_vector(body: str) -> None:
    """NumPy breaks a long vector into lines, which MATLAB would take for rows."""
    first, *others = body.split("\n")
    if others and re.fullmatch(r"\[[^\[\],;]++", first) and all(line.startswith(" ") for line in others):
        entry_width = len(first) / max(len(first[1:].split()), 1)
        if _NUMPY_LINE_WIDTH - 1 - entry_width < len(first) < _NUMPY_LINE_WIDTH:
            raise InputError(
                "This may be the rows of a matrix, or one vector that NumPy broke into lines. "
                "End each row with a semicolon, or put the vector on one line."
            )


def _bracketed_rows(inner: str, is_matlab: bool) -> list[str]:
    """The rows of [a b], [c d], if what lies between them can only mean that they are stacked."""
    rows, gaps = zip(*found, strict=True) if (found := _BRACKETED_ROW.findall(inner)) else ((), ())
    if _BRACKETED_ROW.sub("", inner) or any(";" in row for row in rows):
        raise InputError(
            "The brackets hold blocks, an expression, or more than two dimensions. Write it as [0 -1; 1 0]."
        )
    stacked = [";" in gap or "\n" in gap for gap in gaps[:-1]]
    if not all(stacked) and (
        is_matlab
        or any(";" in gap for gap in gaps)
        or any("," in row and "," not in gap for row, gap in zip(rows[:-1], gaps, strict=False))
    ):
        raise InputError("MATLAB and Julia put these inner brackets side by side. Write it as [0 -1; 1 0].")
    if not all(map(str.strip, rows)):
        raise InputError("The matrix has an empty row. Write it as [0 -1; 1 0].")
    return [row.replace("\n", " ") for row in rows]


def _entries(lines: list[str]) -> Floats:
    lines = [kept for line in lines if (kept := line.strip().removesuffix(",").rstrip())]
    rows = [[word for part in line.split(",") for word in part.split() or [""]] for line in lines]
    if not rows:
        raise InputError("The matrix is empty. Write it as [0 -1; 1 0].")
    for number, (row, line) in enumerate(zip(rows, lines, strict=True), start=1):
        if "," in line and re.search(r"\d,\d", line) and re.search(r"[\d.]\s++[-+.\d]", line):
            raise InputError(f"row {number}: a comma may be a decimal mark or a separator here. Use decimal points.")
        if len(row) != len(rows[0]):
            raise InputError(f"row {number} has {len(row)} entries, but row 1 has {len(rows[0])}. Make them equal.")
    return Grid(rows, list(range(1, len(rows) + 1)), line_name="row").numbers()
