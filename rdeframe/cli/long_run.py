"""Find the rate of poles in the long run, the Lyapunov exponent, or that of a moment."""

import argparse
from typing import Any

from rdeframe.api.long_run import escape_rate, lyapunov_exponent, moment_exponent
from rdeframe.cli import solve
from rdeframe.errors import InputError
from rdeframe.io import ProblemFile
from rdeframe.io.values import read_number
from rdeframe.results import Result
from rdeframe.systems import TimeVaryingSystem

NAME = "long-run"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    solve.add_arguments(parser)
    group = parser.add_argument_group("the question", "By default it is the rate, whose tolerance is --rtol.")
    group.add_argument("--exponent", action="store_true", help="find the Lyapunov exponent in place of the rate")
    group.add_argument("--moment", metavar="P", help="find the exponent of the moment of this order, such as 2")
    group.add_argument("--atol", help="the absolute error to aim for in an exponent")


def run(arguments: argparse.Namespace) -> int:
    if arguments.exponent and arguments.moment is not None:
        raise InputError("--exponent and --moment are two questions. Give one of them.")
    is_exponent = arguments.exponent or arguments.moment is not None
    if is_exponent and arguments.rtol is not None:
        raise InputError("--rtol is for the rate, as an exponent may be zero. Give --atol.")
    if not is_exponent and arguments.atol is not None:
        raise InputError("--atol is for an exponent. Add --exponent or --moment, or give --rtol.")
    if arguments.horizon is not None:
        raise InputError("The long run has no horizon. Leave --horizon out.")
    return solve.report(arguments, lambda asked, executor: _answer(asked, executor, arguments))


def _answer(asked: ProblemFile, executor: Any, arguments: argparse.Namespace) -> Result:
    if isinstance(asked.system, TimeVaryingSystem):
        raise InputError("The long run needs constant modes, but these coefficients vary. Use `rdeframe solve`.")
    if asked.at is not None:
        raise InputError("at asks for the state's statistics. Leave it out, or use `rdeframe solve`.")
    if asked.limit:
        raise InputError("The long run goes on for ever, so it takes no limit. Leave it out, or use `rdeframe solve`.")
    shared = {"mode": asked.mode, "solver": asked.chosen_solver(), "rng": asked.seed, "executor": executor}
    atol = read_number(arguments.atol, "atol")
    if arguments.moment is not None:
        return moment_exponent(asked.system, asked.y0, read_number(arguments.moment, "moment"), atol=atol, **shared)
    if arguments.exponent:
        return lyapunov_exponent(asked.system, asked.y0, atol=atol, **shared)
    return escape_rate(asked.system, asked.y0, rtol=asked.rtol, **shared)
