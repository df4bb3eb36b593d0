"""The hook through which plugins add solvers."""

from collections.abc import Iterable

import pluggy

from rdeframe.solvers.base import EscapeSolver

PROJECT = "rdeframe"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def rdeframe_solvers() -> Iterable[type[EscapeSolver]]:  # type: ignore[empty-body]
    """Return the plugin's solver classes. Called once, when a solver is first needed."""
