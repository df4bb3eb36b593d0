"""Which text around a table is a title or a label, and which may be a value and so must never be skipped."""

import re

from rdeframe.io.grid import Row
from rdeframe.io.numbers import is_number

_CONSTANT = r"(?:pi|π|eps|true|false)"
_FUNCTION = r"(?:sqrt|exp|log|log10|ln|abs|a?(?:sin|cos|tan)h?|float|float32|float64|complex)"
_GREEK = "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|chi|psi|omega"

_IS_CONSTANT = re.compile(rf"(?:\w+\.)?{_CONSTANT}", re.IGNORECASE)
_ARITHMETIC = re.compile(  # Such as sqrt(2)/2, 1+2i, 5% or $3.
    rf"(?=.*(?:\d|pi|π))(?:(?:np|numpy|math)\.|{_FUNCTION}|pi|(?<=[\d.])(?:im|[edij])|[-+*/^×·√π()\[\]{{}}.,%$€£°\d\s])++",
    re.IGNORECASE,
)
_SYMBOLIC = re.compile(
    r"""  =.*\w.*                                 # =A1
        | [-+]\(?\w++(?:[-+*/^().]\w*+)*+         # -omega
        | [-+]?[\d.]++\s?[*^].*                   # 2*k
        | [\w()+-]++[*/][\d.]++ | e\^.++          # k/2
        | [-+]?\d*+\.\d++\s?[^\d\s.].{0,3}        # 0.5 rad
        | [~≈<>≤≥]\s?[-+.\d]++ | [-+]?[OlI]\.\d++  # ~0.5, and a letter typed for a digit
        | [-+]?\d*+[¼-¾⅐-⅞]
    """,
    re.VERBOSE,
)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?:[ T].*)?|\d{4}-\d\d|0\d/\d+")
_ROW_NUMBER = re.compile(r"\[\d+,?\]|\d+\)")
_WORD = re.compile(rf"(?<![^\W\d_])(?!(?:{_GREEK}|{_FUNCTION}|{_CONSTANT})(?![^\W\d_]))[^\W\d_]{{3}}", re.IGNORECASE)
_SIZE = re.compile(r"\(?(?<!\d)\d++ ?[x×] ?\d++\)?")
_SETTING = re.compile(r"[^\W\d]\w*+\s?[=:]\s?[^\s;,]++(?:$|[,;\s]++[^\W\d])")  # Such as "dt = 0.1".
_NAMED_START = re.compile(r"(?:[xy]_?0?|start)\s?[=:]\s?[-+.\d]\S*+", re.IGNORECASE)
_SCALING = re.compile(
    r"(?:\b(?:scal(?:e|ed|ing)|factor|times|multipl\w++|divided|units of)\b(?:\W++(?:is|by|of))?\W*+\d"
    r"|(?<![\w\s])\s*+[x×*]\s?1(?:0|e|\.0)|[^\W\d]\s++[x×*]\s?1(?:0|e|\.0)|\d\s*+[×*]\s*+$)",
    re.IGNORECASE,
)


def is_formula(text: str) -> bool:
    """Whether the text is no plain number, but surely stands for one: -pi, 2*k, 1+2i, 5%."""
    if is_number(text) or _IS_CONSTANT.fullmatch(text) or _DATE.fullmatch(text) or _ROW_NUMBER.fullmatch(text):
        return False
    return bool(_ARITHMETIC.fullmatch(text) or _SYMBOLIC.fullmatch(text))


def first_value(labels: list[str]) -> int | None:
    """Where a column of supposed labels holds a value, if anywhere. Among other names, pi is a name."""
    distinct = dict.fromkeys(labels)
    if all(_IS_CONSTANT.fullmatch(label) or not any(map(str.isalnum, label)) for label in distinct):
        return 0
    return next((labels.index(label) for label in distinct if is_formula(label)), None)


def may_be_data(row: Row, width: int, *, labelled: bool = False) -> bool:
    """Whether a row above a table may belong to it. A slip there must be reported, not skipped as a title.

    The table has `width` columns of numbers, after one of labels if it is `labelled`.
    """
    cells = row[labelled:]
    filled = [cell for cell in cells if cell]
    numbers = sum(map(is_number, filled))
    if filled and (numbers == len(filled) or (len(cells) == width and 2 * numbers >= width)):
        return True
    text = " ".join(filter(None, row))
    if width == 1 and _NAMED_START.fullmatch(text):
        return True
    if _SETTING.match(text) or _SIZE.fullmatch(text):
        return False
    is_prose = bool(_WORD.search(text) or _SIZE.search(text))
    if len(cells) == width and filled:
        all_start_as_numbers = all(re.match(r"[-+.]?\d", cell) for cell in filled)
        all_constants = all(row) and all(map(_IS_CONSTANT.fullmatch, filled))
        if all_start_as_numbers or all_constants or any(map(is_formula, filled)) or (numbers and not is_prose):
            return True
    is_value = [is_number(word) or is_formula(word) for word in re.split(r"[\s,;|=]+", text) if word]
    is_mostly_values = sum(is_value) >= max(width, 2) and 2 * sum(is_value) > len(is_value)
    return is_mostly_values or is_formula(text) or (not is_prose and any(is_value[:1] if width > 1 else is_value))


def may_scale(title: str) -> bool:
    """Whether a title seems to give a factor for the numbers, as in "all times 1000"."""
    return bool(_SCALING.search(title))
