"""A matrix as a program or a person shows it: a table, brackets or blocks of columns, with captions around it.

Programs are not told apart. A name, a size, a common factor and a block's heading mean the same in all of them.
"""

import re
from itertools import dropwhile, islice

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.errors import InputError
from rdeframe.io.files import caution
from rdeframe.io.formats.labels import PROMPT, check_title, without_notes
from rdeframe.io.formats.tables import parse_table
from rdeframe.io.formats.variables import choose, refuse_name
from rdeframe.io.grid import NO_NUMBERS, Grid, Lines
from rdeframe.io.notation import OPENING, parse_brackets
from rdeframe.io.shapes import Fits, no_set_shape

_NAME = re.compile(r"\s*+([A-Za-z][\w.]*+)(\(:,:[,\d]++\))?\s*+=\s*+(\[\d+x\d+ \w+\]\s*+)?$")
_BRACKETS = re.compile(rf"\s*+(?:Out\[\d++\][=:]\s*+)?{OPENING}")
_BRACKETS_NAME = re.compile(rf"\s*+([A-Za-z][\w. ]*+)()[=:]\s*+((?={OPENING}).*)?$")
_LAST_BRACKET = re.compile(r"(?:[\])}]|MatrixForm)\s*+[;,'.T]*+\s*+$")
_SIZE = re.compile(
    r"\s*+\[?(\d++(?: ?[x×] ?\d++)++|\d++-element) (?:[\w.]++[{(].*:|.*Matrix of class.*|\w++\]"
    r"|(?:double|single|logical|u?int\d++) (?:matrix|array|\w++ vector))\s*+$"
)
_FACTOR = re.compile(r"\s*+(?:Common scale factor is ++(\S++)|([\d.]++e[+-]\d++)\s*+\*)\s*+$")
_COLUMNS = re.compile(
    r"\s*+(?:[Cc]olumns? ++(\d++)(?: ++(?:through|and|to) ++(\d++))?:?|\[,(\d++)\](?:\s++\[,(\d++)\])*+)\s*+$"
)
_FIRST_COLUMNS = re.compile(rf"(?!\s*+[Cc]olumn ++\d++:?\s*+$){_COLUMNS.pattern}")  # "Column 1" is a header.
_VECTOR = re.compile(r"\[1\] ++\S++ ++\S.*+\n *+\[(?!2\])\d+\] ")
_MISFIT = "does not fit the display of one whole matrix. Copy all of it, or save the matrix."
_MOST_TITLES = 1000  # Tuning: lines. A long table need not be searched to its end.


def parse_display(
    lines: Lines, variable: str | None, decimal: str | None, fits: Fits, *, is_matlab: bool, spaces_group: bool
) -> Floats:
    """The matrix, to the digits that were shown."""
    lines = without_notes(lines)
    may_be_bracketed = _LAST_BRACKET.search(next(reversed(lines.values()))) and not _first(_FIRST_COLUMNS, lines)
    is_bracketed = may_be_bracketed and (_first(_BRACKETS, lines) or _first(_BRACKETS_NAME, lines))
    shown, is_named = _chosen(lines, variable, _BRACKETS_NAME if is_bracketed else _NAME)
    if is_bracketed:
        return parse_brackets("\n".join(_from_first(_BRACKETS, shown).values()), is_matlab=is_matlab)
    if size := _first(_SIZE, shown):
        # A dot is a zero that a sparse or structured matrix does not store.
        rows = list(_from_first(_SIZE, shown).items())[1:]
        shown = without_notes({number: re.sub(r"(?<!\S)[.⋅](?!\S)", "0", line) for number, line in rows})
    if is_named and all(re.fullmatch(r"(?:\s*+[0-9a-f]{16})++\s*+", line) for line in shown.values()):
        raise InputError("may be in format hex. Print it with format long, or save it.")
    if (size or is_named) and not any(mark in line for line in shown.values() for mark in ",;|\t"):
        fits = no_set_shape  # These programs print no index.
    if (matrix := _printed(shown)) is None:
        matrix = parse_table(shown, fits, decimal, spaces_group=spaces_group)
    if size and matrix.shape != tuple(map(int, re.findall(r"\d+", size[1].replace("-element", "×1")))):
        raise InputError(f"does not show the whole of one {size[1]} matrix. Save it instead of printing it.")
    return matrix


def _first(pattern: re.Pattern[str], lines: Lines) -> re.Match[str] | None:
    return next(filter(None, map(pattern.match, islice(lines.values(), _MOST_TITLES))), None)


def _from_first(pattern: re.Pattern[str], lines: Lines) -> Lines:
    """Without the titles above the first line that matches."""
    for start, line in lines.items():
        if pattern.match(line):
            return {number: kept for number, kept in lines.items() if number >= start}
        check_title(start, line)
    raise InputError(NO_NUMBERS)


def _chosen(lines: Lines, variable: str | None, pattern: re.Pattern[str]) -> tuple[Lines, bool]:
    """The lines under one "A =", or all of them; and whether there was such a name."""
    if not _first(pattern, lines):
        refuse_name(variable)
        return dict(dropwhile(lambda item: PROMPT.match(item[1]), lines.items())), False
    displays: dict[str, Lines] = {}
    for number, line in _from_first(pattern, lines).items():
        if name := pattern.match(line):
            if name[2] or displays.get(name[1].strip()):
                cause = "has more than two dimensions" if name[2] else "is shown a second time"
                raise InputError(f"line {number}: {name[1]} {cause}. Keep one matrix under that name.")
            current = displays[name[1].strip()] = {}
        if (rest := name[3] if name else line) and (current or not PROMPT.match(rest)):
            current[number] = rest
    return without_notes(displays[choose(filter(displays.get, displays), variable)]), True


def _printed(lines: Lines) -> Floats | None:
    """Numbers under a common factor, in blocks of columns, or in R's lines after [1]. Anything else gives None."""
    if factor := _first(_FACTOR, lines):
        (line, _), *rest = _from_first(_FACTOR, lines).items()
        return _scaled(_joined_blocks(dict(rest)), factor[1] or factor[2], line)
    if _first(_FIRST_COLUMNS, lines):
        return _joined_blocks(lines).numbers()
    if not _VECTOR.search("\n".join(lines.values())):
        return None
    cells: list[str] = []
    for line, text in _from_first(re.compile(r"\s*\[1\]"), lines).items():
        label, *entries = text.split()
        if label != f"[{len(cells) + 1}]":
            raise InputError(f"line {line} {_MISFIT}")
        cells += entries
    return Grid([cells], [line]).numbers()


def _joined_blocks(lines: Lines) -> Grid:
    """The blocks under "Columns 1 through 4" or "[,1] [,2]", side by side. R repeats the rows' labels in each."""
    if not _first(_FIRST_COLUMNS, lines):
        return Grid.of_words(lines.items())
    numbered = list(_from_first(_FIRST_COLUMNS, lines).items())
    heads = [(index, head) for index, (_, line) in enumerate(numbered) if (head := _COLUMNS.match(line))]
    blocks: list[Grid] = []
    width, labels = 0, list[str]()
    for (start, head), stop in zip(heads, [*(index for index, _ in heads[1:]), None], strict=True):
        block, is_labelled = Grid.of_words(numbered[start + 1 : stop]), bool(head[3])
        own = [row[0] * is_labelled for row in block.rows]
        for index, label in enumerate(own):
            if label.startswith("[") and label != f"[{index + 1},]":
                raise InputError(f"line {block.lines[index]} {_MISFIT}")
        blocks.append(block.columns(is_labelled))
        labels, first, width = labels or own, width + 1, width + blocks[-1].width()
        columns = [int(column) for column in head.groups() if column]
        if own != labels or (columns[0], columns[-1]) != (first, width):
            raise InputError(f"line {numbered[start][0]} {_MISFIT}")
    if len(blocks) == 1 and not is_labelled:
        raise InputError(f"line {numbered[0][0]}: the later columns are missing. Copy the whole display.")
    rows = [[cell for part in parts for cell in part] for parts in zip(*(block.rows for block in blocks), strict=True)]
    return attrs.evolve(blocks[0], rows=rows)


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
