"""Starts at infinity, for solvers that take only finite ones."""

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import EPS, Floats
from rdeframe.flow import Orbit, Outcome
from rdeframe_standard.escape.root_finding import remedy_for, search_orbit


@attrs.frozen
class FromInfinity(rf.EscapeSolver):
    """Moves each start off infinity by a short step without a pole, and hands it to a solver for finite starts.

    The result names that solver. A start that leaves infinity slowly has no finite state nearby that doubles could
    hold accurately, so its orbit is searched directly.
    """

    name = "from-infinity"
    problems = (rf.SubspaceProblem,)

    def compute(self, problem: rf.SubspaceProblem) -> rf.EscapeResult:
        orbits = [Orbit(problem.system, frame) for frame in problem.states]
        moves = [orbit.finite_start() for orbit in orbits]
        outcome, quick = Outcome.blank(len(orbits)), np.array([move is not None for move in moves], dtype=bool)
        for row in np.flatnonzero(~quick).tolist():
            search_orbit(orbits[row], problem.horizon, outcome, row)
        if not quick.any():
            return outcome.result()
        states, delays, magnifications = map(np.array, zip(*filter(None, moves), strict=True))
        result = rf.solve(rf.EscapeProblem(problem.system, states, problem.horizon), problem.escape_solver, warn=False)
        outcome.escapes(quick, *_delayed(result, delays, magnifications))
        outcome.reason[quick] = result.reason
        fields = {name: getattr(outcome, name) for name in result.per_start}
        # The finite start is rounded, so a proof for it is none for the frame.
        details = {name: value for name, value in result.details.items() if quick.all() and name != "proof"}
        return attrs.evolve(result, details=details, **fields)

    def remedy(self, reason: str) -> str:
        return remedy_for(reason, "start from a large finite Y")


def _delayed(result: rf.EscapeResult, delays: Floats, magnifications: Floats) -> tuple[Floats, Floats, Floats]:
    """The time and its bracket from the true start. The finite one is rounded like any step, but more so."""
    escapes = np.isfinite(result.time)
    centre, widening = np.where(escapes, result.time, 0.0), 1 + np.where(escapes, magnifications, 0.0)
    lower = np.maximum(centre + (result.lower - centre) * widening, 0.0) + delays * (1 - 4 * EPS)
    upper = centre + (result.upper - centre) * widening + delays * (1 + 4 * EPS)
    return np.clip(result.time + delays, lower, upper), lower, upper
