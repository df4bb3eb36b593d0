"""The check on first passages."""

import math
from typing import Any

import numpy as np

from rdeframe.checks import real_array
from rdeframe.problems import EscapeProblem
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems import Limit, RiccatiSystem, TimeVaryingSystem
from rdeframe.systems.states import frames_of
from rdeframe.testing.cases import Case, require, speeding, taken, turning
from rdeframe.testing.truths import require_true

_CIRCLE = RiccatiSystem([[0, 0, 0], [0, 0, 1], [0, -1, 0]])  # From (0, 1), Y = (sin t, cos t).
_GRAZE = 2.0**-30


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
