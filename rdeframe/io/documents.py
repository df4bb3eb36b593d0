"""TOML and JSON, as people type them."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from rdeframe.errors import InputError
from rdeframe.io.files import decoded, read_bytes
from rdeframe.io.numbers import plain

MAX_DEPTH = 64

_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_STRING = r'"(?:[^"\\\n]|\\.)*"'
_COMMENT = re.compile(rf"({_STRING})|//.*|#.*|/\*[\s\S]*?\*/")
_LAST_COMMA = re.compile(rf"({_STRING})|,(?=\s*[\]}}])")
_LONG_KEY = re.compile(rf"""[\n{{,\[][ \t]*+(?:(?:[\w-]++|{_STRING}|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}""")
_VALUE = re.compile(r'(?:=|":)[ \t]*+([^=\n]*+)')
_TOO_DEEP = f"is nested past the limit of {MAX_DEPTH} levels. Look for a key with many dots, or stray brackets."


def read_document(path: Path, limit: int) -> dict[str, Any]:
    """The table of keys in a TOML or JSON file."""
    return parse_document(decoded(read_bytes(path, limit)), is_json=path.suffix.lower() == ".json")


def parse_document(text: str, *, is_json: bool = False) -> dict[str, Any]:
    """The same for a text."""
    is_json = is_json or text.lstrip().startswith("{")
    if not is_json and _LONG_KEY.search(f"\n{text}"):  # tomllib takes time and memory in the square of its length.
        raise InputError(_TOO_DEEP)
    parse = _parse_json if is_json else tomllib.loads
    try:
        try:
            document = parse(text)
        except (json.JSONDecodeError, tomllib.TOMLDecodeError):
            # Only now, so that a valid file's strings are never touched.
            document = parse(plain(text) if '"' in text else plain(text).translate(_QUOTES))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid {'JSON' if is_json else 'TOML'}: {error}. {_remedy(text, error)}") from None
    if not isinstance(document, dict):
        raise InputError("must hold one object with keys. Wrap its content in { }.")
    check_depth(document)
    return document


def check_depth(value: Any) -> None:
    """Refuse tables and lists that are nested so deeply that printing them would overflow the stack."""
    level = [value]
    for _ in range(MAX_DEPTH):
        groups = (item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list))
        level = [item for group in groups if not {dict, list}.isdisjoint(map(type, group)) for item in group]
    if level:
        raise InputError(_TOO_DEEP)


def _remedy(text: str, error: Exception) -> str:
    """What to type instead, for the value in which the parser stopped."""
    line = int(place[1]) if (place := re.search(r"line (\d+)", str(error))) else None
    value = next(reversed(_VALUE.findall("\n".join(text.split("\n")[:line]))), "")
    if "\\" in value:
        return 'Write a path with forward slashes, as in "C:/data/A.csv".'
    if re.match(r"""[^"'{\s]""", value) and not re.search("overwrite|twice", str(error)):
        quote = 'Put a matrix, a path or a name in quotes, as in "[0 -1; 1 0]", or in """ if it has several lines.'
        return f"{quote} A list needs commas, and digits on both sides of each point: [[0.0, -0.5], [1, 0]]."
    return "Mend that place."


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text, strict=False, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError:
        for pattern in (_COMMENT, _LAST_COMMA):  # Blanked, not removed, so that errors keep their places.
            text = pattern.sub(lambda match: match[1] or re.sub(r".", " ", match[0]), text)
        return json.loads(text, strict=False, object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key!r} appears twice. Keep one.")
        table[key] = value
    return table
