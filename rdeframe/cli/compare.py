"""Run every solver that takes the problem, and flag those that disagree."""

import argparse
import json
import math
import time
import warnings
from itertools import combinations
from typing import Any

import attrs
import numpy as np

from rdeframe.cli import problem, workers
from rdeframe.errors import AccuracyWarning, UnsupportedProblemError
from rdeframe.io import ProblemFile, to_json
from rdeframe.results import EscapeResult, MeanResult
from rdeframe.results.digits import table
from rdeframe.solvers.registry import list_solvers
from rdeframe.systems import SwitchedSystem

NAME = "compare"
DISAGREEMENT = 1
_ALLOWANCE = 2  # Errors of means are estimates: sampling's would be exceeded once in twenty runs.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    problem.add_arguments(parser)
    workers.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the comparison as JSON")


def run(arguments: argparse.Namespace) -> int:
    asked = problem.read(arguments)
    if isinstance(asked.system, SwitchedSystem):
        asked = attrs.evolve(asked, horizon=None)
    with workers.executor(arguments) as executor:
        results, seconds, failed = _run_all(asked, executor)
        if not (results or failed):  # Every solver declines, and auto's error says why.
            attrs.evolve(asked, solver="auto", options={}).solve(executor=executor)
    clashes = [(a, b) for a, b in combinations(results, 2) if _disagree(results[a], results[b])]
    if arguments.json:
        rows = [json.loads(to_json(result)) | {"seconds": seconds[name]} for name, result in results.items()]
        print(json.dumps({"results": rows, "failed": failed, "disagreements": clashes}, indent=2))
    else:
        print(table([("solver", "value", "status", "seconds"), *(_row(n, results[n], seconds[n]) for n in results)]))
        for name, cause in failed.items():
            print(f"{name} FAILED: {cause}")
        print("\n".join(f"DISAGREE: {a} and {b}" for a, b in clashes) or _verdict(len(results), len(failed)))
    return DISAGREEMENT if clashes or failed else 0


def _verdict(answered: int, failed: int) -> str:
    if failed:
        return f"The comparison is incomplete: {failed} of {answered + failed} solvers failed."
    return "The answers agree within their errors." if answered > 1 else "There is no second answer to compare with."


def _run_all(asked: ProblemFile, executor: Any) -> tuple[dict[str, Any], dict[str, float], dict[str, str]]:
    results, seconds, failed = {}, {}, {}
    for name in list_solvers():
        if name == "auto":
            continue
        own = attrs.evolve(asked, solver=name, options=asked.options if name == asked.solver else {})
        began = time.perf_counter()
        try:
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # The table says it.
                result = own.solve(executor=executor)
            if result.solver == name or result.solver not in results:  # Else it only passed the problem on.
                results[name], seconds[name] = result, time.perf_counter() - began
        except UnsupportedProblemError:
            continue
        except Exception as error:  # One broken plugin must not hide the others' answers.
            failed[name] = f"{type(error).__name__}: {error}"
    return results, seconds, failed


def _interval(result: EscapeResult | MeanResult) -> tuple[Any, Any]:
    if isinstance(result, EscapeResult):
        return result.lower, result.upper
    with np.errstate(invalid="ignore"):
        reach = np.where(np.isfinite(result.time), _ALLOWANCE * result.error, 0.0)
        high = np.where(np.isnan(result.time), math.inf, result.time + reach)
        return np.where(np.isnan(result.time), result.lower, result.time - reach), high


def _disagree(first: EscapeResult | MeanResult, second: EscapeResult | MeanResult) -> bool:
    (low, high), (other_low, other_high) = _interval(first), _interval(second)
    return bool(np.any((low > other_high) | (other_low > high)))


def _row(name: str, result: EscapeResult | MeanResult, seconds: float) -> tuple[str, ...]:
    shape = np.shape(result.time)
    value = result._line((0,) * len(shape)) + ", ..." * bool(shape) if math.prod(shape) else ""
    if isinstance(result, EscapeResult):
        return name, value, ", ".join(sorted(set(np.ravel(result.status)))), f"{seconds:.3f}"
    return name, value, "converged" if np.all(result.converged) else "not converged", f"{seconds:.3f}"
