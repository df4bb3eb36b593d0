"""One matrix from a file of any supported kind."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from rdeframe.checks import Floats, one_of, real_array, suggestion
from rdeframe.errors import InputError
from rdeframe.io.files import MEBIBYTE, PathLike, blaming, read_bytes, read_text
from rdeframe.io.formats.tables import Fits, parse_table

MAX_TEXT = 128 * MEBIBYTE
MAX_BINARY = 512 * MEBIBYTE
MAX_ENTRIES = 10**7


def is_square(shape: tuple[int, int]) -> bool:
    return shape[0] == shape[1] > 1


def load_matrix(path: PathLike, variable: str | None = None, *, decimal: str | None = None) -> Floats:
    """Read a matrix from CSV or other text, .npy, .npz or .mat.

    Args:
        path: The file. "data.mat:A" names a variable in it.
        variable: Which array of an .npz or .mat file; needless if it holds only one.
        decimal: "." or ",", for text in which that is ambiguous.

    A first row or column that just counts 0, 1, 2, … is dropped if that makes the matrix square.
    """
    return load_array(Path(path), variable, decimal, is_square)


def load_array(path: Path, variable: str | None, decimal: str | None, fits: Fits) -> Floats:
    """As `load_matrix`, for a caller that needs another shape."""
    name, colon, named = path.name.rpartition(":")
    if colon and variable is None and name.lower().endswith((".mat", ".npz")):
        path, variable = path.with_name(name), named
    with blaming(path):
        kind = path.suffix.lower()
        if variable is not None and kind not in (".mat", ".npz"):
            raise InputError(f"holds no variables, so {variable!r} cannot be chosen. Leave the name out.")
        if kind not in _READERS:
            mark = decimal and one_of(decimal, "decimal", choices=(".", ","))
            return parse_table(read_text(path, MAX_TEXT), fits, mark)
        content = io.BytesIO(read_bytes(path, MAX_BINARY))
        with _damage_reported(kind):
            array = _READERS[kind](content, variable)
        return real_array(array, "the array", allow_inf=True)


@contextmanager
def _damage_reported(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("is in MATLAB's v7.3 format. Save it with the option -v7.") from None
    except Exception as error:  # The readers raise many kinds for a damaged file.
        raise InputError(f"is not a readable {kind} file ({error}). Save it again.") from None


def _read_npy(file: IO[bytes], variable: str | None = None) -> Any:
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.kind not in "biufc":
        raise InputError(f"holds {dtype} values, and pickled data is never loaded. Save an array of floats.")
    _check_size(shape)
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def _read_npz(file: IO[bytes], variable: str | None) -> Any:
    with zipfile.ZipFile(file) as archive:
        chosen = _choose([name.removesuffix(".npy") for name in archive.namelist()], variable)
        with archive.open(f"{chosen}.npy") as member:
            return _read_npy(member)


def _read_mat(file: IO[bytes], variable: str | None) -> Any:
    from scipy.io import loadmat, whosmat  # Slow to import.

    listed = {name: (shape, kind) for name, shape, kind in whosmat(file)}
    chosen = _choose(list(listed), variable)
    shape, kind = listed[chosen]
    if kind in ("cell", "struct", "char", "object", "opaque", "function"):
        raise InputError(f"{chosen!r} is a {kind}, not a matrix. Save the matrix as a variable of its own.")
    _check_size(shape)
    file.seek(0)
    return loadmat(file, variable_names=[chosen])[chosen]


def _choose(names: list[str], variable: str | None) -> str:
    if variable in names or (variable is None and len(names) == 1):
        return variable or names[0]
    cause = (
        "needs a variable's name."
        if variable is None
        else f"has no variable {variable!r}.{suggestion(variable, names)}"
    )
    raise InputError(f"{cause} It holds: {', '.join(names) or 'nothing'}. Choose one as FILE:NAME.")


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_ENTRIES:
        raise InputError(f"holds an array of shape {shape}, past the limit of {MAX_ENTRIES:,} entries. Split it.")


_READERS = {".npy": _read_npy, ".npz": _read_npz, ".mat": _read_mat}
