"""Problems with answers in closed form."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rdeframe.checks import Floats, real_array
from rdeframe.errors import RdeframeError
from rdeframe.problems import (
    EscapeProblem,
    MeanProblem,
    ProbabilityProblem,
    SampleProblem,
    SubspaceProblem,
    TimeVaryingProblem,
)
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems import Limit, RiccatiSystem, SwitchedSystem, TimeVaryingSystem
from rdeframe.systems.states import frames_of
from rdeframe.testing.report import note_case

PATHS = 4000
FIRST_MODE = real_array([1, 0], "weights")
# ∫g from 1 to 3/2 over ∫g from 1 to 2, for g = ((y − 1)/(y + 1))^½ ((2 − y)/(2 + y))^¼ / (y² − 1).
_ESCAPES_FROM_BETWEEN = 0.831300230033
DRAGGING = RiccatiSystem([[0, -1, 0], [1, 0, 0], [1, 0.5, 0]])  # y₁ = tan t, which drags y₂ along.
_scalar = RiccatiSystem.scalar


class ConformanceError(RdeframeError, AssertionError):
    """A solver failed a check."""


class Case(NamedTuple):
    """A problem with its true answer, for `check_solver`.

    Attributes:
        name: What a failure calls it.
        problem: An instance of `Problem`. A sampler solves it for some twenty seeds, so give it a loose tolerance.
        truth: The escape time, mean, probability, states or `value`, from a closed form or an independent method.
            A dict gives several of the result's fields by name. The error of a field x is read from `x_error`.
        uncertainty: How far the truth itself may be off, beyond rounding.
    """

    name: str
    problem: Any
    truth: Any
    uncertainty: float = 0.0


def require(holds: Any, case: Case, complaint: str) -> None:
    if not np.all(holds):
        raise ConformanceError(f"on {case.name!r}, {complaint}")


def taken(solver: EscapeSolver, cases: Iterable[Case]) -> Iterator[Case]:
    """The cases that the solver does not decline."""
    for case in cases:
        refusal = solver.refusal(case.problem)
        if solver.answers(case.problem):
            note_case(case.name, case.problem.label, refusal)
        if not refusal:
            yield case


def own(solver: EscapeSolver, cases: Iterable[Case]) -> list[Case]:
    """An author's cases with checked problems. The solver may decline none."""
    checked = [case._replace(problem=case.problem.validated()) for case in cases]
    for case in checked:
        refusal = solver.refusal(case.problem)
        require(not refusal, case, f"the solver declines its own case: {refusal}")
        note_case(case.name, case.problem.label, None)
    return checked


def _starts(system: Any, y0: Any) -> Floats:
    return real_array(np.reshape(y0, (1, *system.state_shape)), "y0")


def _escape(name: str, system: RiccatiSystem, y0: Any, truth: float, horizon: float = 50.0) -> Case:
    return Case(name, EscapeProblem(system, _starts(system, y0), horizon), truth)


def _varying(name: str, system: TimeVaryingSystem, y0: Any, truth: float) -> Case:
    return Case(name, TimeVaryingProblem(system, real_array(frames_of(_starts(system, y0)), "y0"), 4.0), truth)


def turning(speeds: Any) -> RiccatiSystem:
    """Y' = Ω + YΩY for a diagonal Ω, so that U = cos Ωt from Y = 0."""
    omega = np.diag(speeds)
    return RiccatiSystem.from_blocks(0 * omega, -omega, omega, 0 * omega)


def speeding(t: float) -> Floats:
    """y' = 2t(1 + y²), so y = tan t²."""
    return 2 * t * turning([1.0]).matrix


def speeding_twice(t: float) -> Floats:
    return 2 * t * turning([1.0, 1.0]).matrix


def _dip(y: float) -> float:
    return math.pi - 2 * math.asin(math.sqrt(1 - 0.5 / y))


def easy_escapes() -> list[Case]:
    return [
        _escape("tangent", turning([1.0]), 0, math.pi / 2),
        _escape("y' = y² + 2y", _scalar(0, 2, 1), 1, math.log(3) / 2),
        _escape("a cubic U with zeros 1, 2 and 4", RiccatiSystem(np.eye(4, k=1)), [-1.75, 1.75, -0.75], 1.0),
        _escape("two speeds", turning([1.0, 1.5]), np.zeros((2, 2)), math.pi / 3),
        _escape("a full start", turning([1.0, 1.0]), [[0.5, 0.5], [0.5, 0.5]], math.pi / 4),
        Case("from infinity", SubspaceProblem(turning([2.0]), real_array([[[0], [1]]], "y0"), 50.0), math.pi / 2),
        Case(
            "a limit", EscapeProblem(turning([1.0]), real_array([[[0]]], "y0"), limits=(Limit.trace(1),)), math.pi / 4
        ),
        _varying("tan t²", TimeVaryingSystem(speeding), 0, math.sqrt(math.pi / 2)),
    ]


def hard_escapes() -> list[Case]:
    swing, zero = RiccatiSystem([[0, 0, -1], [0, 0, -1], [0, 1, 0]]), np.zeros((2, 2))
    fast = np.diag([2.0**20, 0.0])
    stiff = RiccatiSystem.from_blocks(fast, -np.diag([0.0, 1.0]), np.eye(2), -fast)
    return [
        _escape("a double root", turning([1.0, 1.0]), zero, math.pi / 2),
        _escape("two close roots", turning([1.0, 1 + 2.0**-24]), zero, math.pi / 2 / (1 + 2.0**-24)),
        _escape("a brief dip", swing, [0.5 + 2.0**-22, 0], _dip(0.5 + 2.0**-22)),
        _escape("almost a dip", swing, [0.5 - 2.0**-22, 0], math.inf, 10.0),
        _escape("a near miss", RiccatiSystem(-np.eye(4, k=2), 2), [[1, -(2.0**-20)], [2.0**-20, 1]], math.inf),
        _escape("growth without a pole", _scalar(1, 1, 0), 1, math.inf),
        _escape("hidden growth", RiccatiSystem([[0, 1, 0], [1, 0, 0], [1, 0, 2]]), [0, 1], math.inf),
        _escape("an unstable equilibrium", _scalar(-1, 0, 1), 1, math.inf),
        _escape("a tiny start", _scalar(0, 2, 1), 2.0**-40, math.log1p(2.0**41) / 2),
        _escape("a huge start", _scalar(0, 2, 1), 2.0**40, math.log1p(2.0**-39) / 2),
        _escape("bad scaling", _scalar(2.0**27, 0, 2.0**-27), 0, math.pi / 2),
        _escape("stiffness", stiff, zero, math.pi / 2),
        _varying("a varying double root", TimeVaryingSystem(speeding_twice, 2), zero, math.sqrt(math.pi / 2)),
    ]


def opposed(system: RiccatiSystem, rate: float) -> SwitchedSystem:
    return SwitchedSystem([system, RiccatiSystem(-system.matrix, system.k)], rate=rate)


def means() -> list[Case]:
    """Turning to and fro from θ = 0 takes λπ²/4 + π/2 on average, whatever is dragged along."""
    systems = {
        "rotations": (turning([1.0]), 1.0),
        "slow rotations": (turning([1.0]), 0.25),
        "a vector": (DRAGGING, 0.5),
    }
    return [
        Case(
            name,
            MeanProblem(opposed(mode, rate), _starts(mode, np.zeros(mode.state_shape)), FIRST_MODE),
            rate * math.pi**2 / 4 + math.pi / 2,
        )
        for name, (mode, rate) in systems.items()
    ]


def traps() -> list[Case]:
    """Systems in which some paths never escape, with the probability of an escape.

    In the first two, a path escapes only if it does so before it falls into a mode that it never leaves. The
    others switch for ever, but below y = 1 neither y' = y² − 1 nor y' = y² − 4 leads back up.
    """
    absorbing, endless = [[-1.0, 1.0], [0.0, 0.0]], [[-1.0, 1.0], [1.0, -1.0]]
    vectors = RiccatiSystem([[0, -1, 0], [1, 0, 0], [1, 0, -1]]), RiccatiSystem(-np.diag([0.0, 1, 2]))
    scalars = [_scalar(-c, 0, 1) for c in (1, 4)]
    dragging = [RiccatiSystem([[0, -1, 0], [-c, 0, 0], [1, 0, -4]]) for c in (1, 4)]
    systems = {
        "a scalar trap": ((turning([1.0]), _scalar(0, -1, 0)), absorbing, 0, math.exp(-math.pi / 2)),
        "a vector trap": (vectors, absorbing, [0, 0], math.exp(-math.pi / 2)),
        "a trap without an absorbing mode": (scalars, endless, 1.5, _ESCAPES_FROM_BETWEEN),
        "a vector trap without an absorbing mode": (dragging, endless, [1.5, 0], _ESCAPES_FROM_BETWEEN),
    }
    return [
        Case(name, MeanProblem(SwitchedSystem(modes, generator=generator), _starts(modes[0], y0), FIRST_MODE), chance)
        for name, (modes, generator, y0, chance) in systems.items()
    ]


def as_probability(case: Case, horizon: float = math.inf) -> Case:
    problem = case.problem
    return case._replace(problem=ProbabilityProblem(problem.system, problem.states, problem.weights, horizon))


def as_samples(case: Case, horizon: float = math.inf) -> Case:
    problem = case.problem
    return case._replace(problem=SampleProblem(problem.system, problem.states, problem.weights, PATHS, horizon))


def easy_cases() -> list[Case]:
    """Some of every type of problem."""
    return [*easy_escapes(), *means(), *map(as_samples, means()), *map(as_probability, traps()[:2])]
