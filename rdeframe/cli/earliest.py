"""Find the earliest escape over all the switching that the system allows."""

import argparse
from typing import Any

from rdeframe.api import earliest_escape
from rdeframe.cli import solve
from rdeframe.errors import InputError
from rdeframe.io import ProblemFile
from rdeframe.problems.clocks import CALENDAR
from rdeframe.results import EarliestResult
from rdeframe.systems import TimeVaryingSystem

NAME = "earliest"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    solve.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    return solve.report(arguments, answer)


def answer(asked: ProblemFile, executor: Any = None) -> EarliestResult:
    if isinstance(asked.system, TimeVaryingSystem) or asked.t0:
        raise InputError("The earliest escape needs constant modes, from t = 0. Use `rdeframe solve`.")
    if asked.clock == CALENDAR:
        raise InputError("The earliest escape is on the equation's clock, not the calendar's. Pass --clock equation.")
    settings: dict[str, Any] = {"mode": asked.mode, "limit": asked.limit, "horizon": asked.horizon, "rtol": asked.rtol}
    return earliest_escape(asked.system, asked.y0, solver=asked.chosen_solver(), executor=executor, **settings)
