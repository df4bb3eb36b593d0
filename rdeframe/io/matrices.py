"""One matrix from a file of any supported kind. The content decides the format, and the name only where it cannot."""

import codecs
import gzip
import io
import os
import zipfile
from pathlib import Path
from typing import Any

from rdeframe.checks import Floats, one_of, real_array
from rdeframe.errors import InputError
from rdeframe.io.files import MEBIBYTE, PathLike, blaming, check_length, decoded, read_bytes
from rdeframe.io.formats.mat import read_mat
from rdeframe.io.formats.numpy_files import read_npy, read_npz
from rdeframe.io.formats.text import parse_text
from rdeframe.io.formats.variables import damage_reported
from rdeframe.io.formats.workbook import MAIN_PART, read_workbook
from rdeframe.io.shapes import Fits, is_likely_square, is_square, no_set_shape

MAX_TEXT = 128 * MEBIBYTE
MAX_BINARY = 512 * MEBIBYTE

_READERS = {".npy": read_npy, ".npz": read_npz, ".mat": read_mat}
_SIGNATURES = {b"\x93NUMPY": ".npy", b"MATLAB 5.0 MAT-file": ".mat", b"MATLAB 7.3 MAT-file": ".mat"}
_UNREAD_SIGNATURES = {
    b"Octave-1-": "is in Octave's binary format. Save it with the option -v7 or -text.",
    b"\x89HDF": "is HDF5, but not MATLAB's. Save it as .npy, or from Octave with the option -v7.",
    b"\xd0\xcf\x11\xe0": "is an old or encrypted Excel file. Save it as .xlsx or CSV.",
}


def load_matrix(
    path: PathLike, variable: str | None = None, *, decimal: str | None = None, square: bool | None = None
) -> Floats:
    """Read a matrix from a table, a printed matrix, or a .m, .mat, .mtx, .npy, .npz or .xlsx file.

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
    return load_array(Path(path), variable, decimal, fits)


def load_array(path: Path, variable: str | None, decimal: str | None, fits: Fits) -> Floats:
    """As `load_matrix`, for a caller that needs another shape."""
    name, _, named = path.name.rpartition(":")
    if name and variable is None and not os.path.exists(path):
        path, variable = path.with_name(name), named
    with blaming(path):
        mark = decimal and one_of(decimal, "decimal", choices=(".", ","))
        content, suffix = _content(path)
        return real_array(_read(content, suffix, variable, mark, fits), "the array", allow_inf=True)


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
        return parse_text(decoded(content), suffix, variable, decimal, fits)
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
