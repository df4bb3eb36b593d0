"""The hooks through which plugins add solvers and models. Each is called once, when either is first needed."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pluggy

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
