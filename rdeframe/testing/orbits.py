"""Checks of trajectories, escape maps, whole paths and critical parameters, against closed forms."""

import math
from typing import Any

import numpy as np

from rdeframe.checks import Floats, real_array
from rdeframe.problems import CriticalProblem, MapProblem, PathProblem, TrajectoryProblem
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem
from rdeframe.testing.cases import FIRST_MODE, Case, opposed, require, speeding, taken, turning
from rdeframe.testing.poles import easy_poles

_RTOL = 1e-6
_PATHS = 400


def check_trajectories(solver: EscapeSolver) -> None:
    """States and poles are those of Y = tan Ωt, in both directions, up to a pole or through them all."""
    for case in taken(solver, _trajectories()):
        result, (states, poles) = solver.solve(case.problem), case.truth
        is_right = np.allclose(result.states[0], states, rtol=_RTOL, atol=_RTOL, equal_nan=True)
        require(is_right, case, "a state is wrong or missing")
        listed = result.poles[0]
        require(len(listed) == len(poles) and np.allclose(listed, poles, rtol=_RTOL), case, f"the poles are {listed}")


def check_escape_maps(solver: EscapeSolver) -> None:
    """Each state of y' = y² + 2y has its own time, and the map is no coarser than it says."""
    for case in taken(solver, _maps()):
        result = solver.solve(case.problem)
        y = result.states[:, 0, 0]
        truth = np.where(y > 0, np.log1p(2 / np.abs(y)) / 2, np.inf)
        require(np.isclose(result.times, truth, rtol=_RTOL), case, "a state has the wrong time")
        widest = np.diff(np.sort(np.arctan(y))).max() / 2
        require(widest <= 2 * result.spacing <= 2 * case.problem.spacing, case, f"the spacing is {widest}")


def check_sample_paths(solver: EscapeSolver) -> None:
    """Paths turn at unit speed in their mode's direction, and switch and escape as often as they should."""
    for case in taken(solver, _paths()):
        result = solver.solve(case.problem)
        speeds = np.diff(np.arctan(result.states[:, :, 0, 0])) / np.diff(case.problem.times)
        modes = result.modes[:, 1:]
        steady = (np.diff(result.modes) == 0) & (modes >= 0)  # But for the rare double switch.
        require(
            np.isclose(speeds[steady], 1 - 2 * modes[steady]).mean() > 0.99, case, "a path does not follow its mode"
        )
        share = np.isclose(result.escapes, math.pi / 2).mean()
        allowed = 5 * math.sqrt(case.truth * (1 - case.truth) / _PATHS)
        require(abs(share - case.truth) <= allowed, case, f"{share:.1%} escape unswitched, but {case.truth:.1%} should")


def check_critical_parameters(solver: EscapeSolver) -> None:
    """y' = p + y² has its n-th pole at time 1 for p = (n − ½)²π², which the error must cover."""
    for case in taken(solver, _crossings()):
        result = solver.solve(case.problem)
        is_right = abs(result.value - case.truth) <= result.error + 1e-15 * case.truth <= _RTOL and not result.jumps
        require(is_right, case, f"the answer is {result.value} ± {result.error}, but the truth is {case.truth}")


def easy_orbits() -> list[Case]:
    """Some of each of these types of problem."""
    return [*_trajectories(), *_maps(), *_paths(), *_crossings(), *easy_poles()]


def _trajectories() -> list[Case]:
    times = real_array([1.0, -0.5, 0.0, 2.0, 4.0, -2.0], "times")
    tangent, quarters = np.tan(times)[:, None, None], math.pi / 2 * np.array([-1.0, 1.0])
    stopped = np.where(np.abs(times)[:, None, None] < math.pi / 2, tangent, np.nan)
    two_speeds = np.tan(np.outer(times[3:5], [1.0, 1.5]))[:, None] * np.eye(2)
    table: list[tuple[str, Any, Floats, bool, Floats, Any]] = [
        ("tan t up to its poles", turning([1.0]), times, False, stopped, quarters),
        ("double poles", turning([1.0, 1.0]), times, True, tangent * np.eye(2), quarters),
        ("two speeds", turning([1.0, 1.5]), times[3:5], True, two_speeds, math.pi * np.array([1 / 3, 1 / 2, 1])),
        (
            "tan t²",
            TimeVaryingSystem(speeding),
            times[[0, 3]],
            True,
            np.tan([[[1.0]], [[4.0]]]),
            [math.sqrt(math.pi / 2)],
        ),
    ]
    return [
        Case(name, TrajectoryProblem(system, _origin(system.k)[None], at, through), (states, poles))
        for name, system, at, through, states, poles in table
    ]


def _maps() -> list[Case]:
    return [Case("y' = y² + 2y", MapProblem(RiccatiSystem.scalar(0, 2, 1), samples=40, spacing=0.03), None)]


def _paths() -> list[Case]:
    start, times = real_array([[[0]]], "y0"), real_array(np.linspace(0, 1.6, 41), "times")
    problem = PathProblem(opposed(turning([1.0]), 1.0), start, FIRST_MODE, times, _PATHS)
    return [Case("rotations", problem, math.exp(-math.pi / 2))]


def _crossings() -> list[Case]:
    return [
        Case("y' = p + y²", CriticalProblem(_tangent_family, (-1.0, 9.0), 1.0), math.pi**2 / 4),
        Case("a wide bracket", CriticalProblem(_tangent_family, (0.0, 1e30), 1.0), math.pi**2 / 4),
        Case("the second pole", CriticalProblem(_tangent_family, (-1.0, 99.0), 1.0, pole=2), 9 * math.pi**2 / 4),
    ]


def _tangent_family(p: float) -> tuple[RiccatiSystem, Floats]:
    return RiccatiSystem.scalar(p, 0, 1), _origin(1)


def _origin(k: int) -> Floats:
    return real_array(np.eye(2 * k, k), "y0")
