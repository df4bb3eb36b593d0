"""One matrix from a file of any supported kind. The content decides the format, and the name only where it cannot."""

import codecs
import gzip
import io
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from rdeframe.checks import Floats, one_of, real_array
from rdeframe.errors import InputError
from rdeframe.io.documents import parse_document
from rdeframe.io.files import MEBIBYTE, PathLike, blaming, check_length, decoded, read_bytes
from rdeframe.io.formats.display import parse_display
from rdeframe.io.formats.labels import content_lines, without_block_comments
from rdeframe.io.formats.mat import read_mat
from rdeframe.io.formats.matrix_market import parse_matrix_market
from rdeframe.io.formats.numpy_files import read_npy, read_npz
from rdeframe.io.formats.octave import OCTAVE_MARK, parse_octave_text
from rdeframe.io.formats.script import is_script, parse_script
from rdeframe.io.formats.tables import read_clean_table
from rdeframe.io.formats.variables import Pages, choose, damage_reported, refuse_name
from rdeframe.io.formats.workbook import MAIN_PART, read_workbook
from rdeframe.io.numbers import HARD_SPACES, plain
from rdeframe.io.shapes import Fits, is_likely_square, is_square, no_set_shape

MAX_TEXT = 128 * MEBIBYTE
MAX_BINARY = 512 * MEBIBYTE
MAX_CELLS = 5 * 10**6

_READERS = {".npy": read_npy, ".npz": read_npz, ".mat": read_mat}
_SIGNATURES = {b"\x93NUMPY": ".npy", b"MATLAB 5.0 MAT-file": ".mat", b"MATLAB 7.3 MAT-file": ".mat"}
_UNREAD_SIGNATURES = {
    b"Octave-1-": "is in Octave's binary format. Save it with the option -v7 or -text.",
    b"\x89HDF": "is HDF5, but not MATLAB's. Save it as .npy, or from Octave with the option -v7.",
    b"\xd0\xcf\x11\xe0": "is an old or encrypted Excel file. Save it as .xlsx or CSV.",
}
_SPARSE_DISPLAY = re.compile(r"^[ \t]*+\((?:np\.\w+\()?\d+\)?, ?(?:np\.\w+\()?\d+\)?\)[ \t]++[-+.\d]", re.MULTILINE)
_SPARSE_HEADER = re.compile(r"\W*+(?:i|row)\W++(?:j|col|column)\W++(?:x|v|val|value|data)\W*?\n", re.IGNORECASE)
_GROUPING_SPACE = re.compile(rf"(?<=\d)[{HARD_SPACES}](?=\d{{3}}(?!\d))")


def load_matrix(
    path: PathLike, variable: str | None = None, *, decimal: str | None = None, square: bool | None = None
) -> Floats:
    """Read a matrix from a table, a printed matrix, a script, or a .json, .mat, .mtx, .npy, .npz or .xlsx file.

    Args:
        path: The file. "data.mat:A" names a variable in it.
        variable: Which variable or sheet; needless if the file holds only one.
        decimal: "." or ",", for text in which that is ambiguous.
        square: Whether a table's first row or column that just counts 0, 1, 2, … is dropped if that makes the
            matrix square. By default it is, with a warning unless it is written unlike the other numbers.

    Returns:
        The array, which is read-only.

    Examples:
        >>> np.savez('plant.npz', A=np.eye(2), B=np.ones((2, 1)))
        >>> rf.io.load_matrix('plant.npz', 'B').shape
        (2, 1)
    """
    fits = is_likely_square if square is None else is_square if square else no_set_shape
    return np.asarray(load_array(Path(path), variable, decimal, fits))


def load_array(path: Path, variable: str | None, decimal: str | None, fits: Fits) -> Floats:
    """As `load_matrix`, for a caller that needs another shape."""
    name, _, named = path.name.rpartition(":")
    if name and variable is None and not os.path.exists(path):
        path, variable = path.with_name(name), named
    with blaming(path):
        mark = decimal and one_of(decimal, "decimal", choices=(".", ","))
        content, suffix = _content(path)
        array = real_array(found := _read(content, suffix, variable, mark, fits), "the array", allow_inf=True)
        return array.view(Pages) if isinstance(found, Pages) and array.ndim == 3 else array


def _content(path: Path) -> tuple[bytes, str]:
    """The file's bytes and suffix, both as they are inside any gzip wrapping."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    limit = MAX_BINARY if suffix in _READERS else MAX_TEXT
    content = read_bytes(path, limit)
    if content.startswith(b"\x1f\x8b"):
        with damage_reported("gzip"), gzip.open(io.BytesIO(content)) as file:
            content = file.read(limit + 1)
        check_length(len(content), limit)
    return content, suffix


def _read(content: bytes, suffix: str, variable: str | None, decimal: str | None, fits: Fits) -> Any:
    if (kind := _binary_kind(content, suffix)) is None:
        check_length(len(content), MAX_TEXT)
        return _parse_text(decoded(content), suffix, variable, decimal, fits)
    with damage_reported(kind):
        file = io.BytesIO(content)
        return read_workbook(file, variable, decimal, fits) if kind == ".xlsx" else _READERS[kind](file, variable)


def _binary_kind(content: bytes, suffix: str) -> str | None:
    """The usual suffix of the content's format, or None for text."""
    for signature, refusal in _UNREAD_SIGNATURES.items():
        if content.startswith(signature):
            raise InputError(refusal)
    for signature, kind in _SIGNATURES.items():
        if content.startswith(signature):
            return kind
    if content.startswith(b"PK") and zipfile.is_zipfile(file := io.BytesIO(content)):
        with damage_reported("zip"), zipfile.ZipFile(file) as archive:
            names = archive.namelist()
        if MAIN_PART in names:
            return ".xlsx"
        if suffix == ".npz" or all(name.endswith(".npy") for name in names):
            return ".npz"
    if suffix == ".mat":  # Octave's text and -ascii go by that name too. Version 4 has no signature.
        is_binary = b"\0" in content[:128] and not content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return suffix if is_binary or content.startswith(b"MATLAB ") else None
    return suffix if suffix in _READERS else None


def _parse_text(original: str, suffix: str, variable: str | None, decimal: str | None, fits: Fits) -> Any:
    """The matrix in a text. Only what no other format claims is taken for a display or a table."""
    _check_cells(text := plain(original))
    if _SPARSE_HEADER.match(text) or ("(" in text and _SPARSE_DISPLAY.search(text)):
        raise InputError("lists the entries of a sparse matrix. Write it in full, or as Matrix Market.")
    if "⋮" in text and re.search(r"(?m)^[ \t⋱…]*+⋮", text):
        raise InputError("does not show the whole matrix: entries were left out. Save it instead of printing it.")
    if variable is None and suffix != ".mtx" and (clean := read_clean_table(original, decimal)) is not None:
        return clean
    if suffix == ".mtx" or "%matrixmarket" in text[:99].lower() or "%MatrixMarket" in text:
        refuse_name(variable)
        return parse_matrix_market(text)
    if ("# " in text or "% " in text) and OCTAVE_MARK.search(text):
        return parse_octave_text(original, variable)
    lines = content_lines(text := without_block_comments(text))
    content = "\n".join(lines.values())
    if re.match(r'\s*+\{\s*+"', content):  # A JSON object.
        arrays = {name: each for name, each in parse_document(content).items() if isinstance(each, list | int | float)}
        return np.atleast_2d(real_array(arrays[name := choose(arrays, variable)], name, allow_inf=True))
    if is_script(content, suffix):
        return parse_script(text, variable, suffix)
    return parse_display(lines, variable, decimal, fits, is_matlab=suffix == ".m", spaces_group=_spaces_group(original))


def _check_cells(text: str) -> None:
    if len(text) > MAX_CELLS:
        is_space = np.frombuffer(text.encode(), np.uint8) <= ord(" ")
        words = np.count_nonzero(is_space[1:] > is_space[:-1])
        if max(int(words), sum(map(text.count, ",;\t|\n"))) > MAX_CELLS:
            raise InputError(f"has more than {MAX_CELLS:,} cells. Keep large matrices in .npy files.")


def _spaces_group(text: str) -> bool:
    """Whether there are no-break spaces between digits, and all of them stand where thousands are grouped."""
    rest, count = ("", 0) if text.isascii() else _GROUPING_SPACE.subn("", text)
    return bool(count) and not re.search(rf"\d[{HARD_SPACES}]++[-+.\d]", rest)
