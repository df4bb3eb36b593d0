"""What a solver is asked, and what its answer must satisfy."""

from rdeframe.problems.base import CompositeProblem, Problem
from rdeframe.problems.critical import CriticalProblem, TargetProblem
from rdeframe.problems.earliest import EarliestProblem
from rdeframe.problems.escape import EscapeProblem, SubspaceProblem, TimeVaryingProblem
from rdeframe.problems.family import CriticalFamilyProblem, FamilyProblem
from rdeframe.problems.long_run import ExponentProblem, MomentProblem, RateProblem
from rdeframe.problems.orbits import MapProblem
from rdeframe.problems.poles import PoleProblem
from rdeframe.problems.states import StateProblem
from rdeframe.problems.switched import (
    MeanProblem,
    PathProblem,
    ProbabilityProblem,
    SampleProblem,
    SurvivalProblem,
    SwitchedProblem,
)
from rdeframe.problems.trajectories import TrajectoryProblem

__all__ = [
    "CompositeProblem",
    "CriticalFamilyProblem",
    "CriticalProblem",
    "EarliestProblem",
    "EscapeProblem",
    "ExponentProblem",
    "FamilyProblem",
    "MapProblem",
    "MeanProblem",
    "MomentProblem",
    "PathProblem",
    "PoleProblem",
    "ProbabilityProblem",
    "Problem",
    "RateProblem",
    "SampleProblem",
    "StateProblem",
    "SubspaceProblem",
    "SurvivalProblem",
    "SwitchedProblem",
    "TargetProblem",
    "TimeVaryingProblem",
    "TrajectoryProblem",
]
