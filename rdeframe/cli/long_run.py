"""Find the rate of poles in the long run, or the Lyapunov exponent."""

import argparse
from typing import Any

from rdeframe.api.long_run import escape_rate, lyapunov_exponent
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
    group.add_argument("--atol", help="the absolute error to aim for in the exponent")


def run(arguments: argparse.Namespace) -> int:
    if arguments.exponent and arguments.rtol is not None:
        raise InputError("--rtol is for the rate, as an exponent may be zero. Give --atol.")
    if not arguments.exponent and arguments.atol is not None:
        raise InputError("--atol is for the exponent. Add --exponent, or give --rtol.")
    if arguments.horizon is not None:
        raise InputError("The long run has no horizon. Leave --horizon out.")
    return solve.report(arguments, lambda asked, executor: _answer(asked, executor, arguments))


def _answer(asked: ProblemFile, executor: Any, arguments: argparse.Namespace) -> Result:
    if isinstance(asked.system, TimeVaryingSystem):
        raise InputError("The long run needs constant modes, but these coefficients vary. Use `rdeframe solve`.")
    if asked.limit:
        raise InputError("The long run goes on for ever, so it takes no limit. Leave it out, or use `rdeframe solve`.")
    shared = {"mode": asked.mode, "solver": asked.chosen_solver(), "rng": asked.seed, "executor": executor}
    if arguments.exponent:
        return lyapunov_exponent(asked.system, asked.y0, atol=read_number(arguments.atol, "atol"), **shared)
    return escape_rate(asked.system, asked.y0, rtol=asked.rtol, **shared)
