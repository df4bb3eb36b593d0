"""The holding times that problem files and the command name. The list is fixed, and nothing is evaluated."""

import re
from typing import Any

from rdeframe.checks import brief, real_number, suggestion
from rdeframe.errors import InputError
from rdeframe.io.files import blaming
from rdeframe.io.values import check_keys, read_number

# The names and the shape parameters are those of scipy.stats. Each law also takes loc and scale.
LAWS = {
    "expon": (),
    "gamma": ("a",),
    "weibull_min": ("c",),
    "lognorm": ("s",),
    "uniform": (),
    "triang": ("c",),
    "beta": ("a", "b"),
    "truncnorm": ("a", "b"),
    "truncexpon": ("b",),
    "halfnorm": (),
    "rayleigh": (),
    "invgauss": ("mu",),
    "pareto": ("b",),
    "lomax": ("c",),
}
_LIST = re.compile(r"\s*\[(.*)\]\s*")
_ENTRY = re.compile(r"[^\s,;(]+(?:\([^()]*\))?|\(")
_CALL = re.compile(r"\s*(\w+)\s*(?:\(([^()]*)\)\s*)?")


def read_holding(value: Any) -> Any:
    """For `SwitchedSystem`: one holding time for all modes, or a list of them, which may be text in brackets."""
    if isinstance(value, str) and (inside := _LIST.fullmatch(value)):
        value = _ENTRY.findall(inside[1])
    if isinstance(value, list):
        return [_holding_time(entry, f"holding[{mode}]") for mode, entry in enumerate(value)]
    return _holding_time(value, "holding")


def _holding_time(value: Any, name: str) -> Any:
    """A number, a table such as {law = "gamma", a = 2}, or the same as text: "gamma(a=2)"."""
    value = read_number(value, name)
    if not isinstance(value, str | dict):
        return real_number(value, name, allow_inf=True)
    with blaming(name):
        return _frozen(_table(value) if isinstance(value, str) else value)


def _table(text: str) -> dict[str, Any]:
    if not (call := _CALL.fullmatch(text)):
        raise InputError(f"{brief(text)} is neither a time nor a law. Write 0.5, or gamma(a=2, scale=0.5).")
    table, places = {"law": call[1]}, _parameters(call[1])
    parts = call[2].split(",") if call[2] and call[2].strip() else []
    if len(parts) > len(places):
        raise InputError(f"{brief(text)} has too many parameters. Give at most: {', '.join(places)}.")
    for place, part in zip(places, parts, strict=False):
        key, _, number = part.rpartition("=")
        if (key := key.strip() or place) in table:
            raise InputError(f"{brief(text)} gives {key} twice. Name each parameter once.")
        table[key] = number.strip()
    return table


def _parameters(law: Any) -> tuple[str, ...]:
    if not isinstance(law, str) or law not in LAWS:
        cause = "the key law is missing." if law is None else f"unknown law {brief(law)}."
        raise InputError(f"{cause}{suggestion(str(law), list(LAWS))} Choose from: {', '.join(LAWS)}.")
    return *LAWS[law], "loc", "scale"


def _frozen(table: dict[str, Any]) -> Any:
    import scipy.stats  # Slow to import.

    given = check_keys(table, ["law", *_parameters(table.get("law"))])
    law = given.pop("law")
    if missing := [key for key in LAWS[law] if key not in given]:
        raise InputError(f"the law {law!r} also needs: {', '.join(missing)}. Add that.")
    numbers = {key: real_number(read_number(value, key), key, allow_inf=key == "b") for key, value in given.items()}
    return getattr(scipy.stats, law)(**numbers)
