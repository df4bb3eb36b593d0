"""Scripts that assign written-out matrices to names, such as simple .m files. Nothing is run."""

import re
from collections.abc import Iterator

from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError
from rdeframe.io.files import blaming
from rdeframe.io.formats.variables import choose
from rdeframe.io.notation import OPENING, parse_brackets
from rdeframe.io.numbers import is_number

_ASSIGNS_MATRIX = re.compile(r"(?:^|;)[ \t]*+[A-Za-z][\w.]*+[ \t]*+=[^\n\[{=;]*+[\[{]\s*+[-+.\d\[{%#]", re.MULTILINE)
_TOKEN = re.compile(
    r"""(?P<comment>[%#].*+|^[ \t]*+(?://|```).*+)
      | (?P<continuation>\.\.\..*+\n?)
      | (?P<string>"[^"\n]*+"|(?<![\w)\]}.'])'(?:[^'\n]|'')*+')
      | (?P<opening>[(\[{]) | (?P<closing>[)\]}]) | (?P<end>[;,\n])
      | [^%#"'()\[\]{};,\n.]++ | .""",
    re.VERBOSE | re.MULTILINE,
)
_EQUALS = re.compile(r"(?<![=<>~!])=(?!=)")
_NAME = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+")
_TARGET = re.compile(rf"({_NAME.pattern})\s*+(?:[({{].*|\.?[-+*/^])?|\[[\w\s,~]*+\]", re.DOTALL)
_HARMLESS = re.compile(
    r"(?:clc|clf|close|format|figure|hold|grid|more|warning|pkg|tic|toc|import|from|using)\b.*"
    r"|(?:disp|display|fprintf|printf|print|println|plot|size|eig)\s*+\(.*\)|1",
    re.DOTALL,
)
_CLEAR = re.compile(r"clear(?:vars)?\b.*")
_HIDDEN_ASSIGNMENT = re.compile(r"\b(?:eval|evalc|evalin|assignin|exec)\b|\w(?:\+\+|--)")


def is_script(text: str) -> bool:
    """Whether a line assigns numbers in brackets to a name."""
    return "=" in text and bool(_ASSIGNS_MATRIX.search(text))


def parse_script(text: str, variable: str | None, suffix: str) -> Floats:
    """The value that a variable has at the end, if it was last given a written-out number or matrix."""
    latest: dict[str, tuple[int, str | None]] = {}  # Each name's line, and its text unless that changed only a part.
    for line, statement in _statements(text):
        target, *values = _EQUALS.split(statement, maxsplit=1)
        target = target.strip()
        if _HIDDEN_ASSIGNMENT.search(statement) or (values and _is_chained(values[0])):
            raise _not_understood(line, statement)
        if _HARMLESS.fullmatch(statement) and not (values and _TARGET.fullmatch(target)):
            continue
        if statement in latest or (not latest and _CLEAR.fullmatch(statement)):
            continue
        if not values or not (changed := _TARGET.fullmatch(target)):
            raise _not_understood(line, statement)
        for name in [changed[1]] if changed[1] else _NAME.findall(target):
            if name != target or "." not in name:  # A struct's fields change with it.
                latest |= {field: (line, None) for field in latest if field.startswith(f"{name}.")}
            latest[name] = line, values[0].strip() if name == target else None
    name = choose(latest, variable)
    line, value = latest[name]
    with blaming(f"line {line}"):
        return _literal(name, value or "", suffix)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement with its first line, without comments, and with its strings emptied."""
    parts: list[str] = []
    depth, line, first = 0, 1, 1
    for token in _TOKEN.finditer(text + "\n\n"):
        kind = token.lastgroup
        depth += (kind == "opening") - (kind == "closing")
        line += token[0].endswith("\n")
        if depth < 0:
            break
        if kind == "end" and not depth:
            if statement := "".join(parts).strip():
                yield first, statement
            parts, first = [], line
        elif kind == "continuation" and not depth:
            parts.append(" ")
        elif kind != "comment":
            parts.append('""' if kind == "string" else token[0])
    if depth:
        raise InputError(f"line {first}: the brackets do not match. Write each matrix as A = [0 -1; 1 0];")


def _is_chained(value: str) -> bool:
    """Whether this is the "A = 2" of Octave's B = A = 2."""
    return bool(_EQUALS.search(value.partition("(")[0]))


def _literal(name: str, value: str, suffix: str) -> Floats:
    bare = re.sub(r"(?<=[\])])(?:\.?'|\.T)$", "", value)
    if not is_number(bare) and not (re.match(OPENING, bare) and bare.endswith(("]", ")", "}"))):
        raise InputError(f"{name} is computed here, and scripts are never run. Write out its numbers, or save it.")
    # In Python's lists, the end of a line does not end a row.
    written = bare if bare[0] != "[" else f"array({bare})" if suffix == ".py" else f"A = {bare}"
    matrix = parse_brackets(written, is_matlab=suffix == ".m")
    return matrix if bare == value else matrix.T


def _not_understood(line: int, statement: str) -> InputError:
    return InputError(
        f"line {line}: {brief(statement)} might change the matrix, and scripts are never run. "
        "Keep only assignments such as A = [0 -1; 1 0], or save the matrix."
    )
