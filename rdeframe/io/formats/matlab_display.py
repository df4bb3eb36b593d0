"""What MATLAB and Octave print for a variable: its name, a common factor, and blocks of columns."""

import re

import numpy as np

from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError
from rdeframe.io.files import caution
from rdeframe.io.formats.labels import may_be_data, may_scale
from rdeframe.io.formats.tables import parse_table
from rdeframe.io.formats.variables import choose, refuse_name
from rdeframe.io.grid import Grid, Lines
from rdeframe.io.shapes import Fits, no_set_shape

_NAME = re.compile(r"[ \t]*+([A-Za-z][\w.]*+)(\(:,:[,\d]++\))?[ \t]*+=[ \t]*+$", re.MULTILINE)
_FACTOR = re.compile(r"[ \t]*+(?:Common scale factor is ++(\S++)|([\d.]++e[+-]\d++)[ \t]*+\*)[ \t]*+$", re.MULTILINE)
_COLUMNS = re.compile(r"[ \t]*+Columns? (\d++)(?: (?:through|and|to) (\d++))?:?[ \t]*+$", re.MULTILINE)
_PROMPT = re.compile(r"\s*+(?:>>|octave:\d+>)")
_KIND = re.compile(r"\s*+(?:(?:Diagonal|Permutation) Matrix|\d+[x×]\d+ \w+ (?:matrix|array|\w+ vector))\s*+")
_ANY_MARK = re.compile(rf"^(?:{_NAME.pattern}|{_FACTOR.pattern}|[ \t]*+Columns \d+ (?:through|and) )", re.MULTILINE)


def is_matlab_display(text: str) -> bool:
    """Whether a line is "A =", a common factor or "Columns 1 through 4"."""
    return any(mark in text for mark in ("=", "*", "Co")) and bool(_ANY_MARK.search(text))


def parse_matlab_display(lines: Lines, variable: str | None, decimal: str | None, fits: Fits) -> Floats:
    """The matrix, to the digits that were shown."""
    shown = _chosen_display({n: line for n, line in lines.items() if not _PROMPT.match(line)}, variable)
    shown = {number: line for number, line in shown.items() if not _KIND.fullmatch(line)}
    if shown and all(re.fullmatch(r"(?:\s*+[0-9a-f]{16})++\s*+", line) for line in shown.values()):
        raise InputError("may be in format hex. Print it with format long, or save it.")
    if not any(_FACTOR.match(line) or _COLUMNS.match(line) for line in shown.values()):
        is_delimited = any(mark in line for line in shown.values() for mark in ",;|\t")  # Then "A =" is only a title.
        return parse_table(shown, fits if is_delimited else no_set_shape, decimal)
    first = next(iter(shown))
    if factor := _FACTOR.match(shown[first]):
        del shown[first]
    grid = _joined_blocks(shown)
    return _scaled(grid, factor[1] or factor[2], first) if factor else grid.numbers()


def _chosen_display(lines: Lines, variable: str | None) -> Lines:
    """The lines under one "A =", or all of them if there is no such line."""
    above: Lines = {}
    displays: dict[str, Lines] = {}
    current = above
    for number, line in lines.items():
        if not (name := _NAME.match(line)):
            current[number] = line
        elif name[2]:
            raise InputError(f"line {number}: {name[1]} has more than two dimensions. Print one page of it.")
        elif name[1] in displays:
            raise InputError(f"line {number}: {name[1]} is shown a second time. Keep one.")
        else:
            current = displays[name[1]] = {}
    if not displays:
        refuse_name(variable)
        return above
    for number, line in above.items():
        if may_scale(line) or may_be_data([line.strip()], 1):
            raise InputError(f"line {number}: {brief(line.strip())} belongs to no variable. Remove it, or name it.")
    return displays[choose(displays, variable)]


def _joined_blocks(lines: Lines) -> Grid:
    """The blocks under "Columns 1 through 4", "Columns 5 and 6" and so on, side by side."""
    numbered = list(lines.items())
    heads = [(index, head) for index, (_, line) in enumerate(numbered) if (head := _COLUMNS.match(line))]
    if not heads:
        return Grid.of_words(numbered)
    blocks: list[Grid] = []
    width = 0
    for (start, head), stop in zip(heads, [*(index for index, _ in heads[1:]), None], strict=True):
        blocks.append(block := Grid.of_words(numbered[start + 1 : stop]))
        is_next = int(head[1]) == width + 1 and heads[0][0] == 0 and len(block.rows) == len(blocks[0].rows)
        width += block.width()
        if not is_next or int(head[2] or head[1]) != width:
            raise InputError(f"line {numbered[start][0]}: these columns do not fit the others. Copy the whole display.")
    if len(blocks) == 1:
        raise InputError(f"line {numbered[0][0]}: the later columns are missing. Copy the whole display.")
    rows = [[cell for part in parts for cell in part] for parts in zip(*(block.rows for block in blocks), strict=True)]
    return Grid(rows, blocks[0].lines)


def _scaled(grid: Grid, factor: str, line: int) -> Floats:
    """The factor is a power of ten. It joins each entry as an exponent, so that the product is rounded once."""
    size = Grid([[factor]], [line]).numbers().item()
    if not 0 < size < np.inf or size != float(f"1e{(exponent := round(np.log10(size)))}"):
        raise InputError(f"line {line}: the common factor {factor} is no power of ten. Apply it to the entries.")
    grid.numbers()  # So that an error quotes a cell as it was written.
    if any(re.fullmatch(r"-?0\.0+", cell) for row in grid.rows for cell in row):
        caution(f"the factor {factor} hid every digit of an entry, which is read as 0. Print it with format long.")
    rows = [[f"{cell}e{exponent}" if cell[-1].isdecimal() else cell for cell in row] for row in grid.rows]
    return Grid(rows, grid.lines).numbers()
