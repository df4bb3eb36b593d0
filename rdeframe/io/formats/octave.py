"""Octave's text format, in which `save` writes by default.

Each variable has lines "# name: A" and "# type: matrix", further lines "# key: value", and then its data. The
members of a cell or a struct follow it in the same form.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.errors import InputError
from rdeframe.io.formats.variables import Pages, check_size, choose, damage_reported, not_a_matrix
from rdeframe.io.grid import Grid

_HEAD = re.compile(rb"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)$", re.MULTILINE)
_KIND = r"(?:\w+ ){0,4}(?:matrix|scalar|bool|range|double_range|struct|cell|string|sq_string)"
OCTAVE_MARK = re.compile(rf"^[#%] (?:name: \w+\n[#%] type: {_KIND}$|(?:nnz|ndims): \d|base, limit)", re.M)
_KEY = re.compile(r"^[#%] (\w+): (.*)$", re.MULTILINE)
_STRING_ROW = re.compile(rb"\n(?:[#%] elements: \d+\n)?[#%] length: (\d+)\n")
_PRECISION = re.compile(r"\b(?:float|bool|u?int\d+) ")
_RANGE_SLACK = 3 * EPS  # Octave's own tolerance for whether a range reaches its limit.


class _Variable(NamedTuple):
    kind: str
    text: str
    line: int

    def fields(self) -> dict[str, str]:
        return dict(reversed(_KEY.findall(self.text)))

    def data(self) -> Grid:
        lines = enumerate(self.text.split("\n"), start=self.line)
        return Grid.of_words((number, line) for number, line in lines if line.strip() and line[0] not in "#%")

    def shape(self) -> tuple[int, ...]:
        fields = self.fields()
        return tuple(map(int, self.data().rows[0] if "ndims" in fields else (fields["rows"], fields["columns"])))


def parse_octave_text(text: str, variable: str | None) -> Floats:
    """One real variable: full, sparse, diagonal, a permutation, a range or a scalar."""
    with damage_reported("Octave text"):
        variables = dict(_variables(text.encode()))
        name = choose(variables, variable)
        chosen = variables[name]
        kind = "scalar" if chosen.kind == "bool" else _PRECISION.sub("", chosen.kind)
        if kind not in _READERS:
            raise not_a_matrix(name, chosen.kind)
        values = _READERS[kind](chosen)
        return values.astype(np.float32) if chosen.kind.startswith("float") else values


def _variables(content: bytes) -> Iterator[tuple[str, _Variable]]:
    """The variables of the workspace, without the members of others. Strings are measured in bytes."""
    head = _HEAD.search(content)
    if head is None or re.search(rb"^[ \t]*+[^#%\s]", content[: head.start()], re.MULTILINE):
        raise InputError("has data with no lines for its name and type. Save it again.")
    members, line = 0, content.count(b"\n", 0, head.end()) + 1
    while head:
        kind, end = head[2].decode().strip(), head.end()
        while kind.endswith("string") and (row := _STRING_ROW.match(content, end)):
            end = row.end() + int(row[1])  # A string may hold anything, even what looks like a variable.
        following = _HEAD.search(content, end)
        variable = _Variable(kind, content[head.end() : following.start() if following else None].decode(), line)
        if members:
            members -= 1
        else:
            yield head[1].decode().strip(), variable
        if kind == "cell":
            members += math.prod(variable.shape())
        elif not kind.endswith("string"):
            members += int(variable.fields().get("length", 0))
        line += content.count(b"\n", head.end(), following.end() if following else None)
        head = following


def _numbers(data: Grid, shape: tuple[int, ...]) -> Floats:
    """The data, if they have the shape that was declared."""
    values = data.numbers() if data.rows else np.empty((0, shape[-1]))
    if values.shape != shape:
        raise InputError(f"declares data of shape {shape}, but has {values.shape}. Save it again.")
    return values


def _full(variable: _Variable) -> Floats:
    check_size(shape := variable.shape())
    if "ndims" not in variable.fields():
        return _numbers(variable.data(), shape)
    return _numbers(variable.data().part(1), (math.prod(shape), 1)).reshape(shape, order="F").view(Pages)


def _scattered(variable: _Variable) -> Floats:
    """A sparse, diagonal or permutation matrix, which lists only the entries that it stores."""
    fields, data = variable.fields(), variable.data()
    check_size(shape := (int(fields["size"]),) * 2 if "size" in fields else variable.shape())
    rows = np.arange(1.0, min(shape) + 1)
    if "nnz" in fields:
        rows, columns, entries = _numbers(data, (int(fields["nnz"]), 3)).T
    else:
        listed = _numbers(data, (len(rows), 1)).ravel()
        columns, entries = (listed, np.ones(1)) if "size" in fields else (rows, listed)
    if not (np.isin(rows, np.arange(1, shape[0] + 1)) & np.isin(columns, np.arange(1, shape[1] + 1))).all():
        raise InputError(f"has an index that lies outside its shape {shape}. Save it again.")
    matrix = np.zeros(shape)
    matrix[rows.astype(int) - 1, columns.astype(int) - 1] = entries
    return {"r": matrix, "c": matrix.T}[fields["orient"]] if "size" in fields else matrix


def _range(variable: _Variable) -> Floats:
    base, limit, step = _numbers(variable.data(), (1, 3))[0].tolist()
    count = max(math.floor(((limit - base) / step + 1) * (1 + _RANGE_SLACK)), 0)
    check_size((1, count))
    return np.clip(base + step * np.arange(count), min(base, limit), max(base, limit))[None]


_READERS = {
    "scalar": lambda variable: _numbers(variable.data(), (1, 1)),
    "matrix": _full,
    **dict.fromkeys(("diagonal matrix", "sparse matrix", "permutation matrix"), _scattered),
    **dict.fromkeys(("range", "double_range"), _range),
}
