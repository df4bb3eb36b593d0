"""Name the optional solver `arb` as a remedy, where it can help. A solver's own `remedy` does not see the problem."""

from importlib import metadata
from typing import Any

from rdeframe.checks import EPS
from rdeframe.flow import OUT_OF_PRECISION, OUT_OF_STEPS
from rdeframe.problems import EscapeProblem, PoleProblem, SubspaceProblem, TrajectoryProblem
from rdeframe.results import Trajectory
from rdeframe.solvers.registry import list_solvers
from rdeframe.systems import RiccatiSystem

# The plugin's limits, which must be known without it. Its tests keep the two equal.
MAX_ORDER, MAX_STARTS = 32, 10_000

_QUESTIONS = (EscapeProblem, SubspaceProblem, PoleProblem, TrajectoryProblem)
_CAUSES = (OUT_OF_PRECISION, OUT_OF_STEPS, "exceeds rtol", "is not known")
_ADVICE = 'For an answer in higher precision, pass solver="arb"'
_INSTALLING = ", after pip install ./plugins/arb in your clone of rdeframe"


def is_proof(result: Any) -> bool:
    """Whether it holds for the system's `exact_matrix`, with nothing left to rounding."""
    return result.solver == "arb"


def with_arb_as_remedy(result: Any, problem: Any) -> Any:
    """The result, with that advice after each remedy for a reason that more precision can remove."""
    if isinstance(result, Trajectory) and result.escape.remedies:
        result = result._with(escape=with_arb_as_remedy(result.escape, problem))
    if not result.remedies or is_proof(result) or not _is_within_reach(problem) or not (advice := _advice()):
        return result
    longer = {
        reason: f"{remedy.rstrip('.')}. {advice}"
        for reason, remedy in result.remedies.items()
        if _ADVICE not in remedy and any(cause in reason for cause in _CAUSES)
    }
    return result._with(remedies=result.remedies | longer)


def _is_within_reach(problem: Any) -> bool:
    return (
        type(problem) in _QUESTIONS
        and isinstance(problem.system, RiccatiSystem)
        and not problem.features
        and len(problem.system.matrix) <= MAX_ORDER
        and len(problem.states) <= MAX_STARTS
        and getattr(problem, "rtol", 1.0) >= EPS  # Its states are doubles too.
    )


def _advice() -> str:
    """Empty if the plugin is installed but turned off or broken."""
    if "arb" in list_solvers():
        return _ADVICE
    return "" if any(metadata.distributions(name="rdeframe-arb")) else _ADVICE + _INSTALLING
