"""When does a matrix Riccati equation blow up, and how long does that take if it switches at random?"""

import importlib
from types import ModuleType

from rdeframe.api import (
    critical_parameter,
    escape_map,
    escape_probability,
    escape_time,
    mean_escape_time,
    sample_escape_times,
    sample_paths,
    trajectory,
)
from rdeframe.errors import (
    AccuracyWarning,
    InputError,
    MissingExtraError,
    PluginError,
    PluginWarning,
    RdeframeError,
    RdeframeWarning,
    UnsupportedProblemError,
)
from rdeframe.parallel import run_in_order
from rdeframe.problems import (
    EscapeProblem,
    MeanProblem,
    ProbabilityProblem,
    Problem,
    SampleProblem,
    SwitchedProblem,
    TimeVaryingProblem,
)
from rdeframe.results import (
    CriticalResult,
    EscapeMap,
    EscapeResult,
    MeanResult,
    ProbabilityResult,
    Result,
    SamplePaths,
    Samples,
    Status,
    Trajectory,
)
from rdeframe.solvers.base import EscapeSolver
from rdeframe.solvers.hooks import hookimpl
from rdeframe.solvers.registry import (
    PluginFailure,
    SolverInfo,
    get_solver,
    list_solvers,
    plugin_failures,
    prefer_solver,
    preferred_solver,
    register_solver,
    solver_info,
    unregister_solver,
)
from rdeframe.systems import RiccatiSystem, Subspace, SwitchedSystem, TimeVaryingSystem

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "CriticalResult",
    "EscapeMap",
    "EscapeProblem",
    "EscapeResult",
    "EscapeSolver",
    "InputError",
    "MeanProblem",
    "MeanResult",
    "MissingExtraError",
    "PluginError",
    "PluginFailure",
    "PluginWarning",
    "ProbabilityProblem",
    "ProbabilityResult",
    "Problem",
    "RdeframeError",
    "RdeframeWarning",
    "Result",
    "RiccatiSystem",
    "SamplePaths",
    "SampleProblem",
    "Samples",
    "SolverInfo",
    "Status",
    "Subspace",
    "SwitchedProblem",
    "SwitchedSystem",
    "TimeVaryingProblem",
    "TimeVaryingSystem",
    "Trajectory",
    "UnsupportedProblemError",
    "critical_parameter",
    "escape_map",
    "escape_probability",
    "escape_time",
    "get_solver",
    "hookimpl",
    "list_solvers",
    "mean_escape_time",
    "plugin_failures",
    "prefer_solver",
    "preferred_solver",
    "register_solver",
    "run_in_order",
    "sample_escape_times",
    "sample_paths",
    "solver_info",
    "trajectory",
    "unregister_solver",
]


def __getattr__(name: str) -> ModuleType:
    # These load on first use, so that importing rdeframe stays quick.
    if name in ("io", "models", "plot", "testing"):
        return importlib.import_module(f"rdeframe.{name}")
    raise AttributeError(f"module 'rdeframe' has no attribute {name!r}")
