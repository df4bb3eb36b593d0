"""Find the escape time of one mode, the mean escape time of several, or the state's statistics."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

from rdeframe.cli import problem, workers
from rdeframe.io import ProblemFile, save_result, to_json
from rdeframe.io.result_file import output_kind
from rdeframe.results.digits import with_error

NAME = "solve"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    problem.add_arguments(parser)
    workers.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("-o", "--output", metavar="OUT", help="also save it as .json, .csv or .npz")


def run(arguments: argparse.Namespace) -> int:
    return report(arguments, lambda asked, executor: asked.solve(executor=executor))


def report(arguments: argparse.Namespace, answer: Callable[[ProblemFile, Any], Any]) -> int:
    """Read the problem, answer it with the executor that was asked for, and print and save the result."""
    if arguments.output:
        output_kind(arguments.output)  # Before the work, not after.
    asked = problem.read(arguments)
    with workers.executor(arguments) as executor:
        result = answer(asked, executor)
    print(to_json(result) if arguments.json else result)
    if not arguments.json and "probability" in result.details and not np.ndim(result.time):
        chance = with_error(result.details["probability"], result.details["probability_error"])
        clock = f" on the {asked.clock} clock" if asked.clock else ""
        print(f"P(escape by {result.details['horizon']:g}{clock}) = {chance}")
    if arguments.output:
        save_result(result, arguments.output)
    return 0
