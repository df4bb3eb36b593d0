"""The limits that problem files and the command name. Nothing is evaluated."""

import re
from pathlib import Path
from typing import Any

from rdeframe.checks import brief, real_number
from rdeframe.errors import InputError
from rdeframe.io.files import blaming
from rdeframe.io.shapes import no_set_shape
from rdeframe.io.values import check_keys, read_array, read_number
from rdeframe.systems import Limit

_ARGUMENTS = {
    "trace": ("level",),
    "entry": ("i", "j", "level"),
    "linear": ("weights", "level"),
    "eigenvalue": ("level",),
}
_CALL = re.compile(r"\s*(\w+)\s*\((.*)\)\s*", re.DOTALL)
_FORMS = 'a number, "trace(25)", "entry(0, 0, 25)", "linear([1 2], 25)" or "eigenvalue(25)"'


def read_limit(value: Any, folder: Path, state_shape: tuple[int, int]) -> list[Limit | float]:
    """For the argument `limit`: from one limit or a list of them."""
    if isinstance(value, list):
        return [_limit(entry, f"limit[{index}]", folder, state_shape) for index, entry in enumerate(value)]
    return [_limit(value, "limit", folder, state_shape)]


def _limit(value: Any, name: str, folder: Path, state_shape: tuple[int, int]) -> Limit | float:
    """A number, a table such as {kind = "trace", level = 25}, or the same as text: "trace(25)"."""
    value = read_number(value, name)
    if not isinstance(value, str | dict):
        return real_number(value, name)
    with blaming(name):
        table = _table(value) if isinstance(value, str) else value
        if not isinstance(kind := table.get("kind"), str) or kind not in _ARGUMENTS:
            raise InputError(f"kind cannot be {brief(kind)}. Choose from: {', '.join(_ARGUMENTS)}.")
        given = check_keys(table, ["kind", *_ARGUMENTS[kind]])
        if missing := [key for key in _ARGUMENTS[kind] if key not in given]:
            raise InputError(f"a limit of the kind {kind!r} also needs: {', '.join(missing)}. Add that.")
        arguments = {key: read_number(given[key], key) for key in _ARGUMENTS[kind]}
        if kind == "linear":
            weights = read_array(given["weights"], "weights", folder, no_set_shape)
            # Text and MATLAB know only matrices, so a lone row or column stands for a vector.
            arguments["weights"] = weights.ravel() if 1 in state_shape and 1 in weights.shape else weights
        limit: Limit = getattr(Limit, kind)(**arguments)
        return limit


def _table(text: str) -> dict[str, Any]:
    call = _CALL.fullmatch(text)
    names = _ARGUMENTS.get(call[1], ()) if call else ()
    if not (call and names) or len(parts := call[2].rsplit(",", len(names) - 1)) != len(names):
        raise InputError(f"{brief(text)} is no limit. Write {_FORMS}.")
    return {"kind": call[1], **{name: part.strip() for name, part in zip(names, parts, strict=True)}}
