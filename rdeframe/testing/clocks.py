"""The calendar clock. A solver that does not list it skips this."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from rdeframe.checks import real_array
from rdeframe.errors import UnsupportedProblemError
from rdeframe.problems import ProbabilityProblem, SurvivalProblem
from rdeframe.problems.clocks import CALENDAR
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems import RiccatiSystem, SwitchedSystem
from rdeframe.testing.cases import FIRST_MODE, Case, require, taken, turning
from rdeframe.testing.truths import require_true

_TOLERANCE = 0.01  # Tuning: far below the gap between the two clocks' answers.
_SETTLING, _TURNING = RiccatiSystem.scalar(1, 0, -3), turning([1.0])
_SINKING = RiccatiSystem.scalar(-3, -3, 0)  # From y ≥ −1 it stays so.


def check_calendar_clock(solver: EscapeSolver) -> None:
    """The modes run forward from t = 0, and the equation meets the last of their stays first."""
    for case in taken(solver, _cases()):
        with suppress(UnsupportedProblemError):  # A solver that passes problems on may find none to take it.
            require_true(case, result := solver.solve(case.problem))
            require(result.error <= 5 * _TOLERANCE, case, f"the answer is too vague: its error is {result.error}")


def _cases() -> Iterator[Case]:
    """Each starts from y = tan θ = 0. Only the mode that turns has a pole, which it reaches from there at π/2."""
    from scipy.stats import uniform  # Slow to import.

    shared: dict[str, Any] = {"atol": _TOLERANCE, "clock": CALENDAR}
    start, ends = (real_array([[[0]]], "y0"), FIRST_MODE), real_array([1.0, 2.0, 3.0], "horizons")
    # Seen from the horizon, the stretch after a failure comes first. So the failure must come by T − π/2.
    failing = SwitchedSystem((_SETTLING, _TURNING), generator=[[-0.5, 0.5], [0, 0]])
    by_ends = -np.expm1(-0.5 * np.maximum(ends - math.pi / 2, 0))
    yield Case("a failure", ProbabilityProblem(failing, *start, 2.0, **shared), by_ends[1])
    yield Case("a failure, by three horizons", SurvivalProblem(failing, *start, ends, **shared), by_ends)
    wearing = SwitchedSystem((_SETTLING, _TURNING), holding=[uniform(0, 1), math.inf])
    yield Case("a failure by wear", ProbabilityProblem(wearing, *start, 2.0, **shared), 2 - math.pi / 2)
    # After a repair at r, y sinks to e^(3(r − T)) − 1 and then turns for the time r. At r = T − ln(2)/3, that is
    # from −1/2 for just long enough. The repaired mode is never left, but is no trap for the equation.
    repaired = SwitchedSystem((_TURNING, _SINKING), generator=[[-0.5, 0.5], [0, 0]])
    needed = math.pi / 2 + math.atan(0.5)
    problem = ProbabilityProblem(repaired, *start, needed + math.log(2) / 3, **shared)
    yield Case("a repair", problem, math.exp(-0.5 * needed))
