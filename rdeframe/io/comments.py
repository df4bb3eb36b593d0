"""The comments of the languages that write matrices."""

import re

from rdeframe.errors import InputError
from rdeframe.io.grid import Lines

# Spreadsheets write #DIV/0!, #N/A and #### in place of numbers, and percentages as 5 %.
_HASH = r"#(?!\S+[!?]|N/A|NV\b|##+[,;\t][-+.\d#])"
_COMMENT = re.compile(rf'^\s*+"?(?:%|//|```|{_HASH})|(?<=\s)(?:%\s++(?=\S)(?![-+.,\d]++\s?%)|//|{_HASH})')
_BLOCK_MARK = re.compile(r"\s*+(?:[%#]([{}])\s*+$|(/\*|\(\*|#=(?!=)))")
_BLOCK_ENDS = {"/*": "*/", "(*": "*)", "#=": "=#"}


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
    return {number: line for number, line in enumerate(lines, start=1) if line.strip(' \t\f\v,;|"')}
