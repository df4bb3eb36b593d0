"""MATLAB's .mat files: up to version 7 through SciPy, and version 7.3, which is HDF5, through h5py."""

from typing import IO, Any

import numpy as np

from rdeframe.errors import InputError
from rdeframe.io.formats.variables import Pages, check_size, choose, dense, missing_extra, not_a_matrix

_VERSION_4, _VERSION_7_3 = 0, 2  # As SciPy numbers them.
_NUMERIC = ("double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))


def read_mat(file: IO[bytes], variable: str | None) -> Any:
    """One numeric variable. The others are not loaded, so they may be of any kind."""
    from scipy.io import matlab  # Slow to import.

    version, _ = matlab.matfile_version(file)
    if version == _VERSION_7_3:
        return _read_hdf5(file, variable).view(Pages)
    listed: dict[str, tuple[tuple[int, ...], str, IO[bytes]]] = {}
    # SciPy cannot list a file that holds an object, so each variable is listed by itself.
    for part in [file] if version == _VERSION_4 else [part for _, part in matlab.varmats_from_mat(file)]:
        try:
            listed |= {name: (shape, kind, part) for name, shape, kind in matlab.whosmat(part)}
        except TypeError:
            listed[_object_name(matlab.loadmat(part))] = (), "object", part
    listed.pop("__function_workspace__", None)  # Where MATLAB keeps its objects' data.
    name = choose(listed, variable)
    shape, kind, part = listed[name]
    if kind not in (*_NUMERIC, "sparse"):
        raise not_a_matrix(name, kind)
    check_size(shape)
    return dense(matlab.loadmat(part, variable_names=[name])[name]).view(Pages)


def _object_name(loaded: dict[str, Any]) -> str:
    """Some releases of SciPy file an object under "None", with its name in the first field."""
    name = next(name for name in loaded if not name.startswith("__"))
    return loaded[name][0][0].decode("latin-1") if name == "None" else name


def _read_hdf5(file: IO[bytes], variable: str | None) -> Any:
    """One numeric variable, dense or sparse."""
    try:
        import h5py
    except ImportError:
        raise missing_extra("A .mat file that was saved with -v7.3 and not -v7", "hdf5") from None
    with h5py.File(file, "r") as workspace:
        name = choose((name for name in workspace if not name.startswith("#")), variable)
        node = _member(workspace, name)
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"variable of no MATLAB class")).decode()
        if kind not in _NUMERIC:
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
