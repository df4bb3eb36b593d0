"""Switched plants with exact structure, in coordinates that hide it."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import real_array
from rdeframe.errors import UnsupportedProblemError
from rdeframe.problems import ProbabilityProblem
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems import RiccatiSystem, SwitchedSystem
from rdeframe.testing.cases import FIRST_MODE, Case, taken
from rdeframe.testing.truths import require_true

_TOLERANCE = 0.02  # Tuning: false poles move these probabilities by far more.
_SKEW, _UNSKEW = np.array([[2.0, 1.0], [1.0, 1.0]]), np.array([[1.0, -1.0], [-1.0, 2.0]])


def check_exact_structure(solver: EscapeSolver) -> None:
    """Rounding in an unstable part that nothing observes makes no pole, and hides no double one."""
    for case in taken(solver, _cases()):
        with suppress(UnsupportedProblemError):  # A solver that passes problems on may find none to take it.
            require_true(case, solver.solve(case.problem))


def _channels(constant: ArrayLike, linear: ArrayLike, quadratic: ArrayLike) -> RiccatiSystem:
    """Two scalar equations on the diagonal of W, for Y = S W S with a symmetric integer S."""
    half, forth, back = np.diag(linear) / 2, _SKEW, _UNSKEW
    return RiccatiSystem.from_blocks(
        -back @ half @ forth, -back @ np.diag(quadratic) @ back, forth @ np.diag(constant) @ forth, forth @ half @ back
    )


def _cases() -> Iterator[Case]:
    def problem(modes: tuple[RiccatiSystem, ...], rates: tuple[float, float], horizon: float) -> ProbabilityProblem:
        system = SwitchedSystem(modes, generator=[[-rates[0], rates[0]], [rates[1], -rates[1]]])
        return ProbabilityProblem(system, real_array(np.zeros((1, 2, 2)), "y0"), FIRST_MODE, horizon, atol=_TOLERANCE)

    # The first channel is tanh t, or its like. The second rests at 0, which repels.
    settling, dearer = _channels([1, 0], [0, 3], [-1, -1]), _channels([4, 0], [0, 3], [-1, -1])
    failed, turning = _channels([1, 0], [0, 0], [1, 1]), _channels([1, 1], [0, 0], [1, 1])
    yield Case("two regulators with an unseen part", problem((settling, dearer), (0.05, 0.05), 100.0), 0.0)
    # A late failure finds the first channel at 1, from where it turns to its pole in π/4.
    by_40 = -math.expm1(-0.02 * (40 - math.pi / 4))
    yield Case("a failure beside an unseen part", problem((settling, failed), (0.02, 0.0), 40.0), by_40)
    yield Case("a double pole", problem((turning, turning), (2.0, 2.0), 1.6), 1.0)
