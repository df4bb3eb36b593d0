"""Recognises the format of a text, and hands it to that format's reader."""

import re
from typing import Any

import numpy as np

from rdeframe.errors import InputError
from rdeframe.io.comments import content_lines, without_block_comments
from rdeframe.io.formats.clean_table import read_clean_table
from rdeframe.io.formats.julia_display import is_julia_display, parse_julia_display
from rdeframe.io.formats.matlab_display import is_matlab_display, parse_matlab_display
from rdeframe.io.formats.matrix_market import is_matrix_market, parse_matrix_market
from rdeframe.io.formats.octave import is_octave_text, parse_octave_text
from rdeframe.io.formats.r_display import is_r_display, parse_r_display
from rdeframe.io.formats.script import is_script, parse_script
from rdeframe.io.formats.tables import parse_table
from rdeframe.io.formats.variables import refuse_name
from rdeframe.io.notation import is_notation, parse_brackets
from rdeframe.io.numbers import HARD_SPACES, plain
from rdeframe.io.shapes import Fits

MAX_CELLS = 5 * 10**6
_SPARSE_DISPLAY = re.compile(r"^[ \t]*+\((?:np\.\w+\()?\d+\)?, ?(?:np\.\w+\()?\d+\)?\)[ \t]++[-+.\d]", re.MULTILINE)
_SPARSE_HEADER = re.compile(r"\W*+(?:i|row)\W++(?:j|col|column)\W++(?:x|v|val|value|data)\W*?\n", re.IGNORECASE)
_PYTHON_PROMPT = re.compile(r"(?:>>> |In \[\d+\]:).*+\n")
_GROUPING_SPACE = re.compile(rf"(?<=\d)[{HARD_SPACES}](?=\d{{3}}(?!\d))")
_LAST_BRACKET = re.compile(r"(?:[\])}]|MatrixForm)\s*+[;'.T]*+\s*+$")


def parse_text(original: str, suffix: str, variable: str | None, decimal: str | None, fits: Fits) -> Any:
    """The matrix in a text. Only what no other format claims is taken for a table."""
    _check_cells(text := plain(original))
    if _SPARSE_HEADER.match(text) or ("(" in text and _SPARSE_DISPLAY.search(text)):
        raise InputError("lists the entries of a sparse matrix. Write it in full, or as Matrix Market.")
    if variable is None and suffix != ".mtx" and (clean := read_clean_table(original, decimal)) is not None:
        return clean
    if is_matrix_market(text):
        refuse_name(variable)
        return parse_matrix_market(text)
    if suffix == ".mtx" or "%MatrixMarket" in text:
        raise InputError("does not start with Matrix Market's line, %%MatrixMarket matrix …. Put it first.")
    if is_octave_text(text):
        return parse_octave_text(original, variable)

    text = without_block_comments(text)
    lines = content_lines(text)
    content = "\n".join(lines.values())
    if prompt := _PYTHON_PROMPT.match(content):
        content = content[prompt.end() :]
    if is_julia_display(content):
        refuse_name(variable)
        return parse_julia_display(lines)
    if is_r_display(content):
        refuse_name(variable)
        return parse_r_display(lines)
    is_matlab = suffix == ".m"
    is_bracketed = is_notation(content) and _LAST_BRACKET.search(next(reversed(lines.values())))
    if is_script(content) and not (is_bracketed and re.match(r".*=[ \t]*+\n", content)):
        return parse_script(text, variable, suffix)
    if is_bracketed:
        refuse_name(variable)
        return parse_brackets(content, is_matlab=is_matlab)
    if is_matlab_display(content):
        return parse_matlab_display(lines, variable, decimal, fits)
    if is_matlab and "=" in content:
        return parse_script(text, variable, suffix)
    refuse_name(variable)
    return parse_table(lines, fits, decimal, spaces_group=_spaces_group(original))


def _check_cells(text: str) -> None:
    if len(text) > MAX_CELLS:
        is_space = np.frombuffer(text.encode(), np.uint8) <= ord(" ")
        words = np.count_nonzero(is_space[1:] > is_space[:-1])
        if max(int(words), sum(map(text.count, ",;\t|\n"))) > MAX_CELLS:
            raise InputError(f"has more than {MAX_CELLS:,} cells. Keep large matrices in .npy files.")


def _spaces_group(text: str) -> bool:
    """Whether there are no-break spaces between digits, and all of them stand where thousands are grouped."""
    if text.isascii() or not _GROUPING_SPACE.search(text):
        return False
    return not re.search(rf"\d[{HARD_SPACES}]++[-+.\d]", _GROUPING_SPACE.sub("", text))
