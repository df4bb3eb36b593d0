"""The solver for whole orbits of constant systems."""

import attrs

import rdeframe as rf
from rdeframe.results import Reason
from rdeframe_standard.orbits.poles import pole_result
from rdeframe_standard.orbits.stops import ask_for_less
from rdeframe_standard.orbits.trajectories import trajectory_result


@attrs.frozen
class Doubling(rf.EscapeSolver):
    """Trajectories and all the poles of constant systems, by doubling, with errors from the start."""

    name = "doubling"
    problems = (rf.TrajectoryProblem, rf.PoleProblem)

    def declines(self, problem: rf.TrajectoryProblem | rf.PoleProblem) -> str | None:
        return None if isinstance(problem.system, rf.RiccatiSystem) else "it needs constant coefficients"

    def compute(self, problem: rf.TrajectoryProblem | rf.PoleProblem) -> rf.Trajectory | rf.PoleResult:
        return trajectory_result(problem) if isinstance(problem, rf.TrajectoryProblem) else pole_result(problem)

    def remedy(self, reason: str) -> str:
        if "above-rtol" in Reason.of(reason).codes:
            return "Rounding is magnified that much there. Raise rtol if that error will do, or leave out those times"
        return ask_for_less(reason, "Ask for no more than the time that was reached")
