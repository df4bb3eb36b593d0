"""Numbers as people and spreadsheets write them. Text is only ever matched, never evaluated."""

import re
from typing import NamedTuple

from rdeframe.checks import brief
from rdeframe.errors import InputError

_TYPOGRAPHY = str.maketrans(dict.fromkeys("−–‒‐‑－", "-") | dict.fromkeys("\u00a0\u202f\u2009", " "))
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_SPECIAL = re.compile(r"[+-]?(?:inf|infinity|∞)", re.IGNORECASE)
_MISSING = re.compile(r"[+-]?nan|#?n/?a|null|none|#\S+[!?]", re.IGNORECASE)


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Cell(NamedTuple):
    """A piece of text, and where it stands."""

    text: str
    line: int
    column: int

    def fault(self, cause: str) -> InputError:
        return InputError(f"line {self.line}, column {self.column}: {cause}")


def plain(text: str) -> str:
    """With the minus signs and spaces of typography made ASCII."""
    return text.translate(_TYPOGRAPHY)


def is_number(text: str) -> bool:
    """Whether the text stands where a number would, so that it is no label."""
    return any(pattern.fullmatch(text) for pattern in (*_PATTERNS.values(), _SPECIAL, _MISSING))


def read_numbers(cells: list[Cell], decimal: str | None = None, *, comma_is_usual: bool = False) -> list[float]:
    """The cells' values, all with the same decimal mark. Unless given, that follows from the cells."""
    mark = decimal or _decimal_mark(cells, comma_is_usual)
    pattern, tidy = _PATTERNS[mark], str.maketrans(f"dD{mark}", "ee.", " '’" + ".,".replace(mark, ""))
    values = []
    for cell in cells:
        if pattern.fullmatch(cell.text):
            value = float(cell.text.translate(tidy))
            if abs(value) == float("inf"):
                raise cell.fault(f"{cell.text} is too large for a double. Change its units.")
            values.append(value)
        elif _SPECIAL.fullmatch(cell.text):
            values.append(float(cell.text.replace("∞", "inf")))
        elif not cell.text or _MISSING.fullmatch(cell.text):
            raise cell.fault(f"the cell {f'holds {cell.text}' if cell.text else 'is empty'}. Write its value, or 0.")
        elif is_number(cell.text):
            raise cell.fault(f"{cell.text!r} does not use the decimal mark {mark!r}. Use one mark throughout.")
        else:
            raise cell.fault(f"{brief(cell.text)} is not a real number. Write it in digits, such as -1.5e3.")
    return values


def _decimal_mark(cells: list[Cell], comma_is_usual: bool) -> str:
    with_comma = [cell for cell in cells if "," in cell.text]
    if not with_comma:
        return "."
    certain: dict[str, Cell] = {}
    doubtful = []
    for cell in (cell for cell in cells if "," in cell.text or "." in cell.text):
        marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell.text)]
        if len(marks) == 1:
            certain.setdefault(marks[0], cell)
        elif marks:
            doubtful.append(cell)
    mark = next(iter(certain), "," if comma_is_usual else "")
    grouped = any("." in cell.text for cell in with_comma)
    for cell in doubtful:
        # 1.234 beside 0,5 may be a thousand or a slip. Only a cell such as 1.234,5 shows that digits are grouped.
        if not mark or (mark not in cell.text and not grouped):
            raise cell.fault(
                f"{cell.text!r} is ambiguous: its mark may be a decimal point or may group thousands. "
                'Save without thousands separators, or give decimal="." or ",".'
            )
    return mark or "."
