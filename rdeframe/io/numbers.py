"""Numbers as people and spreadsheets write them. Text is only ever matched, never evaluated."""

import math
import re

from rdeframe.checks import brief
from rdeframe.errors import InputError

HARD_SPACES = "\u00a0\u202f\u2009"
_TYPOGRAPHY = str.maketrans(f"−–‒‐‑－⎡⎢⎣⎤⎥⎦{HARD_SPACES}", "------[[[]]]   ")
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_SPECIAL = re.compile(r"[+-]?(?:inf|infinity|∞)", re.IGNORECASE)
_MISSING = re.compile(r"[+-]?nan|#?n/?a|#nv|null|none|missing|#\S+[!?]|#{3,}", re.IGNORECASE)
_MONTH = r"(?:jan|f[eé][bv]|m[aä]?r[zt]?|a[pbv]r|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|d[eéi][cz])[^\W\d]?\.?"
SHORT_DATE = re.compile(rf"\d\d?[-./ ]++{_MONTH}(?:[- ]\d\d)?|{_MONTH}[-/ ]\d\d", re.IGNORECASE)
"""What a spreadsheet makes of 1/2 or 1.5."""
_DIVISION = re.compile("//?")  # Julia doubles the stroke.


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)"
    term = rf"(?!0\d)(?:\d+(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}"  # 01/02 is a date.
    return re.compile(rf"[+-]?(?:(?:{whole}(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}|{term}//?{term})", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {mark: str.maketrans(f"dD{mark}", "ee.", " '’" + ".,".replace(mark, "")) for mark in _PATTERNS}


def plain(text: str) -> str:
    """With the minus signs, spaces and brackets of typography made ASCII."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def is_number(text: str) -> bool:
    """Whether the text stands where a number would, so that it is no label."""
    return any(pattern.fullmatch(text) for pattern in (*_PATTERNS.values(), _SPECIAL, _MISSING))


def decimal_marks(text: str) -> list[str]:
    """Those with which the text is a number."""
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]


def has_only_digits(text: str, others: str) -> bool:
    """Whether the text has nothing but digits, signs, the e of exponents, and `others`."""
    return text.isascii() and not text.encode().translate(None, b"0123456789+-eE" + others.encode())


def value_of(text: str, mark: str) -> float:
    """The number in a cell, with this decimal mark."""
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
    if SHORT_DATE.fullmatch(text):
        raise InputError(f"{text!r} is a date, which a spreadsheet may have made of a number. Enter it again.")
    if text in ("...", "..", "…"):
        raise InputError(f"{text!r} stands for entries that were left out. Save the matrix instead of printing it.")
    raise InputError(f"{brief(text)} is not a real number. Write it in digits, such as -1.5e3.")
