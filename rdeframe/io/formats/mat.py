"""MATLAB's .mat files up to version 7, through SciPy."""

from typing import IO, Any, NamedTuple

from rdeframe.io.formats.mat_hdf5 import NUMERIC_CLASSES, read_mat_hdf5
from rdeframe.io.formats.variables import check_size, choose, dense, not_a_matrix

_VERSION_4, _VERSION_7_3 = 0, 2  # As SciPy numbers them.


class _Variable(NamedTuple):
    shape: tuple[int, ...]
    kind: str
    file: IO[bytes]


def read_mat(file: IO[bytes], variable: str | None) -> Any:
    """One numeric variable. The others are not loaded, so they may be of any kind."""
    from scipy.io import matlab  # Slow to import.

    version, _ = matlab.matfile_version(file)
    if version == _VERSION_7_3:
        return read_mat_hdf5(file, variable)
    listed: dict[str, _Variable] = {}
    # SciPy cannot list a file that holds an object, so each variable is listed by itself.
    for part in [file] if version == _VERSION_4 else [part for _, part in matlab.varmats_from_mat(file)]:
        try:
            listed |= {name: _Variable(shape, kind, part) for name, shape, kind in matlab.whosmat(part)}
        except TypeError:
            listed[_object_name(matlab.loadmat(part))] = _Variable((), "object", part)
    listed.pop("__function_workspace__", None)  # Where MATLAB keeps its objects' data.
    name = choose(listed, variable)
    shape, kind, part = listed[name]
    if kind not in (*NUMERIC_CLASSES, "sparse"):
        raise not_a_matrix(name, kind)
    check_size(shape)
    return dense(matlab.loadmat(part, variable_names=[name])[name])


def _object_name(loaded: dict[str, Any]) -> str:
    """Some releases of SciPy file an object under "None", with its name in the first field."""
    name = next(name for name in loaded if not name.startswith("__"))
    return loaded[name][0][0].decode("latin-1") if name == "None" else name
