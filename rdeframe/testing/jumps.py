"""Jumps of the state. A solver that does not list them skips this."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from rdeframe.checks import real_array
from rdeframe.errors import UnsupportedProblemError
from rdeframe.problems import MeanProblem, ProbabilityProblem, SampleProblem
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems import Limit, RiccatiSystem, SwitchedSystem
from rdeframe.testing.cases import FIRST_MODE, PATHS, Case, require, taken, turning
from rdeframe.testing.truths import require_true

_TOLERANCE = 0.03  # Tuning: far below what a jump that is missed or made twice would cost.
_STILL, _ADDS_ONE = RiccatiSystem(np.zeros((2, 2))), [[1, 0], [1, 1]]


def check_jumps(solver: EscapeSolver) -> None:
    """Each switch makes its jump once, also into the same mode, out of a trap, onto a limit and at the horizon."""
    for case in taken(solver, _cases()):
        with suppress(UnsupportedProblemError):  # A solver that passes problems on may find none to take it.
            require_true(case, result := solver.solve(case.problem))
            require(result.error <= 5 * _TOLERANCE, case, f"the answer is too vague: its error is {result.error}")


def _cases() -> Iterator[Case]:
    from scipy.stats import expon  # Slow to import.

    zero, lone, two = real_array([[[0]]], "y0"), real_array([1], "weights"), (Limit.trace(2),)
    # y' = y² − y rests at zero. From 2 it takes the time log 2 to its pole.
    kicked = SwitchedSystem(
        (RiccatiSystem.scalar(0, -1, 1),) * 2, generator=[[-1, 1], [0, 0]], jumps={(0, 1): [[1, 0], [2, 1]]}
    )
    yield Case("a jump out of a trap", MeanProblem(kicked, zero, FIRST_MODE, _TOLERANCE), 1 + math.log(2))
    yield Case("samples of a jump out of a trap", SampleProblem(kicked, zero, FIRST_MODE, PATHS), 1 + math.log(2))
    counter = SwitchedSystem((_STILL,), holding=expon(), jumps={(0, 0): _ADDS_ONE})
    yield Case("a count up to a limit", MeanProblem(counter, zero, lone, _TOLERANCE, limits=two), 2.0)
    # tan θ becomes tan(θ − π/2), which puts the pole off from π/2 to π.
    back = SwitchedSystem((turning([1.0]),) * 2, generator=[[-1, 1], [0, 0]], jumps={(0, 1): [[0, 1], [-1, 0]]})
    yield Case("a jump back", ProbabilityProblem(back, zero, FIRST_MODE, 2.0, _TOLERANCE), math.exp(-math.pi / 2))
    coins = SwitchedSystem(
        (_STILL,) * 2, holding=0.1, transitions=np.full((2, 2), 0.5), jumps={(0, 0): _ADDS_ONE, (1, 0): _ADDS_ONE}
    )
    yield Case("a jump at the horizon", ProbabilityProblem(coins, zero, FIRST_MODE, 0.3, _TOLERANCE, limits=two), 0.5)
