"""The values in a problem file: matrices in their several forms, and tables of known keys."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rdeframe.checks import Floats, brief, real_array, suggestion
from rdeframe.errors import InputError
from rdeframe.io.files import blaming
from rdeframe.io.matrices import load_array
from rdeframe.io.notation import is_notation, parse_matrix
from rdeframe.io.numbers import is_number, plain
from rdeframe.io.shapes import Fits, is_square, no_set_shape
from rdeframe.systems.riccati import square_matrix

_DEEPEST = 8
_WORD = re.compile(r"[^\s,;]+")
_SQUARE_PARAMETERS = {
    **dict.fromkeys(("regulator", "zero-sum-game", "risk-sensitive"), ("A", "Q", "R", "terminal")),
    **dict.fromkeys(("kalman-filter", "switched-filter", "sampled-filter"), ("A", "W", "V", "start")),
    "wishart": ("M", "u", "w"),
    "neuron": ("generator",),
    "jacobi-field": ("curvature", "shape"),
}


def check_keys(table: Any, known: Iterable[str], *, outer: Iterable[str] = ()) -> dict[str, Any]:
    """The table without its nulls, if it has only known keys. `outer` keys belong to the enclosing table."""
    known = list(known)
    if not isinstance(table, dict):
        raise InputError(f"must be a table with keys from: {', '.join(known)}. Got {brief(table)}.")
    for key in table:
        if key not in known and key in outer:
            raise InputError(f"the key {key!r} is in the wrong table. Move it to the top, above any [table].")
        if key not in known:
            raise InputError(f"unknown key {key!r}.{suggestion(key, known)} The keys are: {', '.join(known)}.")
    return {key: value for key, value in table.items() if value is not None}


def read_array(value: Any, name: str, folder: Path, fits: Fits) -> Floats:
    """A number, a nested list, a MATLAB-style string, a path, or {file, variable, decimal}."""
    if not isinstance(value, str | dict):
        return real_array(_numbers(value, name, 0), name, allow_inf=True)
    with blaming(name):
        if isinstance(value, str) and (is_notation(value) or all(map(is_number, _WORD.findall(plain(value))))):
            array = parse_matrix(value)
            if re.fullmatch(r"\s*[+-]?\d+,\d+\s*", plain(value)) and fits((1, 1)):
                raise InputError(f"{value!r} is ambiguous: it may be one number or two. Use a point, or brackets.")
            return array.reshape(()) if array.size == 1 else array
        source = check_keys({"file": value} if isinstance(value, str) else value, ("file", "variable", "decimal"))
        if not all(isinstance(part, str) for part in (source.get("file"), *source.values())):
            raise InputError(f"needs a file, and its entries must be strings, got {brief(value)}. Quote them.")
        path = folder / source["file"]
        if not source["file"].isprintable() and not os.path.exists(path):
            raise InputError(f"{source['file']!r} is no file: in double quotes, \\ starts an escape. Write / instead.")
        if not path.exists() and "\\" in source["file"]:  # Written on Windows.
            path = folder / source["file"].replace("\\", "/")
        array = load_array(path, source.get("variable"), source.get("decimal"), fits)
        if name == "matrix":  # So that the message names the file.
            with blaming(path):
                square_matrix(array, "the matrix")
        return array


def read_parameter(value: Any, name: str, folder: Path, model: str) -> Floats:
    """A model's parameter. Only one that is known to be square may lose an unmarked index."""
    return read_array(value, name, folder, is_square if name in _SQUARE_PARAMETERS.get(model, ()) else no_set_shape)


def read_number(value: Any, name: str) -> Any:
    """A number that may have been quoted. Anything else is left for its user to refuse."""
    if isinstance(value, str) and is_number(plain(value).strip()):
        with blaming(name):
            array = parse_matrix(value)
        if array.size == 1:
            return int(value) if value.strip().isdecimal() else array.item()
    return value


def _numbers(value: Any, name: str, depth: int) -> Any:
    if isinstance(value, list) and depth < _DEEPEST:
        if all(type(entry) in (int, float) for entry in value):
            return value
        return [_numbers(entry, f"{name}[{index}]", depth + 1) for index, entry in enumerate(value)]
    number = read_number(value, name)
    if type(number) not in (int, float):
        raise InputError(f"{name} must be a real number, got {brief(value)}. Write it in digits.")
    return number
