"""Checks of the errors of states, of log det U, and of lists of poles, against closed forms."""

import math
from typing import Any

import numpy as np

from rdeframe.checks import Floats, real_array
from rdeframe.problems import PoleProblem, TrajectoryProblem
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem
from rdeframe.testing.cases import Case, require, speeding, speeding_twice, taken, turning

_RTOL = 1e-6
_FORMULA_ROUNDING = 1e-15  # Relative: of the closed forms, which are evaluated in doubles.
# U = e⁻ᵗ cos t from this start, while rounding excites the mode eᵗ, which takes over near t = 18.
_SUBDOMINANT = RiccatiSystem([[0, 1, 0], [0, 0, 1], [2, 0, -1]]), [1, -1, 0]


def check_state_errors(solver: EscapeSolver) -> None:
    """A state is within its `error`, even long after rounding has taken over. Without errors, it is right or warns."""
    for case in taken(solver, _paths()):
        result, (states, _, is_easy) = solver.solve(case.problem), case.truth
        sizes, misses = (np.abs(part).max(axis=(1, 2)) for part in (states, result.states[0] - states))
        is_unsure = result.caveat() is not None
        require(not (is_easy and is_unsure), case, f"it warns: {result.caveat()}")
        if result.error is None:
            require(is_unsure or (misses <= _RTOL * sizes).all(), case, "a state is wrong, with no error and no reason")
        else:
            require(~(misses > result.error[0] + _FORMULA_ROUNDING * sizes), case, "a state is outside its error")


def check_log_det(solver: EscapeSolver) -> None:
    """`log_det`, if it is given, is log|det U| to within its error: for the start's own frame, and through poles."""
    for case in taken(solver, (case for case in _paths() if case.truth[2])):
        result, truth = solver.solve(case.problem), case.truth[1]
        if result.log_det is not None:
            allowed = np.minimum(_RTOL, np.inf if result.log_det_error is None else result.log_det_error[0])
            misses = np.abs(result.log_det[0] - truth) - _FORMULA_ROUNDING * (1 + np.abs(truth))
            require(misses <= allowed, case, f"log_det is {result.log_det[0]}, not {truth}")


def check_poles(solver: EscapeSolver) -> None:
    """Up to `complete_to`, each bracket holds as many poles as it says, and there are no others."""
    for case in taken(solver, _poles()):
        result, (poles, is_easy) = solver.solve(case.problem)[0], case.truth
        slack = _FORMULA_ROUNDING * poles
        inside = (result.lower[:, None] <= poles + slack) & (poles - slack <= result.upper[:, None])
        counts = inside.sum(axis=1)
        require(counts == result.multiplicities, case, f"its brackets hold {counts} poles, not {result.multiplicities}")
        require(inside.any(axis=0) | (poles > result.complete_to), case, f"a pole is missing from {result.times}")
        is_whole = counts.sum() >= (case.problem.count or len(poles))
        require(is_whole or not is_easy, case, f"the list ends at {result.complete_to}")


def easy_poles() -> list[Case]:
    """Some problems of each of these types."""
    return [case for case in (*_paths(), *_poles()) if case.truth[-1]]


def _frames(frame: Any) -> Floats:
    return real_array(np.reshape(frame, (1, len(frame), -1)), "y0")


def _paths() -> list[Case]:
    times, late = real_array([0.5, 1.0, 2.0, 4.0], "times"), real_array([1.0, 10.0, 20.0, 30.0, 60.0], "times")
    tangent, cosine, squares = np.tan(times)[:, None, None], np.log(np.abs(np.cos(times))), times**2
    shifted = RiccatiSystem(turning([1.0, 1.0]).matrix + 3 * np.eye(4), 2)
    decaying = np.array([-1 - np.tan(late), 2 * np.tan(late)]).T[:, :, None]
    varying = np.tan(squares)[:, None, None], np.log(np.abs(np.cos(squares)))
    table: list[tuple[str, Any, Any, Floats, Any, Any, bool]] = [
        ("tan t", turning([1.0]), [1, 0], times, tangent, cosine, True),
        ("a shifted matrix", shifted, np.eye(4, 2), times, tangent * np.eye(2), 2 * cosine + 6 * times, True),
        ("−cot t", turning([1.0]), [0, 2], times, -1 / tangent, np.log(np.abs(2 * np.sin(times))), True),
        ("tan t²", TimeVaryingSystem(speeding), [1, 0], times, *varying, True),
        ("a subdominant orbit", *_SUBDOMINANT, late, decaying, None, False),
    ]
    return [
        Case(name, TrajectoryProblem(system, _frames(frame), at, through_poles=True), (states, log_det, is_easy))
        for name, system, frame, at, states, log_det, is_easy in table
    ]


def _poles() -> list[Case]:
    halves, origin, near = np.arange(13) + 0.5, np.eye(4, 2), 1 + 2.0**-24
    jacobi = RiccatiSystem.from_blocks(np.zeros((3, 3)), np.eye(3), -np.diag([4.0, 1, 1]), np.zeros((3, 3)))
    varying = np.sqrt(np.repeat(halves[:3], 2) / math.pi)
    table: list[tuple[str, Any, Any, float, Any, bool]] = [
        ("tan t", turning([1.0]), [1, 0], 40.0, halves, True),
        ("two speeds", turning([1.0, 1.5]), origin, 4.0, [1 / 3, 1 / 2, 1], True),
        ("conjugate points", jacobi, np.eye(6, 3, -3), 4.0, [1 / 2, 1, 1, 1], True),
        ("varying double poles", TimeVaryingSystem(speeding_twice, 2), origin, 3.0, varying, True),
        ("close poles", turning([1.0, near]), origin, 5.0, [0.5 / near, 0.5, 1.5 / near, 1.5], False),
        ("a subdominant orbit", *_SUBDOMINANT, 40.0, halves, False),
    ]
    cases = [
        Case(name, PoleProblem(system, _frames(frame), horizon), (math.pi * np.asarray(turns), is_easy))
        for name, system, frame, horizon, turns, is_easy in table
    ]
    return [*cases, Case("the first three", PoleProblem(turning([1.0]), _frames([1, 0]), 40.0, 3), cases[0].truth)]
