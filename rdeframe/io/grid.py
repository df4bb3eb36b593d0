"""Cells of text that remember where they stood, so that an error can name the place."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain
from typing import TypeAlias

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.errors import InputError
from rdeframe.io.numbers import decimal_marks, has_only_digits, value_of

Row: TypeAlias = Sequence[str]
"""The cells of a line. In long tables they are tuples, which the garbage collector need not visit."""

Lines: TypeAlias = dict[int, str]
"""Lines of text by their numbers in the file."""

NO_NUMBERS = "holds no numbers. Write one row of the matrix on each line."


@attrs.frozen
class Grid:
    """Rows of cells, the line that each row stood on, and the column of their first cells."""

    rows: Sequence[Row]
    lines: list[int]
    first_column: int = 1
    line_name: str = "line"

    @classmethod
    def of_words(cls, lines: Iterable[tuple[int, str]]) -> "Grid":
        """From numbered lines, whose cells have white space between them."""
        numbered = dict(lines)
        return cls([tuple(line.split()) for line in numbered.values()], list(numbered))

    def part(self, start: int, stop: int | None = None) -> "Grid":
        """With a slice of the rows."""
        return Grid(self.rows[start:stop], self.lines[start:stop], self.first_column)

    def columns(self, start: int, stop: int | None = None) -> "Grid":
        """With a slice of each row."""
        return Grid([row[start:stop] for row in self.rows], self.lines, self.first_column + start)

    def without_margins(self) -> "Grid":
        """Without the columns at either side that are empty in every row."""
        widest = max(map(len, self.rows))
        if any(row[0] for row in self.rows) and any(len(row) == widest and row[-1] for row in self.rows):
            return self
        used = {column for row in self.rows for column, cell in enumerate(row) if cell}
        return self.columns(min(used, default=0), max(used, default=0) + 1)

    def fault(self, row: int, column: int, cause: str) -> InputError:
        """The error for one cell."""
        return InputError(f"{self.line_name} {self.lines[row]}, column {self.first_column + column}: {cause}")

    def width(self) -> int:
        """The length of the rows, which must be equal."""
        if not self.rows:
            raise InputError(NO_NUMBERS)
        lengths = list(map(len, self.rows))
        usual = lengths[-1] if len(lengths) > 2 and lengths[-1] == lengths[-2] else lengths[0]
        for line, length in zip(self.lines, lengths, strict=True):
            if length != usual:
                raise InputError(f"line {line} has {length} cells, but others have {usual}. Make them equal.")
        return usual

    def numbers(self, decimal: str | None = ".", *, comma_is_usual: bool = False) -> Floats:
        """The matrix, if every cell is a number with the same decimal mark. If that is None, the cells tell it."""
        width, cells = self.width(), list(chain.from_iterable(self.rows))
        joined = "\t".join(cells)
        mark = decimal or (self._decimal_mark(cells, comma_is_usual, "." in joined) if "," in joined else ".")
        if has_only_digits(joined, f"\t{mark}"):
            with suppress(ValueError):  # The loop below finds the place.
                values = np.array(cells if mark == "." else [cell.replace(",", ".") for cell in cells], dtype=float)
                if np.isfinite(values).all():
                    return values.reshape(len(self.rows), width)
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = value_of(cell, mark)
            except InputError as error:
                raise self.fault(*divmod(index, width), str(error)) from None
        return values.reshape(len(self.rows), width)

    def _decimal_mark(self, cells: list[str], comma_is_usual: bool, has_points: bool) -> str:
        certain, doubtful = "", []
        for index, cell in enumerate(cells):
            if len(marks := decimal_marks(cell) if "," in cell or "." in cell else []) == 2:
                doubtful.append(index)
            elif marks and (certain := certain or marks[0]) == "," and not has_points:
                return certain
        mark = certain or ("," if comma_is_usual else "")
        grouped = any("." in cell and "," in cell for cell in cells)
        for index in doubtful:
            # 1.234 beside 0,5 may be a thousand or a slip. Only a cell such as 1.234,5 shows that digits are grouped.
            if not mark or (mark not in cells[index] and not grouped):
                cause = f"{cells[index]!r} is ambiguous: its mark may be a decimal point or may group thousands."
                remedy = 'Save without thousands separators, or give decimal="." or ",".'
                raise self.fault(*divmod(index, len(self.rows[0])), f"{cause} {remedy}")
        return mark or "."
