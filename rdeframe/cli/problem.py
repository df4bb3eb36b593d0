"""The arguments that describe a problem."""

import argparse
import json
from pathlib import Path
from typing import Any

from rdeframe.errors import InputError
from rdeframe.io import ProblemFile, load_problem
from rdeframe.io.problem_file import build_problem

_OVERRIDES = (
    "k",
    "y0",
    "t0",
    "times",
    "interpolation",
    "mode",
    "horizon",
    "limit",
    "rate",
    "generator",
    "holding",
    "transitions",
    "clock",
    "solver",
    "rtol",
    "seed",
    "at",
    "of",
    "quantiles",
)
_FLAGS = {"true": True, "false": False}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="a problem file, in TOML or JSON")
    group = parser.add_argument_group("the problem", "These replace the file's keys, or stand in for a file.")
    group.add_argument("--matrix", action="append", help='a file, FILE:NAME or "[0 -1; 1 0]"; repeat for each mode')
    group.add_argument("--model", metavar="NAME", help="see `rdeframe models`; in place of --matrix")
    group.add_argument(
        "--parameter", action="append", metavar="NAME=VALUE", help="of the model, written as --y0 is; repeatable"
    )
    group.add_argument("--k", help="the number of columns of Y (default: 1)")
    group.add_argument("--y0", help='the start: a number, "[1; 2]" or a file')
    group.add_argument("--t0", help="the time of the start (default: 0)")
    group.add_argument("--times", help='the times of samples, as a file or "[0 1 2]"; --matrix then has one for each')
    group.add_argument("--interpolation", help="between samples: hold, linear (default) or cubic")
    group.add_argument("--rate", help="how often each mode is left")
    group.add_argument("--generator", help="the Markov generator, in place of --rate")
    group.add_argument(
        "--holding",
        action="append",
        help='a fixed time or a law such as "gamma(a=2, scale=0.5)", in place of --rate; once, or for each mode',
    )
    group.add_argument("--transitions", help="with --holding, the probabilities of the next mode")
    group.add_argument(
        "--jump", action="append", metavar="I,J=MATRIX", help="what multiplies [U; V] when mode J follows I; repeatable"
    )
    group.add_argument("--clock", help="of a probability: calendar runs the modes against the equation; or equation")
    group.add_argument("--mode", help='the starting mode, or their probabilities as "[0.5 0.5]" (default: 0)')
    group.add_argument("--horizon", help="how far to look")
    group.add_argument(
        "--limit",
        action="append",
        help='a level that counts as an escape: a number, "trace(9)", "entry(0, 0, 9)" or "eigenvalue(9)"; repeatable',
    )
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark in the files named here")
    group = parser.add_argument_group("the state's statistics", "With --at, these are asked for and not the escape.")
    group.add_argument("--at", help='the times, as "[1 2 inf]"; inf is the long run')
    group.add_argument("--of", help="trace, or one weight for each entry (default: Y itself)")
    group.add_argument("--quantiles", help='their probabilities, as "[0.05 0.95]"')
    group = parser.add_argument_group("the solver")
    group.add_argument("--solver", metavar="NAME", help="see `rdeframe solvers` (default: auto)")
    group.add_argument("--option", action="append", metavar="NAME=VALUE", help="an option of that solver; repeatable")
    group.add_argument("--rtol", help="the relative error to aim for in a mean")
    group.add_argument("--seed", help="makes sampling repeatable")


def read(arguments: argparse.Namespace, *, needs_start: bool = True) -> ProblemFile:
    """The problem, from the file and the flags. Without `needs_start`, a missing y0 is None."""
    table = {key: value for key in _OVERRIDES if (value := getattr(arguments, key)) is not None}
    for key in {"y0", "generator", "transitions", "times", "at", "of", "quantiles"} & set(table):
        table[key] = _source(table[key], arguments.decimal)
    if len(table.get("holding", ())) == 1:
        table["holding"] = table["holding"][0]
    if arguments.jump:
        table["jumps"] = [_jump(text, arguments.decimal) for text in arguments.jump]
    if arguments.option:
        table["options"] = dict(map(_option, arguments.option))
    if arguments.parameter:
        table["parameters"] = dict(_parameter(text, arguments.decimal) for text in arguments.parameter)
    if [arguments.file, arguments.matrix, arguments.model].count(None) != 2:
        raise InputError(
            "Give either a problem file or --matrix or --model, as in: rdeframe solve --matrix A.csv --y0 1"
        )
    if arguments.file is not None:
        return load_problem(arguments.file, needs_start=needs_start, **table)
    if arguments.model is not None:
        return build_problem(table | {"model": arguments.model}, Path(), needs_start=needs_start)
    if arguments.parameter:
        raise InputError("--parameter belongs to a model, and --matrix has none. Use --model, or leave it out.")
    if "y0" not in table and needs_start:
        raise InputError("The start is missing. Give it with --y0.")
    matrices = [_source(matrix, arguments.decimal) for matrix in arguments.matrix]
    if len(matrices) == 1:
        table["matrix"] = matrices[0]
    elif "times" in table:  # Then they are samples of one mode.
        table["matrix"] = matrices
    else:
        table["modes"] = [{"matrix": matrix} for matrix in matrices]
    return build_problem(table, Path(), needs_start=needs_start)


def _source(text: str, decimal: str | None) -> Any:
    """A path given on the command line is relative to the working folder, not to the problem file."""
    try:
        is_file = any(Path(name).exists() for name in (text, text.rpartition(":")[0]) if name)
    except (OSError, ValueError):  # A long matrix is no path.
        is_file = False
    if not is_file or not any(character.isalpha() for character in text):
        return text
    return {"file": str(Path(text).absolute()), "decimal": decimal}


def _parameter(text: str, decimal: str | None) -> tuple[str, Any]:
    name, value = _named(text, "--parameter", "kappa=1.5")
    return name, _FLAGS[value.lower()] if value.lower() in _FLAGS else _source(value, decimal)


def _jump(text: str, decimal: str | None) -> dict[str, Any]:
    pair, _, matrix = text.partition("=")
    if not matrix or pair.count(",") != 1:
        raise InputError(f'--jump must look like I,J=MATRIX, got {text!r}. Try --jump "0,1=[1 1; 0 1]".')
    return dict(zip(("from", "to", "matrix"), [*pair.split(","), _source(matrix, decimal)], strict=True))


def _option(text: str) -> tuple[str, Any]:
    name, value = _named(text, "--option", "terms=21")
    words = _FLAGS | {"none": None}
    try:
        return name, words[value.lower()] if value.lower() in words else json.loads(value)
    except (ValueError, RecursionError):
        return name, value


def _named(text: str, flag: str, example: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{flag} must look like NAME=VALUE, got {text!r}. Try {flag} {example}.")
    return name.strip().replace("-", "_"), value
