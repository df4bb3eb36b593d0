"""What is answered."""

from rdeframe.results.base import Result
from rdeframe.results.earliest import EarliestResult
from rdeframe.results.escape import EscapeResult, Status
from rdeframe.results.estimates import CriticalResult, MeanResult, ProbabilityResult
from rdeframe.results.family import CriticalFamilyResult
from rdeframe.results.long_run import ExponentResult, MomentResult, RateResult
from rdeframe.results.orbits import EscapeMap, SamplePaths, Trajectory
from rdeframe.results.poles import PoleResult
from rdeframe.results.reasons import Reason
from rdeframe.results.samples import CUT_OFF, Z95, Samples, proportion_interval
from rdeframe.results.states import StateResult

__all__ = [
    "CUT_OFF",
    "Z95",
    "CriticalFamilyResult",
    "CriticalResult",
    "EarliestResult",
    "EscapeMap",
    "EscapeResult",
    "ExponentResult",
    "MeanResult",
    "MomentResult",
    "PoleResult",
    "ProbabilityResult",
    "RateResult",
    "Reason",
    "Result",
    "SamplePaths",
    "Samples",
    "StateResult",
    "Status",
    "Trajectory",
    "proportion_interval",
]
