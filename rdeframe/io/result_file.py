"""Results as JSON, CSV and .npz."""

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
from rdeframe.io.result_table import pole_columns, stay_columns, stored_fields, write_csv
from rdeframe.results import EarliestResult, PoleResult, Reason, Result
from rdeframe.results.base import Limited
from rdeframe.solvers.base import EscapeSolver
from rdeframe.solvers.registry import list_solvers
from rdeframe.systems import Limit

FORMAT, VERSION = "rdeframe-result", 1
MAX_SIZE = 1024 * MEBIBYTE

_NON_FINITE = ("inf", "-inf", "nan")
_TEXT_FIELDS = ("solver", "reason", "quantity", "clock")
_CODES = "reason_codes"  # A key that files may lack, and that earlier releases pass over.


def to_json(result: Result) -> str:
    """Strict JSON with the result's fields. Values that are not finite become "inf", "-inf" and "nan".

    Args:
        result: Any result, a plugin's too.

    Returns:
        The text that `save_result` writes to a .json file.

    Examples:
        >>> import json
        >>> json.loads(rf.io.to_json(rf.escape_time(rf.RiccatiSystem.scalar(-1, 0, 1), 0.0)))["time"]
        'inf'
    """
    entries = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in _document(result).items())
    return "{\n" + ",\n".join(entries) + "\n}"


def save_result(result: Result, path: PathLike) -> None:
    """Write .json, which `load_result` reads, or the result's arrays as .csv or .npz.

    If the write fails, any old file stays whole.

    Args:
        result: Any result, a plugin's too.
        path: The file, whose suffix picks the format.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "times.csv")
        ...     rf.io.save_result(rf.escape_time(rf.RiccatiSystem.scalar(0, 0, 1), [1.0, 2.0]), path)
        ...     print(path.read_text()[:17])
        start,status,time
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
    """Read a result that was saved as JSON.

    Args:
        path: A .json file from `save_result` or from the command.

    Returns:
        A result of the type that was saved, with the same fields and shapes.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "time.json")
        ...     rf.io.save_result(rf.escape_time(rf.RiccatiSystem.scalar(0, 0, 1), 2.0), path)
        ...     print(rf.io.load_result(path).time)
        0.5
    """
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
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"is damaged ({type(error).__name__}: {error}). Save the result again.") from None


def _document(result: Result) -> dict[str, Any]:
    heading = {"format": FORMAT, "version": VERSION, "type": _type_name(type(result))}
    codes = _reason_codes(result)
    return heading | _plain(stored_fields(result)) | ({_CODES: codes} if codes else {})


def _reason_codes(result: Result) -> dict[str, list[str]]:
    """The codes of each reason that has any, by its words."""
    reasons = np.asarray(getattr(result, "reason", ""), dtype=object)
    return {str(reason): list(reason.codes) for reason in reasons.flat if isinstance(reason, Reason) and reason.codes}


def _with_codes(reasons: Any, codes: dict[str, list[str]]) -> Any:
    """Undo `_reason_codes`."""
    coded = {text: Reason(text, causes=[Reason(text, str(code)) for code in own]) for text, own in codes.items()}
    return np.frompyfunc(lambda text: coded.get(text, text), 1, 1)(np.asarray(reasons, dtype=object))


def _type_name(kind: type) -> str:
    """A subclass of one of our results is stored as that one, so that it opens anywhere."""
    ours = [base for base in kind.__mro__ if base is not Result and getattr(results, base.__name__, None) is base]
    return ours[0].__name__ if ours else f"{kind.__module__}.{kind.__qualname__}"


def _result_type(name: str) -> type[Result]:
    """One of the result types that are loaded. A name in a file never causes an import."""
    if "." in name:
        list_solvers()  # Loads the plugins, and so their types.
    kinds: list[type[Result]] = [Result]
    for kind in kinds:
        kinds += kind.__subclasses__()
    # attrs rebuilds a class to give it slots, so the last of a name is the real one.
    if known := [kind for kind in kinds[1:] if _type_name(kind) == name and name.endswith(kind.__name__)]:
        return known[-1] if "." in name else known[0]
    raise InputError(f"holds a {brief(name)}, which is not known here. Install its plugin, or import its module.")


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
    if isinstance(value, Limit):
        return _plain(attrs.asdict(value, filter=lambda _, part: part is not None))
    if isinstance(value, EscapeSolver):
        return {"name": value.name, "options": _plain(value.options)}
    return value if value is None or isinstance(value, str | int) else repr(value)


def _result(document: dict[str, Any]) -> Result:
    kind: Any = _result_type(document["type"])
    fields = {f.name: _restored(document[f.name]) for f in attrs.fields(kind) if f.name in document}
    for name, value in fields.items():
        if kind.__module__.startswith("rdeframe.") and name not in _TEXT_FIELDS and isinstance(value, str):
            raise ValueError(f"{name} is {brief(value)}")
    if issubclass(kind, Limited):
        fields["limits"] = tuple(Limit(**each) for each in document.get("limits", ()))
    if _CODES in document:
        fields["reason"] = _with_codes(fields["reason"], document[_CODES])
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
    fields = {name: value for name, value in stored_fields(result).items() if value is not None}
    arrays: dict[str, Any] = {"options": json.dumps(_plain(fields.pop("options"))), "version": VERSION}
    for name, value in (fields.pop("details") | fields).items():
        array = np.asarray(value) if isinstance(value, np.ndarray | str | int | float) else np.array(None)
        if name in ("status", "reason", "seed") and array.dtype.kind in "OU":
            arrays[name] = array.astype(str)
        elif array.dtype != object:  # That would be pickled.
            arrays[name] = array
    if isinstance(result, Limited) and result.limits:
        arrays["limits"] = json.dumps(_plain(result.limits))
    if codes := _reason_codes(result):
        arrays[_CODES] = json.dumps(codes)
    if isinstance(result, PoleResult) and result._batch:  # Its lists differ in length, so they were left out.
        arrays |= pole_columns(result)
    if isinstance(result, EarliestResult):
        arrays |= {f"stay_{name}": column for name, column in stay_columns(result).items() if name not in fields}
    np.savez(file, **arrays)


_WRITERS = {".json": _write_json, ".csv": write_csv, ".npz": _write_npz}
