"""Starts at infinity, for solvers that take only finite ones."""

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import EPS
from rdeframe.flow import Flow, leave_infinity


@attrs.frozen
class FromInfinity(rf.EscapeSolver):
    """Moves each start off infinity by a short step without a pole, and hands it to a solver for finite starts.

    The result names that solver.
    """

    name = "from-infinity"
    problems = (rf.SubspaceProblem,)
    picked_when = "a start is given as a frame"

    def compute(self, problem: rf.SubspaceProblem) -> rf.EscapeResult:
        system, frames = problem.system, problem.states
        flow, states = Flow.of(system), frames[:, system.k :].copy()
        delay, widening = np.zeros(len(states)), np.ones(len(states))
        for row in np.flatnonzero((frames[:, : system.k] != np.eye(system.k)).any(axis=(1, 2))):
            states[row], delay[row], magnification = leave_infinity(flow, frames[row])
            widening[row] += magnification
        result = rf.solve(rf.EscapeProblem(system, states, problem.horizon), problem.escape_solver, warn=False)
        # The finite start is rounded like any step of the solver's, but more so.
        centre = np.where(np.isfinite(result.time), result.time, 0.0)
        widening[~np.isfinite(result.time)] = 1.0
        lower = np.maximum(centre + (result.lower - centre) * widening, 0.0) + delay * (1 - 4 * EPS)
        upper = centre + (result.upper - centre) * widening + delay * (1 + 4 * EPS)
        return attrs.evolve(result, time=np.clip(result.time + delay, lower, upper), lower=lower, upper=upper)
