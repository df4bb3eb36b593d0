"""MATLAB's .mat files of version 7.3, which are HDF5, through h5py."""

from typing import IO, Any

import numpy as np

from rdeframe.errors import InputError
from rdeframe.io.formats.variables import check_size, choose, dense, missing_extra, not_a_matrix

NUMERIC_CLASSES = ("double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))


def read_mat_hdf5(file: IO[bytes], variable: str | None) -> Any:
    """One numeric variable, dense or sparse."""
    try:
        import h5py
    except ImportError:
        raise missing_extra("A .mat file that was saved with -v7.3 and not -v7", "hdf5") from None
    with h5py.File(file, "r") as workspace:
        name = choose((name for name in workspace if not name.startswith("#")), variable)
        node = _member(workspace, name)
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"variable of no MATLAB class")).decode()
        if kind not in NUMERIC_CLASSES:
            raise not_a_matrix(name, kind)
        if node.attrs.get("MATLAB_empty"):  # Its data are then its dimensions.
            raise not_a_matrix(name, "empty array")
        if "MATLAB_sparse" in node.attrs:
            return _sparse(node)
        return _values(node).T  # MATLAB stores by columns, so HDF5 sees the dimensions reversed.


def _sparse(group: Any) -> Any:
    """Compressed columns: `jc` has where each column starts, and `ir` the rows. A zero matrix has only `jc`."""
    from scipy.sparse import csc_array  # Slow to import.

    starts = _values(_member(group, "jc")).ravel().astype(np.int64)
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    check_size(shape)
    if not starts[-1]:
        return np.zeros(shape)
    entries, rows = (_values(_member(group, name)).ravel() for name in ("data", "ir"))
    return dense(csc_array((entries, rows.astype(np.int64), starts), shape=shape))


def _member(group: Any, name: str) -> Any:
    import h5py

    node = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
    if node is None or (isinstance(node, h5py.Dataset) and (node.external or node.is_virtual)):
        raise InputError(f"does not hold the data of {name!r} itself. Save it again from MATLAB.")
    return node


def _values(dataset: Any) -> Any:
    check_size(dataset.shape[::-1])
    values = np.asarray(dataset)
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
