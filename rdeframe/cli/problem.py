"""The arguments that describe a problem."""

import argparse
import json
from pathlib import Path
from typing import Any

from rdeframe.errors import InputError
from rdeframe.io import ProblemFile, load_problem
from rdeframe.io.problem_file import build_problem

_OVERRIDES = ("k", "y0", "mode", "horizon", "rate", "generator", "solver", "rtol", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="a problem file, in TOML or JSON")
    group = parser.add_argument_group("the problem", "These replace the file's keys, or stand in for a file.")
    group.add_argument("--matrix", action="append", help='a file, FILE:NAME or "[0 -1; 1 0]"; repeat for each mode')
    group.add_argument("--k", help="the number of columns of Y (default: 1)")
    group.add_argument("--y0", help='the start: a number, "[1; 2]" or a file')
    group.add_argument("--rate", help="how often each mode is left")
    group.add_argument("--generator", help="the Markov generator, in place of --rate")
    group.add_argument("--mode", help='the starting mode, or their probabilities as "[0.5 0.5]" (default: 0)')
    group.add_argument("--horizon", help="how far to look")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark in the files named here")
    group = parser.add_argument_group("the solver")
    group.add_argument("--solver", metavar="NAME", help="see `rdeframe solvers` (default: auto)")
    group.add_argument("--option", action="append", metavar="NAME=VALUE", help="an option of that solver; repeatable")
    group.add_argument("--rtol", help="the relative error to aim for in a mean")
    group.add_argument("--seed", help="makes sampling repeatable")


def read(arguments: argparse.Namespace) -> ProblemFile:
    """The problem, from the file and the flags."""
    table = {key: value for key in _OVERRIDES if (value := getattr(arguments, key)) is not None}
    for key in {"y0", "generator"} & set(table):
        table[key] = _source(table[key], arguments.decimal)
    if arguments.option:
        table["options"] = dict(map(_option, arguments.option))
    if (arguments.file is None) == (arguments.matrix is None):
        raise InputError("Give either a problem file or --matrix, as in: rdeframe solve --matrix A.csv --y0 1")
    if arguments.file is not None:
        return load_problem(arguments.file, **table)
    if "y0" not in table:
        raise InputError("The start is missing. Give it with --y0.")
    matrices = [{"matrix": _source(matrix, arguments.decimal)} for matrix in arguments.matrix]
    return build_problem(table | (matrices[0] if len(matrices) == 1 else {"modes": matrices}), Path())


def _source(text: str, decimal: str | None) -> Any:
    """A path given on the command line is relative to the working folder, not to the problem file."""
    try:
        is_file = any(Path(name).exists() for name in (text, text.rpartition(":")[0]) if name)
    except (OSError, ValueError):  # A long matrix is no path.
        is_file = False
    if not is_file or not any(character.isalpha() for character in text):
        return text
    return {"file": str(Path(text).absolute()), "decimal": decimal}


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--option must look like NAME=VALUE, got {text!r}. Try --option terms=21.")
    words = {"true": True, "false": False, "none": None}
    try:
        return name.strip().replace("-", "_"), words[value.lower()] if value.lower() in words else json.loads(value)
    except ValueError:
        return name.strip().replace("-", "_"), value
