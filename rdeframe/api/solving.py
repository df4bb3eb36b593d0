"""The one way from a problem to its result: select the solver, run it, and warn."""

import os
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeAlias

import attrs

from rdeframe.api.advice import advised
from rdeframe.api.limits import check_limits
from rdeframe.checks import brief
from rdeframe.errors import AccuracyWarning, InputError, OutOfMemoryError
from rdeframe.parallel import as_executor
from rdeframe.problems import CompositeProblem, Problem
from rdeframe.problems.limited import LimitedProblem
from rdeframe.results.base import AnyResult
from rdeframe.solvers.base import EscapeSolver, feature_refusal
from rdeframe.solvers.registry import get_solver

Solver: TypeAlias = str | EscapeSolver

_PACKAGE = str(Path(__file__).parent.parent) + os.sep
_IS_QUIET = ContextVar("is_quiet", default=False)


def solve(problem: Problem, solver: Solver = "auto", *, executor: Any = None, warn: bool = True) -> Any:
    """Answer a problem of any type, a third party's too.

    Args:
        problem: An instance of a subclass of `Problem`.
        solver: A name or an instance.
        executor: A `concurrent.futures` executor or a Dask client.
        warn: Whether to warn of the result's `caveat`. A solver that calls another passes False.

    Returns:
        The problem's `result_type`, with one row for each start.

    Examples:
        >>> rf.solve(rf.EscapeProblem(rf.RiccatiSystem.scalar(quadratic=1), np.ones((1, 1, 1)))).time
        array([1.])
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be an instance of a subclass of Problem, got {brief(problem)}. Derive it from that."
        )
    problem = problem.validated()
    if isinstance(problem, LimitedProblem) and problem.limits:
        check_limits(problem)
    result = answer(problem, solver, as_executor(executor))
    return warned(result) if warn else result


def answer(problem: Problem, solver: Solver, executor: Executor | None = None) -> Any:
    """The checked result of a problem that was built from checked arguments."""
    chosen = solver if isinstance(solver, EscapeSolver) else get_solver(solver)
    if isinstance(problem, CompositeProblem) and not chosen.answers(problem):
        result = answer(attrs.evolve(problem, escape_solver=chosen), "auto", executor)
        return result._with(solver=chosen.name, options=chosen.options)
    try:
        worker = chosen if feature_refusal(chosen, problem) else chosen.delegate(problem)  # `solve` raises a refusal.
        return advised(worker.solve(problem, executor), problem)
    except OutOfMemoryError:
        raise
    except MemoryError:
        raise OutOfMemoryError(
            f"There is not enough memory for these {problem.label}. Ask for fewer samples or starts at a time."
        ) from None


def warned(result: AnyResult) -> AnyResult:
    """The result, after a warning if it is undecided or has not converged."""
    if caveat := result.caveat():
        warn(caveat)
    return result


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the first line on the stack that is the user's."""
    if _IS_QUIET.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """For a question that asks others, and warns for itself. A warnings filter would affect other threads."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)
