"""Results as JSON, CSV and .npz."""

import csv
import io
import json
import math
from pathlib import Path
from typing import IO, Any

import attrs
import numpy as np

from rdeframe import results
from rdeframe.checks import brief
from rdeframe.errors import InputError
from rdeframe.io.documents import read_document
from rdeframe.io.files import MEBIBYTE, PathLike, blaming, replacing
from rdeframe.results import EscapeMap, EscapeResult, Result, SamplePaths, Samples, Trajectory
from rdeframe.solvers.base import EscapeSolver

FORMAT, VERSION = "rdeframe-result", 1
MAX_SIZE = 1024 * MEBIBYTE

_TYPES = {name: kind for name, kind in vars(results).items() if isinstance(kind, type) and Result in kind.__mro__[1:]}
_NON_FINITE = ("inf", "-inf", "nan")


def to_json(result: Result) -> str:
    """Strict JSON with the result's fields. Values that are not finite become "inf", "-inf" and "nan"."""
    entries = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in _document(result).items())
    return "{\n" + ",\n".join(entries) + "\n}"


def save_result(result: Result, path: PathLike) -> None:
    """Write .json, which `load_result` reads, or the result's arrays as .csv or .npz.

    If the write fails, any old file stays whole.
    """
    if not isinstance(result, Result):
        raise InputError(f"result must be a result of rdeframe's, got {brief(result)}. Pass it before the path.")
    write = _WRITERS[output_kind(path)]
    with replacing(path) as file:
        write(result, file)


def output_kind(path: PathLike) -> str:
    """The path's suffix, if results can be saved under it."""
    if (kind := Path(path).suffix.lower()) not in _WRITERS:
        raise InputError(f"{path}: results cannot be saved as {kind!r}. End the name in .json, .csv or .npz.")
    return kind


def load_result(path: PathLike) -> Any:
    """Read a result that was saved as JSON."""
    with blaming(path):
        if Path(path).suffix.lower() in (".csv", ".npz"):
            raise InputError("holds only arrays. Read it with NumPy or pandas; results load from .json.")
        document = read_document(Path(path), MAX_SIZE)
        if document.get("format") != FORMAT:
            raise InputError("is not a saved result. Use load_problem for a problem file.")
        if document.get("version") != VERSION:
            raise InputError(
                f"has version {brief(document.get('version'))}, but this rdeframe reads {VERSION}. Upgrade it."
            )
        try:
            return _result(document)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"is damaged ({type(error).__name__}: {error}). Save the result again.") from None


def _fields(result: Result) -> dict[str, Any]:
    """The answer first, then how it was found."""
    own = {f.name: getattr(result, f.name) for f in sorted(attrs.fields(type(result)), key=lambda f: f.inherited)}
    return ({"status": result.status} if isinstance(result, EscapeResult) else {}) | own


def _document(result: Result) -> dict[str, Any]:
    kind = next(name for name, known in _TYPES.items() if isinstance(result, known))
    return {"format": FORMAT, "version": VERSION, "type": kind} | _plain(_fields(result))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        is_safe = value.dtype.kind in "biu" or (value.dtype.kind == "f" and np.isfinite(value).all())
        return value.tolist() if is_safe else _plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, Result):
        return _document(value)
    if isinstance(value, EscapeSolver):
        return {"name": value.name, "options": _plain(value.options)}
    return value if value is None or isinstance(value, str | int) else repr(value)


def _result(document: dict[str, Any]) -> Result:
    kind = _TYPES[document["type"]]
    fields = {f.name: _restored(document[f.name]) for f in attrs.fields(kind) if f.name in document}
    for name, value in fields.items():
        if name not in ("solver", "reason") and isinstance(value, str):
            raise ValueError(f"{name} is {brief(value)}")
    options = {name: float(v) if v in _NON_FINITE else v for name, v in document.get("options", {}).items()}
    return kind(**fields | {"options": options})


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return _result(value) if value.get("format") == FORMAT else {k: _restored(v) for k, v in value.items()}
    if not isinstance(value, list):
        return float(value) if value in _NON_FINITE else value
    cells = np.array(value, dtype=object)
    kinds = {float if cell in _NON_FINITE else type(cell) for cell in cells.flat}
    if kinds <= {int, float, bool}:
        return cells.astype(kinds.pop() if len(kinds) == 1 else float)
    for index, cell in np.ndenumerate(cells):
        cells[index] = _restored(cell)
    return cells


def _write_json(result: Result, file: IO[bytes]) -> None:
    file.write(f"{to_json(result)}\n".encode())


def _write_npz(result: Result, file: IO[bytes]) -> None:
    fields = {name: value for name, value in _fields(result).items() if value is not None}
    arrays: dict[str, Any] = {"options": json.dumps(_plain(fields.pop("options"))), "version": VERSION}
    for name, value in (fields.pop("details") | fields).items():
        array = np.asarray(value) if isinstance(value, np.ndarray | str | int | float) else np.array(None)
        if name in ("status", "reason", "seed") and array.dtype.kind in "OU":
            arrays[name] = array.astype(str)
        elif array.dtype != object:  # That would be pickled.
            arrays[name] = array
    np.savez(file, **arrays)


def _write_csv(result: Result, file: IO[bytes]) -> None:
    columns = _columns(result)
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*(column.ravel().tolist() for column in columns.values()), strict=True))
    text.detach()


def _columns(result: Result) -> dict[str, Any]:
    """One row for each start, path, time or state."""
    if isinstance(result, Trajectory | SamplePaths | EscapeMap):
        batch = np.shape(result.escape.time if isinstance(result, Trajectory) else getattr(result, "escapes", 0))
        shape, names = batch + result.times.shape, {"time": np.broadcast_to(result.times, batch + result.times.shape)}
        entries = np.ndindex(result.states.shape[len(shape) :])
        names |= {"_".join(["y", *map(str, entry)]): result.states[(..., *entry)] for entry in entries}
    elif isinstance(result, Samples):
        batch, shape, names = result.times.shape[:-1], result.times.shape, {"time": result.times, "lower": result.lower}
    else:
        wanted = ("status", *(result.per_start or ("value", "error", "jumps")))
        names = {name: np.asarray(v) for name, v in _fields(result).items() if name in wanted and v is not None}
        batch = shape = next(iter(names.values())).shape
        if "by_mode" in names:
            names |= {f"mode_{i}": column for i, column in enumerate(np.moveaxis(names.pop("by_mode"), -1, 0))}
    labels = ["start"] if len(batch) == 1 else [f"start_{axis}" for axis in range(len(batch))]
    return dict(zip(labels, np.indices(shape), strict=False)) | names


_WRITERS = {".json": _write_json, ".csv": _write_csv, ".npz": _write_npz}
