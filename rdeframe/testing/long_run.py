"""Checks of the rate of poles and of the exponents, against closed forms."""

import math
from typing import Any

import numpy as np

from rdeframe.checks import real_array
from rdeframe.models import Neuron
from rdeframe.problems.long_run import ExponentProblem, MomentProblem, RateProblem
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems import RiccatiSystem, SwitchedSystem
from rdeframe.testing.cases import Case, require, taken, turning
from rdeframe.testing.truths import require_true

_SPAN_ALLOWANCE = 1.1  # Times an error that spans the values of different paths, and so is mostly no estimate.
_ROUNDING = 1e-13
_TOLERANCE = 0.05
_GENERATOR = [[-1.0, 1.0], [3.0, -3.0]]  # The modes have 3/4 and 1/4 of the time.


def check_long_run(solver: EscapeSolver) -> None:
    """Rates count every pole in the right mode, also after resets; and exponents heed the trace and the start.

    Jumps are made, and a moment is that of the rare paths that carry it.
    Where paths end up in different long runs, none is passed off as the answer.
    """
    for case in taken(solver, easy_long_runs()):
        result = solver.solve(case.problem)
        require(result.converged, case, f"the answer has not converged: {result.reason[0]}")
        require_true(case, result)
    for case in taken(solver, _hard_long_runs()):
        require_true(case, solver.solve(case.problem), _SPAN_ALLOWANCE)


def easy_long_runs() -> list[Case]:
    """Modes that all turn Y = tan θ evenly keep θ uniform, so each has poles in proportion to its share and speed."""
    back = RiccatiSystem(turning([-3.0]).matrix + 2 * np.eye(2))
    scalar, double = _switched(turning([2.0]), back), _switched(turning([2.0, 2.0]), turning([3.0, 3.0]))
    truth = {"value": 2.25 / math.pi, "mode_weights": [2 / 3, 1 / 3]}
    triangles = _switched(RiccatiSystem([[-1, 1], [0, 1]]), RiccatiSystem([[1, 2], [0, -1]]))
    kicks = SwitchedSystem(scalar.modes, generator=_GENERATOR, jumps={(0, 1): -math.e * np.eye(2)})
    clockwork = SwitchedSystem(scalar.modes, holding=[3.0, 1.0])
    # The first entry leads on almost every path, and the second in the mean square.
    race = _switched(RiccatiSystem(np.diag([0.25, -1])), RiccatiSystem(np.diag([0.25, 2])))
    cases = [
        Case("rotations both ways", _rate(scalar, 0.0), truth),
        Case("double poles", _rate(double, 0.0), truth | {"value": 4.5 / math.pi}),
        Case("even intervals", _rate(_switched(turning([2.0]), turning([2.0])), 0.0), {"value": 2 / math.pi, "cv": 0}),
        Case("a reset", _rate(Neuron([1, 1], generator=_GENERATOR, reset=0.0), 0.0), {"value": 2 / math.pi}),
        Case("a trap", _rate(Neuron([-1, -4], generator=_GENERATOR), 0.0), {"value": 0.0}),
        Case("growing rotations", _exponent(scalar, 0.0), {"value": 0.5}),
        Case("off a shared eigenvector", _exponent(triangles, 1.0), {"value": 0.5}),
        Case("on a shared eigenvector", _exponent(triangles, 0.0), {"value": -0.5}),
        Case("rotations with jumps", _rate(kicks, 0.0), truth),
        Case("growth by jumps", _exponent(kicks, 0.0), {"value": 1.25}),
        Case("a fixed schedule", _rate(clockwork, 0.0), truth),
        Case("growth on a fixed schedule", _exponent(clockwork, 0.0), {"value": 0.5}),
        Case("a moment of growing rotations", _moment(scalar, 0.0, 0.5), {"value": _tilted(0, 1)}),
        Case("a negative moment", _moment(scalar, 0.0, -0.5), {"value": _tilted(0, -1)}),
        Case("a moment that rare paths carry", _moment(race, 1.0, 2), {"value": _tilted(-2, 4)}),
        Case("a moment on a shared eigenvector", _moment(race, 0.0, 2), {"value": 0.5}),
        Case("a moment with jumps", _moment(kicks, 0.0, 1), {"value": _tilted(0, 2, math.e)}),
    ]
    return [case._replace(uncertainty=_ROUNDING) for case in cases]


def _hard_long_runs() -> list[Case]:
    """The first mode leads to one of two that are never left, so the error must span both their values."""
    modes = [RiccatiSystem(turning([speed]).matrix + speed * np.eye(2)) for speed in (1.0, 1.0, 2.0)]
    fork = SwitchedSystem(modes, generator=[[-2, 1, 1], [0, 0, 0], [0, 0, 0]])
    return [
        Case("two closed classes", _rate(fork, 0.0), np.array([1, 2]) / math.pi, _ROUNDING),
        Case("two closed classes", _exponent(fork, 0.0), np.array([1, 2]), _ROUNDING),
    ]


def _switched(*modes: RiccatiSystem) -> SwitchedSystem:
    return SwitchedSystem(modes, generator=_GENERATOR)


def _first_mode(system: SwitchedSystem) -> Any:
    return real_array(np.eye(len(system.modes))[0], "weights")


def _rate(system: SwitchedSystem, y0: float) -> RateProblem:
    return RateProblem(system, real_array([y0 * np.eye(system.k)], "y0"), _first_mode(system), _TOLERANCE)


def _exponent(system: SwitchedSystem, y0: float) -> ExponentProblem:
    return ExponentProblem(system, real_array([[[1.0], [y0]]], "y0"), _first_mode(system), _TOLERANCE)


def _moment(system: SwitchedSystem, y0: float, p: float) -> MomentProblem:
    return MomentProblem(system, real_array([[[1.0], [y0]]], "y0"), _first_mode(system), _TOLERANCE, p=p)


def _tilted(first: float, second: float, gain: float = 1.0) -> float:
    """How fast the mean of a number grows that has these rates in the two modes, and this gain on leaving the first."""
    tilted = np.array(_GENERATOR) * np.array([[1, gain], [1, 1]]) + np.diag([first, second])
    return float(np.linalg.eigvals(tilted).real.max())
