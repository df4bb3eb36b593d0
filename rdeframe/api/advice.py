"""What plugins add to a solver's own remedies. Those see only the reason, and know of no other solver."""

from typing import Any

from rdeframe.problems import Problem
from rdeframe.results import Reason, Trajectory
from rdeframe.solvers.catalogue import CATALOGUE


def advised(result: Any, problem: Problem) -> Any:
    """The result, with the plugins' advice after the remedy for each reason for a warning."""
    if isinstance(result, Trajectory) and (escape := advised(result.escape, problem)) is not result.escape:
        result = result._with(escape=escape)
    if not (reasons := result._open_reasons()):
        return result
    remedies = dict(result.remedies)
    for reason in map(Reason.of, sorted(reasons)):
        for advice in CATALOGUE.loaded().ask("rdeframe_advice", problem=problem, result=result, reason=reason):
            remedy = remedies.get(reason, "").rstrip(".")
            if advice.rstrip(".") not in remedy:  # It is there already if the solver passed the problem on.
                remedies[reason] = f"{remedy}. {advice}" if remedy else advice
    return result._with(remedies=remedies)
