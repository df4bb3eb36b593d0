"""Find installed plugins and load each apart from the others."""

import inspect
import os
import re
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata
from typing import Any, NamedTuple

import pluggy

from rdeframe.checks import brief
from rdeframe.errors import PluginError
from rdeframe.problems import Problem
from rdeframe.solvers import hooks
from rdeframe.solvers.base import EscapeSolver, option_defaults

DISABLE_VARIABLE = "RDEFRAME_DISABLE_PLUGINS"
_HOOKS = tuple(name for name in vars(hooks) if name.startswith(f"{hooks.PROJECT}_"))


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


class Offer(NamedTuple):
    """What all the implementations of a plugin's hooks return, not yet checked; and the hooks, for later calls."""

    solvers: list[Any]
    models: list[tuple[Any, Any]]
    hooks: pluggy.HookRelay


def offer_of(entry: metadata.EntryPoint) -> Offer:
    """Import a plugin and call its hooks, in a manager of its own so that a failure leaves no trace."""
    manager = _manager_with(entry)
    if not any(getattr(manager.hook, name).get_hookimpls() for name in _HOOKS):
        raise PluginError(f"it has no function {' or '.join(_HOOKS)} marked with @rdeframe.hookimpl")
    solvers = _gathered(manager.hook.rdeframe_solvers, "a list of solver classes", _listed)
    models = _gathered(manager.hook.rdeframe_models, "a dict of names and models", _named)
    return Offer(solvers, models, manager.hook)


def sentences_of(hook: pluggy.HookCaller, arguments: dict[str, Any]) -> list[str]:
    """What the implementations of a hook for advice say."""
    try:
        said = hook(**arguments)[::-1]
    except Exception as error:
        raise PluginError(f"raised {type(error).__name__}: {error}") from error
    if wrong := [entry for entry in said if not isinstance(entry, str)]:
        raise PluginError(f"returned {brief(wrong[0])} in place of a sentence")
    return list(filter(None, said))


def _manager_with(entry: metadata.EntryPoint) -> pluggy.PluginManager:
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
        raise PluginError(f"its hook is none of {', '.join(_HOOKS)}, or has other arguments: {problem}") from error
    return manager


def _gathered(hook: pluggy.HookCaller, wanted: str, unpack: Callable[[Any], list[Any] | None]) -> list[Any]:
    """The entries from every implementation of a hook. pluggy drops a None, which is a forgotten return."""
    try:
        returned = hook()[::-1]
        parts = list(map(unpack, returned))
    except (Exception, SystemExit) as error:
        raise PluginError(f"its hook raised {type(error).__name__}: {error}") from error
    if None in parts or (hook.get_hookimpls() and not parts):
        raise PluginError(
            f"its hook returned {brief(returned[parts.index(None)] if parts else None)} in place of {wanted}"
        )
    return [entry for part in parts for entry in part or ()]


def _listed(value: Any) -> list[Any] | None:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes | dict) else None


def _named(value: Any) -> list[Any] | None:
    return list(value.items()) if isinstance(value, Mapping) else None


def check_name(name: Any, owner: str) -> None:
    """Raise unless users could type this name in a file or a flag."""
    if not (isinstance(name, str) and re.fullmatch(r"[\w.-]+", name)):
        raise PluginError(f"{owner} must be a word such as 'my-name', got {brief(name)}")


def check_solver_class(solver: Any) -> None:
    """Raise unless this is a solver class that users could select and run."""
    if not (isinstance(solver, type) and issubclass(solver, EscapeSolver)):
        raise PluginError(f"{brief(solver)} is not a subclass of EscapeSolver")
    if inspect.isabstract(solver):
        raise PluginError(f"{solver.__name__} does not define {', '.join(sorted(solver.__abstractmethods__))}")
    check_name(getattr(solver, "name", None), f"{solver.__name__}.name")
    kinds = solver.problems
    if not (isinstance(kinds, tuple) and kinds and all(isinstance(k, type) and issubclass(k, Problem) for k in kinds)):
        raise PluginError(f"{solver.__name__}.problems must be a tuple of problem types, got {brief(kinds)}")
    for option, default in option_defaults(solver).items():
        if default is inspect.Parameter.empty:
            raise PluginError(f"the option {option!r} of {solver.__name__} has no default")


def _canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name.strip()).lower()
