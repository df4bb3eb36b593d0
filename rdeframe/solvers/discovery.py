"""Find installed plugins and load each apart from the others."""

import inspect
import os
import re
from collections.abc import Iterable
from importlib import metadata
from typing import Any

import pluggy

from rdeframe.checks import brief
from rdeframe.errors import PluginError
from rdeframe.problems import Problem
from rdeframe.solvers import hooks
from rdeframe.solvers.base import EscapeSolver, option_defaults

DISABLE_VARIABLE = "RDEFRAME_DISABLE_PLUGINS"
_HOOK = hooks.rdeframe_solvers.__name__


def distribution_of(entry: metadata.EntryPoint) -> tuple[str, str]:
    """The name and version of the distribution that has this entry point."""
    return (entry.dist.name or entry.module, entry.dist.version or "") if entry.dist else (entry.module, "")


def installed_plugins() -> list[metadata.EntryPoint]:
    """The entry points, ours first so that no plugin can take a standard name, then alphabetically."""

    def order(entry: metadata.EntryPoint) -> tuple[bool, str, str]:
        name = distribution_of(entry)[0]
        return name != hooks.PROJECT, name, entry.name

    return sorted(metadata.entry_points(group=hooks.PROJECT), key=order)


def is_disabled(entry: metadata.EntryPoint) -> bool:
    """Whether the environment turns this plugin off. The standard one stays."""
    words = {_canonical(word) for word in os.environ.get(DISABLE_VARIABLE, "").split(",")}
    distribution = _canonical(distribution_of(entry)[0])
    names = {"1", "all", "true", "yes", distribution, _canonical(entry.name)}
    return distribution != hooks.PROJECT and bool(words & names)


def offered_solvers(entry: metadata.EntryPoint) -> list[Any]:
    """Import a plugin and call its hook, in a manager of its own so that a failure leaves no trace."""
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    try:
        plugin = entry.load()
    except (Exception, SystemExit) as error:
        raise PluginError(f"importing it raised {type(error).__name__}: {error}") from error
    try:
        manager.register(plugin, name=entry.name)
        manager.check_pending()
    except Exception as error:
        problem = " ".join(str(error).split())
        raise PluginError(f"its hook is not {_HOOK}(), without arguments: {problem}") from error
    if not manager.hook.rdeframe_solvers.get_hookimpls():
        raise PluginError(f"it has no function {_HOOK} marked with @rdeframe.hookimpl")
    try:
        offered = next(iter(manager.hook.rdeframe_solvers()), None)
        if isinstance(offered, Iterable) and not isinstance(offered, str | bytes | dict):
            return list(offered)
    except (Exception, SystemExit) as error:
        raise PluginError(f"its hook raised {type(error).__name__}: {error}") from error
    raise PluginError(f"its hook returned {brief(offered)} in place of a list of solver classes")


def check_solver_class(solver: Any) -> None:
    """Raise unless this is a solver class that users could select and run."""
    if not (isinstance(solver, type) and issubclass(solver, EscapeSolver)):
        raise PluginError(f"{brief(solver)} is not a subclass of EscapeSolver")
    if inspect.isabstract(solver):
        raise PluginError(f"{solver.__name__} does not define {', '.join(sorted(solver.__abstractmethods__))}")
    name = getattr(solver, "name", None)
    if not (isinstance(name, str) and re.fullmatch(r"[\w.-]+", name)):
        raise PluginError(f"{solver.__name__}.name must be a word such as 'my-solver', got {brief(name)}")
    kinds = solver.problems
    if not (isinstance(kinds, tuple) and kinds and all(isinstance(k, type) and issubclass(k, Problem) for k in kinds)):
        raise PluginError(f"{solver.__name__}.problems must be a tuple of problem types, got {brief(kinds)}")
    for option, default in option_defaults(solver).items():
        if default is inspect.Parameter.empty:
            raise PluginError(f"the option {option!r} of {solver.__name__} has no default")


def _canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name.strip()).lower()
