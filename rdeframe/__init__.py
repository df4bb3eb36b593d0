"""When does a matrix Riccati equation blow up, and how long does that take if it switches at random?"""

import importlib
from typing import TYPE_CHECKING

from rdeframe.api import (
    critical_parameter,
    earliest_escape,
    escape_map,
    escape_probability,
    escape_rate,
    escape_time,
    find_poles,
    lyapunov_exponent,
    mean_escape_time,
    moment_exponent,
    sample_escape_times,
    sample_paths,
    solve,
    state_statistics,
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
    CriticalFamilyProblem,
    CriticalProblem,
    EarliestProblem,
    EscapeProblem,
    ExponentProblem,
    FamilyProblem,
    MapProblem,
    MeanProblem,
    MomentProblem,
    PathProblem,
    PoleProblem,
    ProbabilityProblem,
    Problem,
    RateProblem,
    SampleProblem,
    StateProblem,
    SubspaceProblem,
    SurvivalProblem,
    SwitchedProblem,
    TargetProblem,
    TimeVaryingProblem,
    TrajectoryProblem,
)
from rdeframe.results import (
    CriticalFamilyResult,
    CriticalResult,
    EarliestResult,
    EscapeMap,
    EscapeResult,
    ExponentResult,
    MeanResult,
    MomentResult,
    PoleResult,
    ProbabilityResult,
    RateResult,
    Result,
    SamplePaths,
    Samples,
    StateResult,
    Status,
    Trajectory,
)
from rdeframe.solvers.base import EscapeSolver
from rdeframe.solvers.catalogue import PluginFailure, SolverInfo
from rdeframe.solvers.hooks import hookimpl
from rdeframe.solvers.model_info import ModelInfo
from rdeframe.solvers.named_models import list_models, model_info, register_model, unregister_model
from rdeframe.solvers.registry import (
    get_solver,
    list_solvers,
    plugin_failures,
    prefer_solver,
    preferred_solver,
    register_solver,
    solver_info,
    unregister_solver,
)
from rdeframe.systems import Family, Jump, Limit, RiccatiSystem, Subspace, SwitchedSystem, TimeVaryingSystem

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "CriticalFamilyProblem",
    "CriticalFamilyResult",
    "CriticalProblem",
    "CriticalResult",
    "EarliestProblem",
    "EarliestResult",
    "EscapeMap",
    "EscapeProblem",
    "EscapeResult",
    "EscapeSolver",
    "ExponentProblem",
    "ExponentResult",
    "Family",
    "FamilyProblem",
    "InputError",
    "Jump",
    "Limit",
    "MapProblem",
    "MeanProblem",
    "MeanResult",
    "MissingExtraError",
    "ModelInfo",
    "MomentProblem",
    "MomentResult",
    "PathProblem",
    "PluginError",
    "PluginFailure",
    "PluginWarning",
    "PoleProblem",
    "PoleResult",
    "ProbabilityProblem",
    "ProbabilityResult",
    "Problem",
    "RateProblem",
    "RateResult",
    "RdeframeError",
    "RdeframeWarning",
    "Result",
    "RiccatiSystem",
    "SamplePaths",
    "SampleProblem",
    "Samples",
    "SolverInfo",
    "StateProblem",
    "StateResult",
    "Status",
    "Subspace",
    "SubspaceProblem",
    "SurvivalProblem",
    "SwitchedProblem",
    "SwitchedSystem",
    "TargetProblem",
    "TimeVaryingProblem",
    "TimeVaryingSystem",
    "Trajectory",
    "TrajectoryProblem",
    "UnsupportedProblemError",
    "critical_parameter",
    "earliest_escape",
    "escape_map",
    "escape_probability",
    "escape_rate",
    "escape_time",
    "find_poles",
    "get_solver",
    "hookimpl",
    "list_models",
    "list_solvers",
    "lyapunov_exponent",
    "mean_escape_time",
    "model_info",
    "moment_exponent",
    "plugin_failures",
    "prefer_solver",
    "preferred_solver",
    "register_model",
    "register_solver",
    "run_in_order",
    "sample_escape_times",
    "sample_paths",
    "solve",
    "solver_info",
    "state_statistics",
    "trajectory",
    "unregister_model",
    "unregister_solver",
]


if TYPE_CHECKING:  # A checker would take any misspelt name for a module that loads late.
    from rdeframe import io as io
    from rdeframe import models as models
    from rdeframe import paths as paths
    from rdeframe import plot as plot
    from rdeframe import testing as testing
else:

    def __getattr__(name):
        # These load on first use, so that importing rdeframe stays quick.
        if name in ("io", "models", "paths", "plot", "testing"):
            return importlib.import_module(f"rdeframe.{name}")
        raise AttributeError(f"module 'rdeframe' has no attribute {name!r}")
