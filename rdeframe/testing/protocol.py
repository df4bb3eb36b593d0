"""Checks that a solver behaves as the framework expects."""

import pickle
from typing import Any

import attrs
import numpy as np

from rdeframe.errors import PluginError
from rdeframe.results import EscapeResult, ProbabilityResult, Result, Samples
from rdeframe.solvers.base import EscapeSolver
from rdeframe.solvers.discovery import check_solver_class
from rdeframe.testing.cases import Case, ConformanceError, easy_cases, require, taken


def check_declaration(solver: EscapeSolver) -> None:
    """The class could be registered, and its options rebuild the solver."""
    try:
        check_solver_class(type(solver))
    except PluginError as error:
        raise ConformanceError(str(error)) from None
    if missing := [name for name in solver.options if not hasattr(solver, name)]:
        raise ConformanceError(f"these options are not kept in attributes of the same name: {', '.join(missing)}")
    if type(solver)(**solver.options).options != solver.options:
        raise ConformanceError("a solver that is built from its options has other options")


def check_batches(solver: EscapeSolver) -> None:
    """A batch agrees with its single calls, within their errors."""
    for case in _one_of_each_type(solver):
        problem, moved = case.problem, case.problem.states.copy()
        moved[:, -problem.system.state_shape[0] :] += 0.5
        problems = [
            attrs.evolve(problem, states=s) for s in (problem.states, moved, np.concatenate([problem.states, moved]))
        ]
        if not any(map(solver.refusal, problems)):
            *singles, (low, high) = (_interval(solver.solve(each)) for each in problems)
            own_low, own_high = np.concatenate(singles, axis=1)
            require((low <= own_high) & (own_low <= high), case, "a batch disagrees with its single calls")


def check_unchanged_input(solver: EscapeSolver) -> None:
    """Solving changes neither the problem nor the solver."""
    for case in _one_of_each_type(solver):
        problem, options = attrs.evolve(case.problem, states=case.problem.states.copy()), pickle.dumps(solver.options)
        solver.solve(problem)
        require(problem.states == case.problem.states, case, "the solver wrote into problem.states")
        require(pickle.dumps(solver.options) == options, case, "solving changed the solver's options")


def check_repeatable_seeds(solver: EscapeSolver) -> None:
    """The same problem and seed give the same numbers, and another seed gives other samples."""
    for case in _one_of_each_type(solver):
        first = solver.solve(case.problem)
        require(_same(first, solver.solve(case.problem)), case, "two runs differ: draw only from problem.seed")
        if isinstance(first, Samples):
            require(not _same(first, solver.solve(attrs.evolve(case.problem, seed=1))), case, "the seed is ignored")


def check_pickling(solver: EscapeSolver) -> None:
    """The solver, its problems and its results survive the trip to a worker and back."""
    for case in _one_of_each_type(solver):
        try:
            copy, problem = pickle.loads(pickle.dumps((solver, case.problem)))
            result = pickle.loads(pickle.dumps(copy.solve(problem)))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ConformanceError(f"pickling fails: {error}") from error
        require(_same(result, solver.solve(case.problem)), case, "the unpickled solver answers differently")


def _one_of_each_type(solver: EscapeSolver) -> list[Case]:
    firsts: dict[type, Case] = {}
    for case in taken(solver, easy_cases()):
        firsts.setdefault(type(case.problem), case)
    return list(firsts.values())


def _interval(result: Any) -> Any:
    if isinstance(result, EscapeResult):
        return np.array([result.lower, result.upper])
    value = (
        result.mean
        if isinstance(result, Samples)
        else result.value
        if isinstance(result, ProbabilityResult)
        else result.time
    )
    return np.array([value - 2 * result.error, value + 2 * result.error])


def _same(first: Result, second: Result) -> bool:
    pairs = ((getattr(first, name), getattr(second, name)) for name in first.per_start if name != "reason")
    return all(a is b or np.array_equal(a, b, equal_nan=True) for a, b in pairs)
