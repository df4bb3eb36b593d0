"""Numbers as people and spreadsheets write them. Text is only ever matched, never evaluated."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError

Blame: TypeAlias = Callable[[int, str], InputError]
"""Makes the error for the cell at an index, from its cause."""

HARD_SPACES = "\u00a0\u202f\u2009"
_TYPOGRAPHY = str.maketrans(dict.fromkeys("−–‒‐‑－", "-") | dict.fromkeys(HARD_SPACES, " "))
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_SPECIAL = re.compile(r"[+-]?(?:inf|infinity|∞)", re.IGNORECASE)
_MISSING = re.compile(r"[+-]?nan|#?n/?a|#nv|null|none|missing|#\S+[!?]|#{3,}", re.IGNORECASE)
_DIVISION = re.compile("//?")  # Julia doubles the stroke.


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)"
    term = rf"(?!0\d)(?:\d+(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}"  # 01/02 is a date.
    return re.compile(rf"[+-]?(?:(?:{whole}(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}|{term}//?{term})", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {mark: str.maketrans(f"dD{mark}", "ee.", " '’" + ".,".replace(mark, "")) for mark in _PATTERNS}


def plain(text: str) -> str:
    """With the minus signs and spaces of typography made ASCII."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def is_number(text: str) -> bool:
    """Whether the text stands where a number would, so that it is no label."""
    return any(pattern.fullmatch(text) for pattern in (*_PATTERNS.values(), _SPECIAL, _MISSING))


def has_only_digits(text: str, others: str) -> bool:
    """Whether the text has nothing but digits, signs, the e of exponents, and `others`."""
    return text.isascii() and not text.encode().translate(None, b"0123456789+-eE" + others.encode())


def read_numbers(cells: list[str], blame: Blame, decimal: str | None, *, comma_is_usual: bool = False) -> Floats:
    """The cells' values, all with the same decimal mark. Unless given, that follows from the cells."""
    joined = "\t".join(cells)
    mark = decimal or (_decimal_mark(cells, blame, comma_is_usual, "." in joined) if "," in joined else ".")
    if has_only_digits(joined, f"\t{mark}"):
        with suppress(ValueError):  # The loop below finds the place.
            values = np.array(cells if mark == "." else [cell.replace(",", ".") for cell in cells], dtype=float)
            if np.isfinite(values).all():
                return values
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        try:
            values[index] = _value(cell, mark)
        except InputError as error:
            raise blame(index, str(error)) from None
    return values


def _value(text: str, mark: str) -> float:
    if _PATTERNS[mark].fullmatch(text):
        digits = text.translate(_TO_PYTHON[mark])
        top, bottom = map(float, _DIVISION.split(digits) if "/" in digits else (digits, 1))
        if not bottom:
            raise InputError(f"{brief(text)} divides by zero. Write inf if that is meant.")
        if math.isinf(bottom) or math.isinf(top / bottom):
            raise InputError(f"{brief(text)} is too large for a double. Change its units.")
        return top / bottom
    if _SPECIAL.fullmatch(text):
        return float(text.replace("∞", "inf"))
    if not text or _MISSING.fullmatch(text):
        raise InputError(f"the cell {f'holds {text}' if text else 'is empty'}. Write its value, or 0.")
    if is_number(text):
        raise InputError(f"{text!r} does not use the decimal mark {mark!r}. Use one mark throughout.")
    if text in ("...", "..", "…", "⋮", "⋱"):
        raise InputError(f"{text!r} stands for entries that were left out. Save the matrix instead of printing it.")
    raise InputError(f"{brief(text)} is not a real number. Write it in digits, such as -1.5e3.")


def _decimal_mark(cells: list[str], blame: Blame, comma_is_usual: bool, has_points: bool) -> str:
    certain, doubtful = "", []
    for index, cell in enumerate(cells):
        if "," in cell or "." in cell:
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
            if len(marks) == 2:
                doubtful.append(index)
            elif marks and not certain:
                certain = marks[0]
                if certain == "," and not has_points:
                    return certain
    mark = certain or ("," if comma_is_usual else "")
    grouped = any("." in cell and "," in cell for cell in cells)
    for index in doubtful:
        # 1.234 beside 0,5 may be a thousand or a slip. Only a cell such as 1.234,5 shows that digits are grouped.
        if not mark or (mark not in cells[index] and not grouped):
            raise blame(
                index,
                f"{cells[index]!r} is ambiguous: its mark may be a decimal point or may group thousands. "
                'Save without thousands separators, or give decimal="." or ",".',
            )
    return mark or "."
