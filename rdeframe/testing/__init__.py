"""A conformance kit: small named checks that any solver must pass.

Call `check_solver(MySolver())`, or let pytest run each check as a test of its own:

    @parametrize_with_checks([MySolver()])
    def test_conformance(solver, check):
        check(solver)

A check skips the problems that the solver declines, and both ways report a check that was left with none.
"Not sure" is never wrong, except on easy problems. Both ways take `cases=[Case(...)]`, your own problems with their
true answers, which a solver needs if it takes none of the kit's.
"""

from collections.abc import Callable, Iterable
from functools import partial, wraps
from typing import Any, TypeAlias

from rdeframe.checks import brief
from rdeframe.errors import InputError
from rdeframe.problems import Problem
from rdeframe.solvers.base import EscapeSolver
from rdeframe.solvers.registry import get_solver
from rdeframe.testing.answers import (
    check_cut_off_paths,
    check_hard_cases,
    check_horizons,
    check_known_values,
    check_trapped_paths,
)
from rdeframe.testing.cases import Case, ConformanceError
from rdeframe.testing.clocks import check_calendar_clock
from rdeframe.testing.coverage import check_truthful_errors
from rdeframe.testing.earliest import check_earliest_escapes
from rdeframe.testing.families import check_families
from rdeframe.testing.jumps import check_jumps
from rdeframe.testing.long_run import check_long_run
from rdeframe.testing.orbits import check_critical_parameters, check_escape_maps, check_sample_paths, check_trajectories
from rdeframe.testing.passages import check_first_passages, check_switched_limits
from rdeframe.testing.poles import check_log_det, check_poles, check_state_errors
from rdeframe.testing.protocol import (
    check_batches,
    check_declaration,
    check_pickling,
    check_repeatable_seeds,
    check_unchanged_input,
)
from rdeframe.testing.report import Report, usage_of
from rdeframe.testing.states import check_state_statistics
from rdeframe.testing.structure import check_exact_structure
from rdeframe.testing.targets import check_targets

__all__ = [
    "CHECKS",
    "Case",
    "ConformanceError",
    "Report",
    "check_batches",
    "check_calendar_clock",
    "check_critical_parameters",
    "check_cut_off_paths",
    "check_declaration",
    "check_earliest_escapes",
    "check_escape_maps",
    "check_exact_structure",
    "check_families",
    "check_first_passages",
    "check_hard_cases",
    "check_horizons",
    "check_jumps",
    "check_known_values",
    "check_log_det",
    "check_long_run",
    "check_pickling",
    "check_poles",
    "check_repeatable_seeds",
    "check_sample_paths",
    "check_solver",
    "check_state_errors",
    "check_state_statistics",
    "check_switched_limits",
    "check_targets",
    "check_trajectories",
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
    check_first_passages,
    check_truthful_errors,
    check_trapped_paths,
    check_cut_off_paths,
    check_exact_structure,
    check_calendar_clock,
    check_switched_limits,
    check_jumps,
    check_trajectories,
    check_state_errors,
    check_log_det,
    check_poles,
    check_escape_maps,
    check_sample_paths,
    check_critical_parameters,
    check_targets,
    check_long_run,
    check_state_statistics,
    check_earliest_escapes,
    check_families,
    check_batches,
    check_unchanged_input,
    check_repeatable_seeds,
    check_pickling,
)
_TAKE_CASES = (
    check_known_values,
    check_truthful_errors,
    check_batches,
    check_unchanged_input,
    check_repeatable_seeds,
    check_pickling,
)


def check_solver(solver: AnySolver, cases: Iterable[Case] = ()) -> Report:
    """Run every check on a solver, its class or its name, and say what was skipped.

    Args:
        solver: The one to check.
        cases: Your own problems with their true answers, beside the kit's. The solver must take them all.

    Raises:
        ConformanceError: Listing each check that failed.
    """
    instance, given, failures, usages = _instance(solver), _read_cases(cases), [], {}
    for check in CHECKS:
        try:
            usages[check.__name__] = usage_of(_with_cases(check, given), instance)
        except Exception as error:
            failures.append(f"{check.__name__}: {error}")
    report = Report(
        passed=tuple(name for name, usage in usages.items() if usage.taken),
        skipped=tuple(name for name, usage in usages.items() if not usage.taken),
        declined={case: reason for usage in usages.values() for case, reason in usage.declined.items()},
    )
    if failures:
        heading = f"{type(instance).__name__} fails {len(failures)} checks."
        raise ConformanceError("\n".join([heading, *failures, str(report)]))
    return report


def parametrize_with_checks(solvers: Iterable[AnySolver], cases: Iterable[Case] = ()) -> Any:
    """A pytest mark that gives a test the arguments `solver` and `check`, in every combination.

    Each of the solvers must take all the `cases`.
    """
    import pytest

    given = _read_cases(cases)

    def skipping(check: Callable[[EscapeSolver], None]) -> Callable[[EscapeSolver], None]:
        @wraps(check)
        def run(solver: EscapeSolver) -> None:
            if not (usage := usage_of(_with_cases(check, given), solver)).taken:
                pytest.skip(next(iter(usage.declined.values()), "the check has no problem of the solver's types"))

        return run

    pairs = [(solver, skipping(check)) for solver in map(_instance, solvers) for check in CHECKS]
    return pytest.mark.parametrize(("solver", "check"), pairs, ids=[f"{s.name}-{c.__name__}" for s, c in pairs])


def _read_cases(cases: Iterable[Case]) -> list[Case]:
    given = list(cases)
    for case in given:
        if not (isinstance(case, Case) and isinstance(case.problem, Problem)):
            raise InputError(f"cases must be a list of Case(name, problem, truth), got {brief(case)} in it.")
    return given


def _with_cases(check: Callable[..., None], cases: list[Case]) -> Callable[[EscapeSolver], None]:
    return partial(check, cases=cases) if check in _TAKE_CASES else check


def _instance(solver: AnySolver) -> EscapeSolver:
    return get_solver(solver) if isinstance(solver, str) else solver() if isinstance(solver, type) else solver
