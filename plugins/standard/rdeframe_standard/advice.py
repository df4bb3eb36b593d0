"""Advice on the plugins that are distributions of their own, which cannot speak while they are not installed."""

import math
from importlib import metadata

import rdeframe as rf
from rdeframe.checks import EPS
from rdeframe.flow import OUT_OF_PRECISION, OUT_OF_STEPS
from rdeframe.results import Reason

# The limits of arb, which must be known without it. Its tests keep the two equal.
ARB_MAX_ORDER, ARB_MAX_STARTS, ARB_MAX_MINORS = 32, 10_000, 70

_OPTIONAL_SOLVERS = ("arb", "numba")
_ARB_PROBLEMS = (rf.EscapeProblem, rf.SubspaceProblem, rf.PoleProblem, rf.TrajectoryProblem)
_USE_ARB = 'For an answer in higher precision, pass solver="arb"'


def on_precision(problem: rf.Problem, result: rf.Result, reason: Reason) -> str | None:
    """Name arb where it can help, unless it is installed but turned off or broken."""
    is_for_want_of_precision = isinstance(result, rf.Trajectory) or reason in (OUT_OF_PRECISION, OUT_OF_STEPS)
    if not is_for_want_of_precision or result.details.get("proof") or not _suits_arb(problem):
        return None
    if "arb" in rf.list_solvers():
        return _USE_ARB
    return None if any(metadata.distributions(name="rdeframe-arb")) else f"{_USE_ARB}, after {_installing('arb')}"


def on_missing_solver(name: str) -> str | None:
    """How to get a solver that comes with the repository, but not with the wheel."""
    return f"{name!r} is a plugin of its own: run {_installing(name)}" if name in _OPTIONAL_SOLVERS else None


def _installing(name: str) -> str:
    return f"pip install ./plugins/{name} in your clone of rdeframe"


def _suits_arb(problem: rf.Problem) -> bool:
    return (
        isinstance(problem, _ARB_PROBLEMS)
        and type(problem) in _ARB_PROBLEMS
        and isinstance(problem.system, rf.RiccatiSystem)
        and problem.features <= {"limits"}
        and all(_is_in_reach(limit, problem.system) for limit in getattr(problem, "limits", ()))
        and len(problem.system.matrix) <= ARB_MAX_ORDER
        and len(problem.states) <= ARB_MAX_STARTS
        and getattr(problem, "rtol", 1.0) >= EPS  # Its states are doubles too.
    )


def _is_in_reach(limit: rf.Limit, system: rf.RiccatiSystem) -> bool:
    weights = limit.weights_for(system.state_shape)
    return (
        weights is None or weights.any(axis=0).sum() == 1 or math.comb(len(system.matrix), system.k) <= ARB_MAX_MINORS
    )
