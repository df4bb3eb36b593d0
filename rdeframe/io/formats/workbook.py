"""Excel's .xlsx workbooks, through openpyxl. A sheet is laid out like any other table."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import IO, Any

from rdeframe.checks import Floats
from rdeframe.errors import InputError
from rdeframe.io.files import MEBIBYTE
from rdeframe.io.formats.labels import without_notes
from rdeframe.io.formats.layout import body_of
from rdeframe.io.formats.variables import choose, missing_extra
from rdeframe.io.grid import Grid
from rdeframe.io.numbers import plain
from rdeframe.io.shapes import Fits

MAIN_PART = "xl/workbook.xml"
MAX_UNPACKED = 128 * MEBIBYTE
MAX_CELLS = 2 * 10**6


def read_workbook(file: IO[bytes], sheet: str | None, decimal: str | None, fits: Fits) -> Floats:
    """The table on one sheet. A formula gives the value that the spreadsheet saved with it."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise missing_extra("An .xlsx file", "excel") from None
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
            raise InputError(f"unpacks past the limit of {MAX_UNPACKED // MEBIBYTE} MiB. Save the sheet as CSV.")
        # Programs that cannot calculate save 0 for each formula, and ask for a calculation on opening.
        is_calculated = not re.search(rb'fullCalcOnLoad="(?:1|true)"', archive.read(MAIN_PART))
    with (
        warnings.catch_warnings(action="ignore", category=UserWarning),  # They concern styles.
        closing(load_workbook(file, read_only=True)) as typed,
        closing(load_workbook(file, read_only=True, data_only=True)) as saved,
    ):
        used = (page.title for page in typed if any(cell.value is not None for row in _rows(page) for cell in row))
        name = choose(used, sheet, "sheet")
        rows = {
            line: [_text(cell, value.value, is_calculated) for cell, value in zip(cells, values, strict=True)]
            for line, (cells, values) in enumerate(zip(_rows(typed[name]), _rows(saved[name]), strict=True), start=1)
        }
    rows = {line: rows[line] for line in without_notes({n: "\t".join(row) for n, row in rows.items() if any(row)})}
    width = max(map(len, rows.values()), default=0)
    _check_cells(width * len(rows))
    table = Grid([row + [""] * (width - len(row)) for row in rows.values()], list(rows))
    # pandas cannot calculate either, and does not leave a sheet with openpyxl's own name.
    return body_of(table, fits, by_pandas=not is_calculated and name != "Sheet").numbers(decimal)


def _rows(page: Any) -> Iterator[Any]:
    page.reset_dimensions()  # Some programs state a wrong extent, which would cut the table short.
    cells = 0
    for row in page.iter_rows():
        _check_cells(cells := cells + max(len(row), 1))
        yield row


def _check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"has a sheet of more than {MAX_CELLS:,} cells. Keep large matrices in .npy files.")


def _text(cell: Any, value: Any, is_calculated: bool) -> str:
    if cell.data_type == "f" and (value is None or not is_calculated):
        raise InputError(
            f"cell {cell.coordinate} has a formula with no saved value. Open the file in a spreadsheet and save it."
        )
    if hasattr(value, "month") and not {"d", "y"} <= set(cell.number_format.lower()):  # As it is shown.
        return f"{value.day}-{value:%b}"
    return "" if value is None else plain(str(value)).strip()
