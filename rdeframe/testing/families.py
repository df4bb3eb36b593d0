"""Checks of families, against closed forms."""

import math
from typing import Any

import numpy as np

from rdeframe.api.family import Rows, Sweep
from rdeframe.problems.family import CriticalFamilyProblem
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems.family import Family
from rdeframe.testing.cases import Case, require, taken
from rdeframe.testing.truths import require_true


def check_families(solver: EscapeSolver) -> None:
    """Each row has its own true escape time or critical value, beside rows that are hard or never escape."""
    rows, speeds = np.arange(4), np.array([1.0, 3.0, 1e-70, 0.25])
    near = 1 + 2.0**-52  # y' = y² − 1 leaves its equilibrium from there.
    scalars = Rows.of(Family([[[0, -1], [a, 0]] for a in (1, 0, -1, -1)]), [0.0, 2.0, 1.0, near])
    cases = [
        Case("scalars", scalars.problem(rows, math.inf), np.array([math.pi / 2, 0.5, math.inf, math.log(2**53) / 2])),
        Case("turning lines", Rows.of(_turning(speeds, 1), None).problem(rows, math.inf), math.pi / 2 / speeds),
        Case("turning planes", Rows.of(_turning(speeds, 2), None).problem(rows, math.inf), math.pi / 2 / speeds),
    ]
    for case in taken(solver, cases):
        require_true(case, result := solver.solve(case.problem))
        require(~np.isnan(result.time[:2]), case, "an easy row is undecided")
    factors, low, high = np.array([1.0, 3.0, 0.25]), np.full(3, 0.1), np.full(3, 20.0)
    sweep = Sweep(lambda values: _turning(factors * values, 2), None, (3,), low)
    problem = CriticalFamilyProblem(sweep.ask, sweep.member, (low, high), 1.0)
    for case in taken(solver, [Case("critical speeds", problem, math.pi / 2 / factors)]):
        require_true(case, result := solver.solve(case.problem), allowance=1.0)
        require(result.error < 1e-6, case, "an easy row has no sharp value")


def _turning(speeds: Any, k: int) -> Family:
    """The first entry of Y is tan(speed·t), and the others rest."""
    matrices = np.zeros((len(speeds), k + 2, k + 2))
    matrices[:, 0, k], matrices[:, k, 0] = -speeds, speeds
    return Family(matrices, k, start=np.zeros((2, k)))
