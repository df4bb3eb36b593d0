"""Escape times of many systems at once."""

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.flow import Outcome, family_poles


@attrs.frozen
class Lanes(rf.EscapeSolver):
    """A family's common rows together, by formula or by Taylor steps, and its hard ones one by one.

    All go one by one if there are limits, or if the user has named or prefers a solver of single systems.
    """

    name = "lanes"
    problems = (rf.FamilyProblem,)
    supports = frozenset({"families", "limits"})

    def compute(self, problem: rf.FamilyProblem) -> rf.EscapeResult:
        count, k = len(problem.states), problem.system.k
        outcome, is_alone = Outcome.blank(count), np.ones(count, bool)
        if is_free := not problem.limits and _is_free(problem.escape_solver):
            is_alone = ~(problem.system.is_plain & (problem.states[:, :k] == np.eye(k)).all(axis=(1, 2)))
            rows = np.flatnonzero(~is_alone) if is_alone.any() else slice(None)
            outcome.put(rows, family_poles(problem.system.matrices[rows], problem.states[rows, k:], problem.horizon))
            is_alone[outcome.open_rows(problem.horizon)] = True
        reached, is_proof = np.full(count, -1), not is_free
        remedies: dict[str, str] = {}
        for row in np.flatnonzero(is_alone).tolist():
            found = rf.solve(problem.row(row), problem.escape_solver, warn=False)
            outcome.escapes(slice(row, row + 1), found.time, found.lower, found.upper)
            outcome.reason[row], reached[row] = found.reason[0], found.reached[0] if problem.limits else -1
            remedies |= found.remedies
            is_proof &= bool(found.details.get("proof"))
        result = outcome.result(**({} if is_free else {"proof": is_proof}))
        return attrs.evolve(result, remedies=remedies, reached=reached if problem.limits else None)


def _is_free(solver: object) -> bool:
    """Whether the method is ours to choose. A solver that only stands in for the standard ones changes none."""
    preferred = rf.preferred_solver() or "auto"
    return solver == "auto" and (
        preferred in ("auto", Lanes.name) or hasattr(rf.get_solver(preferred), "stands_in_for")
    )
