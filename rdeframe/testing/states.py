"""Checks of the state's means and quantiles, against closed forms."""

import math
from typing import Any

import numpy as np

from rdeframe.checks import real_array
from rdeframe.problems.states import StateProblem
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems import RiccatiSystem, SwitchedSystem
from rdeframe.testing.cases import FIRST_MODE, Case, require, taken, turning
from rdeframe.testing.truths import require_true

_TOLERANCE = 0.05
_ROUNDING = 1e-13
_scalar = RiccatiSystem.scalar


def check_state_statistics(solver: EscapeSolver) -> None:
    """Means and quantiles heed jumps and the clock, and leave out the paths that have escaped.

    A mean that is infinite, or does not exist, is never a converged finite number.
    """
    for case in taken(solver, easy_states()):
        result = solver.solve(case.problem)
        require(result.converged, case, f"the answer has not converged: {result.reason[0]}")
        require_true(case, result)
    for case in taken(solver, _without_means()):
        result = solver.solve(case.problem)
        require(~(result.converged & np.isfinite(result.mean).all()), case, f"the mean is said to be {result.mean}")
        require_true(case, result)


def easy_states() -> list[Case]:
    """From y = 0, y′ = 1 until a failure at the rate one, and then y′ = −y. Or y′ = ±1 − y, which is uniform."""
    failing = SwitchedSystem([_scalar(1, 0, 0), _scalar(0, -1, 0)], generator=[[-1, 1], [0, 0]])
    telegraph = SwitchedSystem([_scalar(1, -1, 0), _scalar(-1, -1, 0)], rate=1)
    # Each switch halves y, and y′ = 1 between two. In the long run the mean m has m′ = 1 − m/2 = 0.
    halving = SwitchedSystem([_scalar(1, 0, 0)] * 2, rate=1, jumps=dict.fromkeys([(0, 1), (1, 0)], np.diag([2, 1])))
    cases = [
        Case("a failure", _problem(failing, 2.0), {"mean": 4 / math.e**2, "survival": 1}),
        Case("a failure, seen from the horizon", _problem(failing, 2.0, clock="calendar"), {"mean": 1 - math.e**-2}),
        Case("a uniform law", _problem(telegraph, math.inf, 0.8), {"mean": 0, "quantiles": 0.6}),
        Case("jumps", _problem(halving, math.inf), {"mean": 2}),
    ]
    return [case._replace(uncertainty=_ROUNDING) for case in cases]


def _without_means() -> list[Case]:
    """y = tan t until it stops at the rate one, so survivors have stopped at a time τ < π/2, with y = tan τ."""
    stopping = SwitchedSystem([turning([1.0]), _scalar(0, 0, 0)], generator=[[-1, 1], [0, 0]])
    survival = -math.expm1(-math.pi / 2)
    truth = {"quantiles": math.tan(-math.log1p(-survival / 2)), "survival": survival}
    outages = SwitchedSystem([_scalar(1, 2, -1), _scalar(1, 2, 0)], generator=[[-1, 1], [1.9, -1.9]])
    return [
        Case("escapes", _problem(stopping, 2.0, 0.5), truth, _ROUNDING),
        Case("outages that end more slowly than the variance grows", _problem(outages, math.inf), {}),
    ]


def _problem(system: SwitchedSystem, time: float, *levels: float, **more: Any) -> StateProblem:
    times, shares = real_array([time], "times", allow_inf=True), real_array(levels, "quantiles")
    return StateProblem(system, real_array([[[0]]], "y0"), FIRST_MODE, times, None, shares, _TOLERANCE, **more)
