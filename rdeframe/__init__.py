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

__all__ = [  # noqa: RUF022
    # For users.
    "AccuracyWarning",
    "CriticalFamilyResult",
    "CriticalResult",
    "EarliestResult",
    "EscapeMap",
    "EscapeResult",
    "ExponentResult",
    "Family",
    "InputError",
    "Jump",
    "Limit",
    "MeanResult",
    "MissingExtraError",
    "MomentResult",
    "PluginError",
    "PluginWarning",
    "PoleResult",
    "ProbabilityResult",
    "RateResult",
    "RdeframeError",
    "RdeframeWarning",
    "Result",
    "RiccatiSystem",
    "SamplePaths",
    "Samples",
    "StateResult",
    "Status",
    "Subspace",
    "SwitchedSystem",
    "TimeVaryingSystem",
    "Trajectory",
    "UnsupportedProblemError",
    "critical_parameter",
    "earliest_escape",
    "escape_map",
    "escape_probability",
    "escape_rate",
    "escape_time",
    "find_poles",
    "get_solver",
    "list_models",
    "list_solvers",
    "lyapunov_exponent",
    "mean_escape_time",
    "moment_exponent",
    "prefer_solver",
    "preferred_solver",
    "sample_escape_times",
    "sample_paths",
    "state_statistics",
    "trajectory",
    # For the authors of solvers and plugins.
    "CriticalFamilyProblem",
    "CriticalProblem",
    "EarliestProblem",
    "EscapeProblem",
    "EscapeSolver",
    "ExponentProblem",
    "FamilyProblem",
    "MapProblem",
    "MeanProblem",
    "ModelInfo",
    "MomentProblem",
    "PathProblem",
    "PluginFailure",
    "PoleProblem",
    "ProbabilityProblem",
    "Problem",
    "RateProblem",
    "SampleProblem",
    "SolverInfo",
    "StateProblem",
    "SubspaceProblem",
    "SurvivalProblem",
    "SwitchedProblem",
    "TargetProblem",
    "TimeVaryingProblem",
    "TrajectoryProblem",
    "hookimpl",
    "model_info",
    "plugin_failures",
    "register_model",
    "register_solver",
    "run_in_order",
    "solve",
    "solver_info",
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
