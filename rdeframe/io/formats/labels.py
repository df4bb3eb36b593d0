"""Which text around the numbers is a comment, a title, a label or a note, and which may be a value and must stay."""

import re

from rdeframe.checks import brief
from rdeframe.errors import InputError
from rdeframe.io.files import caution
from rdeframe.io.grid import NO_NUMBERS, Lines, Row
from rdeframe.io.numbers import SHORT_DATE, is_number

_CONSTANT = r"(?:pi|π|(?-i:e)|eps|true|false)"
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
DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?:[ T].*)?|\d{4}-\d\d|0\d/\d+")
_ROW_NUMBER = re.compile(r"\[\d+,?\]\W?|\d+\)|\((?:19|20)\d\d\)\W?")  # Or a citation.
_WORD = re.compile(rf"(?<![^\W\d_])(?!(?:{_GREEK}|{_FUNCTION}|{_CONSTANT})(?![^\W\d_]))[^\W\d_]{{3}}", re.IGNORECASE)
_SIZE = re.compile(r"\(?(?<!\d)\d++ ?[x×] ?\d++\)?")
_SETTING = re.compile(r"[^\W\d]\w*+\s?[=:]\s?(?:\[[^][;]*+\]|[^\s;,]++)(?:$|[,;\s]++[^\W\d])")  # Such as "dt = 0.1".
_NAMED_START = re.compile(r"(?:[xy]_?0?|start)\s?[=:]\s?[-+.\d]\S*+", re.IGNORECASE)
PROMPT = re.compile(r"\s*+(?:>>++|-->|(?:octave:\d++|julia)>|>(?=\s*+$| [^\W\d])|In \[\d++\]:)")
_LONGEST_NOTE = 2000  # Heuristic: characters.
_NO_NOTE = re.compile(r"\.\.\.|…|[\[{=]\s*+[-+.\d]*+[\[{,; ]\s*+[-+.\d]|dtype=|omitted|truncated|continued|more rows")
_SCALING = re.compile(
    r"(?:\b(?:scal(?:e|ed|ing)|factor|times|multipl\w++|divided|units of)\b(?:\W++(?:is|by|of))?\W*+\d"
    r"|(?<![\w\s])\s*+[x×*]\s?1(?:0|e|\.0)|[^\W\d]\s++[x×*]\s?1(?:0|e|\.0)|\d\s*+[×*]\s*+$)",
    re.IGNORECASE,
)
# Spreadsheets write #DIV/0!, #N/A and #### in place of numbers, and percentages as 5 %.
_HASH = r"#(?!\S+[!?]|N/A|NV\b|##+[,;\t][-+.\d#])"
_COMMENT = re.compile(rf'^\s*+"?(?:%|//|```|{_HASH})|(?<=\s)(?:%\s++(?=\S)(?![-+.,\d]++\s?%)|//|{_HASH})')
_BLOCK_MARK = re.compile(r"\s*+(?:[%#]([{}])\s*+$|(/\*|\(\*|#=(?!=)))")
_BLOCK_ENDS = {"/*": "*/", "(*": "*)", "#=": "=#"}


def is_formula(text: str) -> bool:
    """Whether the text is no plain number, but surely stands for one: -pi, 2*k, 1+2i, 5%."""
    if is_number(text) or _IS_CONSTANT.fullmatch(text) or DATE.fullmatch(text) or _ROW_NUMBER.fullmatch(text):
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
        all_start_as_numbers = all(re.match(r"[-+.]?\d", cell) or SHORT_DATE.fullmatch(cell) for cell in filled)
        all_constants = all(row) and all(map(_IS_CONSTANT.fullmatch, filled))
        if all_start_as_numbers or all_constants or any(map(is_formula, filled)) or (numbers and not is_prose):
            return True
    is_value = [is_number(word) or is_formula(word) for word in re.split(r"[\s,;|=]+", text) if word]
    is_mostly_values = sum(is_value) >= max(width, 2) and 2 * sum(is_value) > len(is_value)
    return is_mostly_values or is_formula(text) or (not is_prose and any(is_value[:1] if width > 1 else is_value))


def check_title(number: int, line: str) -> None:
    """Refuse a line that is about to be skipped, if it may hold numbers or a factor for them."""
    if not PROMPT.match(line) and (may_scale(line) or may_be_data([line.strip()], 2)):
        cause = "may scale the numbers. Apply it" if may_scale(line) else "does not fit the matrix. Mend it"
        raise InputError(f"line {number}: {brief(line.strip())} {cause}, or put # before it.")


def without_notes(lines: Lines) -> Lines:
    """Without the prompts and the lines of prose under the numbers, such as "Source: table 2"."""
    kept, note = dict(lines), ""
    for number, line in reversed(lines.items()):
        if not PROMPT.match(line):
            if not is_note(line):
                words = re.split(r"[\s,;]+", line.strip()) if note else []
                is_like_a_row = sum(map(is_number, words)) == 1 or len(words) == len(note.split())
                if note and (":" in line if ":" in note else is_like_a_row and "]" not in line):
                    caution(f"{brief(note)} was skipped as a note, not read as a row. If so, put # before it.")
                return kept
            check_title(number, note := line)
        del kept[number]
    raise InputError(NO_NUMBERS)


def is_note(line: str) -> bool:
    """Words after a key, or three in one cell, and nothing that the numbers of a labelled row would look like."""
    if len(line) > _LONGEST_NOTE or not _WORD.search(line) or _NO_NOTE.search(line):
        return False
    cells = [cell.strip() for cell in re.split(r'[,;|\t"]', line) if cell.strip()]
    is_value = [is_number(word) or is_formula(word) for cell in cells for word in cell.split()]
    has_entry = any(is_number(cell) and not re.fullmatch(r"(?:19|20)\d\d\.?", cell) for cell in cells)
    is_prose = not any(is_value[1:2]) if (words := cells[0].split())[0].endswith(":") else len(words) > 2
    return is_prose and not (has_entry or is_value[0] or all(is_value[-2:]))


def may_scale(title: str) -> bool:
    """Whether a title seems to give a factor for the numbers, as in "all times 1000"."""
    return bool(_SCALING.search(title))


def without_block_comments(text: str) -> str:
    """With the blocks %{ %}, #{ #}, /* */, (* *) and #= =# that start a line blanked. Lines keep their numbers."""
    if not any(mark in text for mark in ("%{", "#{", "%}", "#}", *_BLOCK_ENDS)):
        return text
    kept, depth, end = [], 0, ""
    for number, line in enumerate(text.split("\n"), start=1):
        rest, mark = line, None if end else _BLOCK_MARK.match(line)
        if mark and mark[1]:
            depth, rest = depth + (1 if mark[1] == "{" else -1), ""
            if depth < 0:
                raise InputError(f"line {number} closes a block comment that was never opened. Remove it.")
        elif mark and not depth:
            end, rest = _BLOCK_ENDS[mark[2]], line[mark.end() :]
        if end:
            _, closed, rest = rest.partition(end)
            end = "" if closed else end
        kept.append("" if depth else rest)
    if depth or end:
        raise InputError("has a block comment that is never closed. Close it.")
    return "\n".join(kept)


def content_lines(text: str) -> Lines:
    """The lines that hold more than separators, without their comments after #, % or //."""
    lines = text.split("\n")
    marks = [mark for mark in ("#", "%", "//", "```") if mark in text]
    for index in {index for mark in marks for index, line in enumerate(lines) if mark in line}:
        if comment := _COMMENT.search(lines[index]):
            lines[index] = lines[index][: comment.start()].rstrip()
    return {number: line for number, line in enumerate(lines, start=1) if line.strip().strip(' \t\f\v,;|"')}
