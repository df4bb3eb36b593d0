"""Scripts that assign written-out matrices to names, in MATLAB, Python or Julia. Nothing is run.

A variable is read from the last statement that may change it, if that writes it out and is sure to run.
"""

import re
from collections.abc import Iterator
from operator import eq
from typing import NamedTuple

from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError
from rdeframe.io.files import blaming
from rdeframe.io.formats.labels import is_note, may_be_data, may_scale
from rdeframe.io.formats.variables import choose
from rdeframe.io.notation import OPENING, parse_brackets
from rdeframe.io.numbers import is_number

_NAME = re.compile(r"[^\W\d]\w*+(?:\.[^\W\d]\w*+)*+")
_TYPE = r"(?::++ ?[\w.]*?(?i:array|matrix|list|tensor)[^=\n]*+)?"
_ASSIGNS_MATRIX = re.compile(
    rf"(?m)(?:^|;)[ \t]*+{_NAME.pattern}{_TYPE}[ \t]*+=[^\n\[{{=;]*+(?:(?<=\()\s++)?[\[{{]\s*+(?!\d++x\d)[-+.\d\[{{%#]"
)
_SHARED_TOKENS = r"""
  | (?P<continuation>\.\.\..*+\n?) | (?P<equals>(?<![=<>~!])=(?!=))
  | (?P<opening>[(\[{]) | (?P<closing>[)\]}]) | [^%#"'()\[\]{};,=\n.]++ | ."""
_MATLAB_TOKEN = r"""(?P<comment>[%#].*+|^[ \t]*+(?://|```).*+) | (?P<end>[;,\n])
  | (?P<string>"{3}[\s\S]*?"{3}|"[^"\n]*+"|(?<![\w)\]}.'])'(?:[^'\n]|'')*+')"""
_PYTHON_TOKEN = r"""(?P<comment>\#.*+) | (?P<end>[;\n])
  | (?P<string>(?P<quote>"{3}|'{3})[\s\S]*?(?P=quote)|"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+')"""
_TARGET = re.compile(rf"({_NAME.pattern})\s*+(?:{_TYPE}|([({{\[].*|\.?[-+*/^@]++))", re.DOTALL)
_VIEW = re.compile(rf"({_NAME.pattern})(?:\[.*\]|(?<=reshape)\(.*\)|(?<=ravel)\(\))?")
_CALL = re.compile(rf"({_NAME.pattern}!?)(?:\s*+\(.+\)|[ :]++[^(].*)|(\w++\.[\w.]++)\(\)", re.DOTALL)
_UNNAMED = re.compile(rf"(?:\w++: *+)?{OPENING}")
_BRANCH = re.compile(r"(?:if|(?:par)?for|while|switch|match|try|with|def|class|function|return|(sys\.)?exit)\b(?! =)")
_SHOWS = re.compile(
    r"(?:clc|clf|close|format|figure|hold|grid|legend|axis|box|drawnow|shg|colorbar|pause|more|warning|pkg|tic|toc"
    r"|whos?|import|from|using|plt|ax|fig|(?:\w++\.)*+(?:eig|\w*?(?:print|plot|show|disp|save))\w*+(?=[ (]))\b"
    r'|(?:1|r?""|end(?:if|for|while|function)?|else:?|try:?|return)$'
)
_ANY = re.compile(r"^(?:clear(vars)?|load|run|source|include)\b(?! =)|\b(?:eval(c|in)?|assignin|exec)\b|\w(\+\+|--)")


class _Change(NamedTuple):
    """What a statement does to a name, or to every name if that is empty. The value is "" if it is computed."""

    name: str
    line: int
    statement: str
    value: str | None = None


def is_script(text: str, suffix: str) -> bool:
    """Whether a line assigns numbers to a name, and is not just a title above rows of numbers."""
    if "=" not in text or not (_ASSIGNS_MATRIX.search(text) or (suffix == ".m" and re.search(r"= *+\S", text))):
        return False
    last = text.rpartition("\n")[2].strip()
    is_command = is_note(last) or _SHOWS.match(last) or (suffix == ".m" and last[:1].isalpha()) or "=" in last
    is_row = re.fullmatch(r"[^(]*\d\.?|[-+.\d][^][()]*", last) and text.count("[") == text.count("]")
    return bool(is_command or not is_row)


def parse_script(text: str, variable: str | None, suffix: str) -> Floats:
    """The value that a variable has at the end, if it was last given a written-out number or matrix."""
    assigned: dict[str, str] = {}
    changes = list(_changes(text, suffix, assigned))
    name = choose(assigned, variable)
    # A struct and its fields change together.
    last = next(c for c in reversed(changes) if not c.name or all(map(eq, c.name.split("."), name.split("."))))
    with blaming(f"line {last.line}"):
        if last.value is None:
            raise InputError(
                f"{brief(last.statement)} might change {name}, and scripts are never run. "
                "Assign the matrix last and outside any block, or save it."
            )
        return _literal(name, last.value if last.name == name else "", suffix)


def _changes(text: str, suffix: str, assigned: dict[str, str]) -> Iterator[_Change]:
    """In order. `assigned` is filled with each variable's latest expression."""
    doubt = None  # The first statement after which others may not run, or may not mean what they say.
    for line, (*targets, value) in _statements(text, suffix):
        statement, call = " = ".join([*targets, value]), _CALL.fullmatch(value)
        is_idle = not targets and (_SHOWS.match(value) or value in assigned)
        if not targets and not is_idle and (_UNNAMED.match(value) or (not call and may_be_data([value], 2))):
            raise InputError(f"line {line}: {brief(value)} belongs to no variable. Remove it, or name it.")
        if not doubt and (_BRANCH.match(statement) or (not targets and not is_idle and may_scale(value))):
            doubt = line, statement
        names: list[str] = []
        if len(targets) == 1 and (target := _TARGET.fullmatch(targets[0])):
            name = target[1]
            if target[2] and suffix != ".m" and (view := _VIEW.fullmatch(assigned.get(name, ""))):
                names = [view[1]]  # In Python and Julia, the two share their entries.
            assigned[name] = assigned.get(name, "") if target[2] else value
            yield _Change(name, *doubt) if doubt else _Change(name, line, statement, "" if target[2] else value)
        elif targets:
            names = _NAME.findall(" ".join(targets))
        elif not is_idle and (not call or may_scale(value)):
            names = [""]
        elif not is_idle and (suffix == ".py" or not re.match(r"\w++\s*+\(", value)):
            names = _NAME.findall(value)  # Only a plain call in MATLAB or Julia is sure to leave its arguments alone.
        yield from (_Change(name, line, statement) for name in ([""] if _ANY.search(statement) else names))


def _statements(text: str, suffix: str) -> Iterator[tuple[int, list[str]]]:
    """Each statement's first line, and the sides of its = signs, without comments and with strings emptied."""
    tokens = (_PYTHON_TOKEN if suffix == ".py" else _MATLAB_TOKEN) + _SHARED_TOKENS
    sides: list[list[str]] = [[]]
    depth, line, first = 0, 1, 1
    for token in re.finditer(tokens, text + "\n\n", re.VERBOSE | re.MULTILINE):
        kind = token.lastgroup
        depth += (kind == "opening") - (kind == "closing")
        line += token[0].count("\n")
        if depth < 0:
            break
        if kind == "end" and not depth:
            if any(statement := ["".join(side).strip() for side in sides]):
                yield first, statement
            sides, first = [[]], line
        elif kind == "equals" and not depth:
            sides.append([])
        elif kind != "comment" and (kind != "continuation" or depth):
            sides[-1].append('""' if kind == "string" and not re.match(r".(?:float|int)\d*.$", token[0]) else token[0])
    if depth:
        raise InputError(f"line {first}: the brackets do not match. Write each matrix as A = [0 -1; 1 0];")


def _literal(name: str, value: str, suffix: str) -> Floats:
    bare = re.sub(r"(?<=[\])])(?:\.?'|\.T)$", "", value)
    if not is_number(bare) and not (re.match(OPENING, bare) and bare.endswith(("]", ")", "}"))):
        raise InputError(f"{name} is computed here, and scripts are never run. Write out its numbers, or save it.")
    # In Python's lists, the end of a line does not end a row.
    written = bare if bare[0] != "[" else f"array({bare})" if suffix == ".py" else f"A = {bare}"
    matrix = parse_brackets(written, is_matlab=suffix == ".m")
    return matrix if bare == value else matrix.T
