"""The checks on first passages."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from rdeframe.checks import real_array
from rdeframe.errors import UnsupportedProblemError
from rdeframe.problems import EscapeProblem, MeanProblem, ProbabilityProblem
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems import Limit, RiccatiSystem, SwitchedSystem, TimeVaryingSystem
from rdeframe.systems.states import frames_of
from rdeframe.testing.cases import FIRST_MODE, Case, require, speeding, taken, turning
from rdeframe.testing.truths import require_true

_CIRCLE = RiccatiSystem([[0, 0, 0], [0, 0, 1], [0, -1, 0]])  # From (0, 1), Y = (sin t, cos t).
_GRAZE = 2.0**-30
_TOLERANCE = 0.02  # Tuning: far below what a mistaken side or ending would cost.
_SHARE_ERRORS = 3  # Heuristic: by how many of its errors a share may be off.


def _passage(name: str, system: Any, y0: Any, limits: list[Limit], truth: float, reached: int) -> tuple[Case, int]:
    is_frame = np.size(y0) > math.prod(system.state_shape)
    frames = np.array([y0]) if is_frame else frames_of(np.reshape(y0, (1, *system.state_shape)))
    return Case(
        name, EscapeProblem.from_frames(system, real_array(frames, "y0"), 10.0, limits=tuple(limits)), truth
    ), reached


def _passages() -> list[tuple[Case, int]]:
    """Each with the index of what comes first."""
    tangent, pair, zero, ends = turning([1.0]), turning([1.0, 2.0]), np.zeros((2, 2)), [Limit.trace(-1), Limit.trace(3)]
    return [
        _passage("the second of two ends", tangent, 0, ends, math.atan(3), 1),
        _passage("a level from above", turning([-1.0]), 0, ends, math.pi / 4, 0),
        _passage("a level next to the pole", tangent, 0, [Limit.trace(1e6)], math.atan(1e6), 0),
        _passage("a level from infinity", tangent, [[0], [1]], ends, math.pi / 4, 0),
        _passage("a varying level", TimeVaryingSystem(speeding), 0, ends, math.sqrt(math.atan(3)), 1),
        _passage("an eigenvalue", pair, zero, [Limit.eigenvalue(1)], math.pi / 8, 0),
        _passage("a double eigenvalue", turning([1.0, 1.0]), zero, [Limit.eigenvalue(1)], math.pi / 4, 0),
        _passage("the pole first", pair, zero, [Limit.entry(0, 0, 2)], math.pi / 4, 1),
        _passage("a brief crossing", _CIRCLE, [0, 1], [Limit.entry(0, 0, 1 - _GRAZE)], math.asin(1 - _GRAZE), 0),
        _passage("almost a crossing", _CIRCLE, [0, 1], [Limit.linear([1, 0], 1 + _GRAZE)], math.inf, -1),
        _passage("settling short", RiccatiSystem.scalar(1, 0, -1), 0, [Limit.trace(1 + _GRAZE)], math.inf, -1),
    ]


def check_first_passages(solver: EscapeSolver) -> None:
    """Limits that are reached briefly, narrowly missed or preceded by the pole get a true answer or "undecided"."""
    for each, reached in _passages():
        for case in taken(solver, [each]):
            require_true(case, result := solver.solve(case.problem))
            is_right = np.isnan(result.time) | (result.reached == reached)
            require(is_right, case, f"reached is {result.reached[0]}, not {reached}")


def check_switched_limits(solver: EscapeSolver) -> None:
    """Under switching, means and probabilities end at the first limit, and say how often each is the first."""
    for each, shares in _switched_passages():
        for case in taken(solver, [each]):
            with suppress(UnsupportedProblemError):  # A solver that passes problems on may find none to take it.
                require_true(case, result := solver.solve(case.problem))
                is_off = np.abs(result.by_limit - shares) > _SHARE_ERRORS * result.by_limit_error + _GRAZE
                require(~is_off, case, f"by_limit is {result.by_limit[0]}, not {shares}")


def _switched_passages() -> Iterator[tuple[Case, list[float]]]:
    """Each with the shares. Y moves at a unit speed, first up, and turns at the rate one."""
    for name, rows in ("a scalar", 1), ("a vector", 2):
        up, start = np.zeros((rows + 1, rows + 1)), (real_array(np.zeros((1, rows, 1)), "y0"), FIRST_MODE)
        up[1:, 0] = 1
        system = SwitchedSystem((RiccatiSystem(up, 1), RiccatiSystem(-up, 1)), rate=1)
        ends = Limit.entry(0, 0, -1), Limit.entry(rows - 1, 0, 1)
        # By the backward equation, the mean from y is 2 − y − y², and the chance of the upper end is (2 + y)/3.
        mean = MeanProblem(system, *start, rtol=_TOLERANCE, limits=ends)
        yield Case(f"{name} between two ends", mean, 2.0), [1 / 3, 2 / 3, 0]
        # After one turn, which is for good, the lower end is not reached by the horizon.
        once = SwitchedSystem(system.modes, generator=[[-1, 1], [0, 0]])
        ends = Limit.entry(0, 0, -2), ends[1]
        chance = ProbabilityProblem(once, *start, 1.5, atol=_TOLERANCE, limits=ends)
        yield Case(f"{name} that turns once", chance, math.exp(-1)), [0, math.exp(-1), 0]
