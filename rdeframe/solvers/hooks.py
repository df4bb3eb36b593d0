"""The hooks of plugins.

Those that add solvers and models are called once, when either is first needed. Those that give advice are called
whenever a warning or an error could use it.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pluggy

from rdeframe.problems import Problem
from rdeframe.results import Reason, Result
from rdeframe.solvers.base import EscapeSolver

PROJECT = "rdeframe"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def rdeframe_solvers() -> Iterable[type[EscapeSolver]]:  # type: ignore[empty-body]
    """Return the plugin's solver classes."""


@hookspec
def rdeframe_models() -> Mapping[str, Callable[..., Any]]:  # type: ignore[empty-body]
    """Return the plugin's models: for each name that problem files may use, a callable that builds a system."""


@hookspec
def rdeframe_advice(problem: Problem, result: Result, reason: Reason) -> str | None:
    """Return a sentence on what would help where this reason leaves any solver's result open, or None."""


@hookspec
def rdeframe_missing_solver(name: str) -> str | None:
    """Return a sentence on how to get the solver of this name, which is not registered, or None."""
