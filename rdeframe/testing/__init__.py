"""A conformance kit: small named checks that any solver must pass.

Call `check_solver(MySolver())`, or let pytest run each check as a test of its own:

    @parametrize_with_checks([MySolver()])
    def test_conformance(solver, check):
        check(solver)

A check skips the problems that the solver declines. "Not sure" is never wrong, except on easy problems.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from rdeframe.solvers.base import EscapeSolver
from rdeframe.solvers.registry import get_solver
from rdeframe.testing.answers import (
    check_cut_off_paths,
    check_hard_cases,
    check_horizons,
    check_known_values,
    check_trapped_paths,
    check_truthful_errors,
)
from rdeframe.testing.cases import ConformanceError
from rdeframe.testing.protocol import (
    check_batches,
    check_declaration,
    check_pickling,
    check_repeatable_seeds,
    check_unchanged_input,
)

__all__ = [
    "CHECKS",
    "ConformanceError",
    "check_batches",
    "check_cut_off_paths",
    "check_declaration",
    "check_hard_cases",
    "check_horizons",
    "check_known_values",
    "check_pickling",
    "check_repeatable_seeds",
    "check_solver",
    "check_trapped_paths",
    "check_truthful_errors",
    "check_unchanged_input",
    "parametrize_with_checks",
]

AnySolver: TypeAlias = EscapeSolver | type[EscapeSolver] | str

CHECKS: tuple[Callable[[EscapeSolver], None], ...] = (
    check_declaration,
    check_known_values,
    check_hard_cases,
    check_horizons,
    check_truthful_errors,
    check_trapped_paths,
    check_cut_off_paths,
    check_batches,
    check_unchanged_input,
    check_repeatable_seeds,
    check_pickling,
)


def check_solver(solver: AnySolver) -> None:
    """Run every check on a solver, its class or its name.

    Raises:
        ConformanceError: Listing each check that failed.
    """
    instance, failures = _instance(solver), []
    for check in CHECKS:
        try:
            check(instance)
        except Exception as error:
            failures.append(f"{check.__name__}: {error}")
    if failures:
        raise ConformanceError("\n".join([f"{type(instance).__name__} fails {len(failures)} checks.", *failures]))


def parametrize_with_checks(solvers: Iterable[AnySolver]) -> Any:
    """A pytest mark that gives a test the arguments `solver` and `check`, in every combination."""
    import pytest

    pairs = [(solver, check) for solver in map(_instance, solvers) for check in CHECKS]
    return pytest.mark.parametrize(("solver", "check"), pairs, ids=[f"{s.name}-{c.__name__}" for s, c in pairs])


def _instance(solver: AnySolver) -> EscapeSolver:
    return get_solver(solver) if isinstance(solver, str) else solver() if isinstance(solver, type) else solver
