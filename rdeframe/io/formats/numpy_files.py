"""NumPy's .npy and .npz files, and the sparse matrices of scipy.sparse.save_npz."""

import zipfile
from typing import IO, Any

import numpy as np

from rdeframe.errors import InputError
from rdeframe.io.formats.variables import check_size, choose, dense, refuse_name

_SPARSE_MEMBERS = {"format", "shape", "data"}


def read_npy(file: IO[bytes], variable: str | None) -> Any:
    """The array in an .npy file."""
    refuse_name(variable)
    if (dtype := _checked_type(file)).kind not in "biufc":
        raise InputError(f"holds {dtype} values, and pickled data is never loaded. Save an array of floats.")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def read_npz(file: IO[bytes], variable: str | None) -> Any:
    """One array in an .npz file, or the sparse matrix that its arrays make up."""
    with zipfile.ZipFile(file) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        if variable is not None or not _SPARSE_MEMBERS.issubset(names):
            with archive.open(f"{choose(names, variable)}.npy") as member:
                return read_npy(member, None)
        for name in archive.namelist():
            with archive.open(name) as member:
                _checked_type(member)
    from scipy.sparse import load_npz  # Slow to import. It never unpickles.

    file.seek(0)
    return dense(load_npz(file))


def _checked_type(file: IO[bytes]) -> np.dtype[Any]:
    """The type of the entries, if there are not too many."""
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    check_size(shape)
    return dtype
