"""Checks of critical parameters under switching, against closed forms."""

import math
from functools import partial
from typing import Any

import numpy as np

from rdeframe.api.targets import Question
from rdeframe.errors import InputError
from rdeframe.problems.critical import TargetProblem
from rdeframe.results import Z95, ExponentResult
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems import RiccatiSystem, SwitchedSystem
from rdeframe.testing.cases import Case, opposed, require, taken, turning
from rdeframe.testing.coverage import _require_coverage
from rdeframe.testing.truths import require_true


def check_targets(solver: EscapeSolver) -> None:
    """Roots and slopes are within their errors, for 95 % of the seeds if sampled. Jumps and empty brackets are told."""
    mean = partial(Question, "mean", y0=0.0, mode=0, options={})
    rotations, rise = mean(partial(opposed, turning([1.0]))), math.pi**2 / 4
    smooth = TargetProblem(rotations, "mean", 3 * rise + math.pi / 2, (1.0, 9.0))
    noisy = TargetProblem(_noisy_logarithm, "exponent", 1.0, (1.0, 9.0), rtol=0.02)
    cases = [
        Case("the mean of rotations", smooth, {"value": 3.0, "slope": rise}),
        Case("a noisy logarithm", noisy, {"value": math.e, "slope": 1 / math.e}),
    ]
    for case in taken(solver, cases):
        _require_coverage(solver, case)
    for case in taken(solver, [Case("a trap", TargetProblem(mean(_leaking), "mean", 9.0, (0.0, 3.0), rtol=0.01), 1.0)]):
        require_true(case, result := solver.solve(case.problem))
        require(result.jumps or bool(result.reason), case, "the mean jumps to infinity, but the result does not say so")
    for case in taken(solver, [Case("no crossing", TargetProblem(rotations, "mean", 99.0, (1.0, 9.0)), None)]):
        try:
            solver.solve(case.problem)
        except InputError:
            continue
        require(False, case, "it gives an answer, and no InputError")


def _leaking(value: float) -> SwitchedSystem:
    """Above 1, a turn may be broken off for good."""
    rate = max(value - 1, 0.0)
    return SwitchedSystem([turning([1.0]), RiccatiSystem.scalar(0, -1, 0)], generator=[[-rate, rate], [0, 0]])


def _noisy_logarithm(value: float, *, rng: int, atol: float = 0.01, **_: Any) -> Any:
    """A sampler that costs nothing, and whose readings are independent even for one seed."""
    error, normal = min(atol, 0.2), np.random.default_rng([rng, hash(value)]).standard_normal()
    return ExponentResult(value=math.log(value) + normal * error / Z95, error=error, converged=True, seed=rng)
