"""Checks that a solver behaves as the framework expects."""

import pickle
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from rdeframe.errors import PluginError
from rdeframe.results import EscapeResult, ProbabilityResult, Result, SamplePaths, Samples
from rdeframe.solvers.base import EscapeSolver
from rdeframe.solvers.discovery import check_solver_class
from rdeframe.testing.cases import Case, ConformanceError, easy_cases, own, require, taken
from rdeframe.testing.earliest import easy_earliest
from rdeframe.testing.long_run import easy_long_runs
from rdeframe.testing.orbits import easy_orbits
from rdeframe.testing.report import note_case
from rdeframe.testing.states import easy_states


def check_declaration(solver: EscapeSolver) -> None:
    """The class could be registered, and its options rebuild the solver."""
    note_case(type(solver).__name__, "its class", None)
    try:
        check_solver_class(type(solver))
    except PluginError as error:
        raise ConformanceError(str(error)) from None
    if missing := [name for name in solver.options if not hasattr(solver, name)]:
        raise ConformanceError(f"these options are not kept in attributes of the same name: {', '.join(missing)}")
    if type(solver)(**solver.options).options != solver.options:
        raise ConformanceError("a solver that is built from its options has other options")


def check_batches(solver: EscapeSolver, cases: Iterable[Case] = ()) -> None:
    """A batch agrees with its single calls, within their errors."""
    kinds = {type(case.problem) for case in easy_cases()}
    for case in _one_of_each_type(solver, [case for case in cases if type(case.problem) in kinds], easy_cases()):
        problem, moved = case.problem, case.problem.states.copy()
        moved[:, -problem.system.state_shape[0] :] += 0.5
        problems = [
            attrs.evolve(problem, states=s) for s in (problem.states, moved, np.concatenate([problem.states, moved]))
        ]
        if not any(map(solver.refusal, problems)):
            *singles, (low, high) = (_interval(solver.solve(each)) for each in problems)
            own_low, own_high = np.concatenate(singles, axis=1)
            overlaps, are_unknown = (low <= own_high) & (own_low <= high), np.isnan(low) & np.isnan(own_low)
            require(overlaps | are_unknown, case, "a batch disagrees with its single calls")


def check_unchanged_input(solver: EscapeSolver, cases: Iterable[Case] = ()) -> None:
    """Solving changes neither the problem nor the solver."""
    for case in _one_of_each_type(solver, cases):
        given = attrs.asdict(case.problem, recurse=False)
        copies = {name: value.copy() for name, value in given.items() if isinstance(value, np.ndarray)}
        options = pickle.dumps(solver.options)
        solver.solve(attrs.evolve(case.problem, **copies))
        for name, copy in copies.items():
            require(copy == given[name], case, f"the solver wrote into problem.{name}")
        require(pickle.dumps(solver.options) == options, case, "solving changed the solver's options")


def check_repeatable_seeds(solver: EscapeSolver, cases: Iterable[Case] = ()) -> None:
    """The same problem and seed give the same numbers, and another seed gives other samples."""
    for case in _one_of_each_type(solver, cases):
        first = solver.solve(case.problem)
        require(is_same(first, solver.solve(case.problem)), case, "two runs differ: draw only from problem.seed")
        if isinstance(first, Samples | SamplePaths):
            require(not is_same(first, solver.solve(attrs.evolve(case.problem, seed=1))), case, "the seed is ignored")


def check_pickling(solver: EscapeSolver, cases: Iterable[Case] = ()) -> None:
    """The solver, its problems and its results survive the trip to a worker and back."""
    for case in _one_of_each_type(solver, filter(_pickles, cases)):
        try:
            copy, problem = pickle.loads(pickle.dumps((solver, case.problem)))
            result = pickle.loads(pickle.dumps(copy.solve(problem)))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ConformanceError(f"pickling fails: {error}") from error
        require(is_same(result, solver.solve(case.problem)), case, "the unpickled solver answers differently")


def _one_of_each_type(solver: EscapeSolver, cases: Iterable[Case], among: list[Case] | None = None) -> list[Case]:
    """Of the author's cases, and of the kit's."""
    firsts: dict[tuple[type, bool], Case] = {}
    for case in own(solver, cases):
        firsts.setdefault((type(case.problem), True), case)
    kits = among or [*easy_cases(), *easy_orbits(), *easy_long_runs(), *easy_earliest(), *easy_states()]
    for case in taken(solver, kits):
        firsts.setdefault((type(case.problem), False), case)
    return list(firsts.values())


def _pickles(case: Case) -> bool:
    """If not, as when its system holds a lambda, that is no fault of the solver's."""
    try:
        pickle.dumps(case.problem)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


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


def is_same(first: Any, second: Any) -> bool:
    """Whether two results, or two of their fields, hold the same answer. Details may differ, as timings would."""
    if isinstance(first, Result):
        names = attrs.fields_dict(type(first)).keys() - attrs.fields_dict(Result).keys() - {"reason"}
        return all(is_same(getattr(first, name), getattr(second, name)) for name in names)
    if isinstance(first, np.ndarray) and first.dtype == object:
        return first.shape == second.shape and all(map(is_same, first.flat, second.flat))
    return first is second or np.array_equal(first, second, equal_nan=np.asarray(first).dtype.kind == "f")
