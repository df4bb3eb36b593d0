"""Cells of text that remember where they stood, so that an error can name the place."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TypeAlias

import attrs

from rdeframe.checks import Floats
from rdeframe.errors import InputError
from rdeframe.io.numbers import read_numbers

Row: TypeAlias = Sequence[str]
"""The cells of a line. In long tables they are tuples, which the garbage collector need not visit."""

Lines: TypeAlias = dict[int, str]
"""Lines of text by their numbers in the file."""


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

    def below(self, count: int) -> "Grid":
        """Without the first `count` rows."""
        return Grid(self.rows[count:], self.lines[count:], self.first_column)

    def columns(self, start: int, stop: int | None = None) -> "Grid":
        """With a slice of each row."""
        return Grid([row[start:stop] for row in self.rows], self.lines, self.first_column + start)

    def without_margins(self) -> "Grid":
        """Without the columns at either side that are empty in every row."""
        widest = max(map(len, self.rows))
        start = stop = 0
        if not any(row[0] for row in self.rows) or not any(len(row) == widest and row[-1] for row in self.rows):
            used = {column for row in self.rows for column, cell in enumerate(row) if cell}
            start, stop = min(used, default=0), max(used, default=0) + 1
        return self.columns(start, stop) if stop else self

    def fault(self, row: int, column: int, cause: str) -> InputError:
        """The error for one cell."""
        return InputError(f"{self.line_name} {self.lines[row]}, column {self.first_column + column}: {cause}")

    def width(self) -> int:
        """The length of the rows, which must be equal."""
        if not self.rows:
            raise InputError("holds no numbers. Write one row of the matrix on each line.")
        lengths = list(map(len, self.rows))
        usual = lengths[-1] if len(lengths) > 2 and lengths[-1] == lengths[-2] else lengths[0]
        for line, length in zip(self.lines, lengths, strict=True):
            if length != usual:
                raise InputError(f"line {line} has {length} cells, but others have {usual}. Make them equal.")
        return usual

    def numbers(self, decimal: str | None = ".", *, comma_is_usual: bool = False) -> Floats:
        """The matrix, if every cell is a number."""
        width = self.width()

        def blame(index: int, cause: str) -> InputError:
            return self.fault(*divmod(index, width), cause)

        cells = list(chain.from_iterable(self.rows))
        return read_numbers(cells, blame, decimal, comma_is_usual=comma_is_usual).reshape(len(self.rows), width)
