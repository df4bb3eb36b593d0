"""The solvers and models that can be selected by name."""

import os
import threading
import warnings
from collections.abc import Callable
from functools import partial
from importlib import metadata
from typing import Any, TypeVar

import attrs

from rdeframe.checks import brief, suggestion
from rdeframe.errors import InputError, PluginError, PluginWarning, RdeframeError
from rdeframe.problems import Problem
from rdeframe.solvers import discovery
from rdeframe.solvers.base import EscapeSolver, option_defaults
from rdeframe.solvers.model_info import ModelInfo, described, summary_of

PREFER_VARIABLE = "RDEFRAME_PREFER"
_OPTIONAL_PLUGINS = ("arb", "numba")

SolverClass = TypeVar("SolverClass", bound=type[EscapeSolver])


@attrs.frozen
class SolverInfo:
    """A registered solver.

    Attributes:
        name: What it is selected by.
        distribution: Where it comes from; empty if the application registered it.
        version: That distribution's version.
        problems: What it finds. For `auto`, that is whatever any solver finds.
        options: Its options, with their defaults.
        summary: The first line of its docstring.
    """

    name: str
    distribution: str
    version: str
    problems: tuple[str, ...]
    options: dict[str, Any]
    summary: str


@attrs.frozen
class PluginFailure:
    """A plugin, or one of its solvers or models, that could not be loaded.

    Attributes:
        name: The solver's or model's name if it is known, else the entry point's.
        distribution: Where it comes from.
        version: That distribution's version.
        cause: What went wrong.
    """

    name: str
    distribution: str
    version: str
    cause: str

    def __str__(self) -> str:
        return f"Plugin {self.name!r} of {self.distribution} {self.version} is left out: {self.cause}"


class _Registry:
    def __init__(self) -> None:
        self.classes: dict[str, type[EscapeSolver]] = {}
        self.infos: dict[str, SolverInfo] = {}
        self.models: dict[str, ModelInfo] = {}
        self.failures: list[PluginFailure] = []
        self.disabled: list[str] = []
        self.preferred: str | None = os.environ.get(PREFER_VARIABLE) or None
        self._started = self._loaded = False
        self._lock = threading.RLock()

    def loaded(self) -> "_Registry":
        if self._loaded:
            return self
        with self._lock:
            if self._started:  # By another thread, or by the plugin that is being imported.
                return self
            self._started = True
            try:
                for entry in discovery.installed_plugins():
                    self._load(entry)
            except BaseException:  # Ctrl-C must not leave half a registry for good.
                self.__init__()  # type: ignore[misc]
                raise
            self._loaded = True
        for failure in self.failures:
            remedy = f"Uninstall it, or set {discovery.DISABLE_VARIABLE}={failure.distribution}."
            warnings.warn(f"{failure}. {remedy}", PluginWarning, stacklevel=3)
        return self

    def add(self, solver: type[EscapeSolver], distribution: str = "", version: str = "") -> None:
        discovery.check_solver_class(solver)
        if self.classes.setdefault(solver.name, solver) is not solver:
            owner = self.infos[solver.name].distribution or "the application"
            raise PluginError(f"the name {solver.name!r} is already taken by {owner}")
        kinds = tuple(kind.label for kind in solver.problems)
        info = SolverInfo(solver.name, distribution, version, kinds, dict(option_defaults(solver)), summary_of(solver))
        self.infos.setdefault(solver.name, info)

    def add_model(self, name: Any, build: Any, distribution: str = "", version: str = "") -> None:
        info = described(name, build, distribution, version)
        if (owner := self.models.setdefault(name, info)).build is not build:
            raise PluginError(
                f"the model's name {name!r} is already taken by {owner.distribution or 'the application'}"
            )

    def _load(self, entry: metadata.EntryPoint) -> None:
        origin = discovery.distribution_of(entry)
        if discovery.is_disabled(entry):
            self.disabled.append(origin[0])
            return
        try:
            offer = discovery.offer_of(entry)
        except PluginError as error:
            self.failures.append(PluginFailure(entry.name, *origin, str(error)))
            return
        causes: dict[str, list[str]] = {}
        additions = [(getattr(solver, "name", None), partial(self.add, solver)) for solver in offer.solvers]
        for name, add in additions + [(name, partial(self.add_model, name, build)) for name, build in offer.models]:
            try:
                add(*origin)
            except Exception as error:
                causes.setdefault(name if isinstance(name, str) else entry.name, []).append(str(error))
        self.failures += [PluginFailure(name, *origin, "; ".join(found)) for name, found in causes.items()]

    def find(self, name: Any) -> type[EscapeSolver]:
        if not isinstance(name, str):
            raise InputError(
                f"solver must be a name or an EscapeSolver instance, got {brief(name)}. If it is a class, call it."
            )
        if name in self.classes:
            return self.classes[name]
        hint = f" {PREFER_VARIABLE} names it: install its plugin, or unset that." if name == self.preferred else ""
        if name in _OPTIONAL_PLUGINS and not self.disabled:
            hint += f" {name!r} is a plugin of its own: run pip install ./plugins/{name} in your clone of rdeframe."
        raise self.missing("solver", name, list(self.classes), hint)

    def missing(self, kind: str, name: str, known: list[str], hint: str = "") -> RdeframeError:
        """The error for a name that is not registered, with whatever may be its cause."""
        for failure in self.failures:
            if name in (failure.name, failure.distribution, failure.distribution.removeprefix("rdeframe-")):
                return PluginError(f"{failure}. Repair or reinstall it, or use another {kind}.")
        notes = [*(f" {failure}." for failure in self.failures), hint]
        if self.disabled:
            notes.append(f" {discovery.DISABLE_VARIABLE} has turned off {', '.join(self.disabled)}.")
        choices = f"Choose from: {', '.join(known)}." if known else "Install rdeframe with pip to get any."
        return InputError(f"Unknown {kind} {name!r}.{suggestion(name, known)} {choices}{''.join(notes)}")


_registry = _Registry()


def list_solvers() -> list[str]:
    """The names of all solvers, the standard ones first.

    Returns:
        A new list.

    Examples:
        >>> rf.list_solvers()[:2]
        ['auto', 'closed-form']
    """
    return list(_registry.loaded().classes)


def solver_info(name: str) -> SolverInfo:
    """Where a solver comes from, what it finds, and its options.

    Args:
        name: One of `list_solvers()`.

    Returns:
        A `SolverInfo`.

    Examples:
        >>> rf.solver_info('lambert-w').options
        {'max_steps': 3000}
    """
    solver = _registry.loaded().find(name)
    info = _registry.infos[solver.name]
    if Problem not in solver.problems:
        return info
    labels = (label for other in _registry.infos.values() for label in other.problems if label != Problem.label)
    return attrs.evolve(info, problems=tuple(dict.fromkeys(labels)))


def plugin_failures() -> list[PluginFailure]:
    """The installed plugins that could not be loaded.

    Returns:
        A `PluginFailure` for each.

    Examples:
        >>> causes = [failure.cause for failure in rf.plugin_failures()]
    """
    return list(_registry.loaded().failures)


def get_solver(name: str, /, **options: Any) -> EscapeSolver:
    """The solver of this name, with these options.

    Args:
        name: One of `list_solvers()`.
        options: Any of those that `solver_info` lists.

    Returns:
        An instance, to pass as `solver`.

    Examples:
        >>> rf.get_solver('lambert-w', max_steps=50)
        LambertW(max_steps=50)
    """
    solver = _registry.loaded().find(name)
    for option in options:
        if option not in (known := list(option_defaults(solver))):
            remedy = f"Its options are: {', '.join(known)}." if known else "It has none: name a solver that has."
            raise InputError(f"Solver {name!r} has no option {option!r}.{suggestion(option, known)} {remedy}")
    return solver(**options)


def register_solver(solver: SolverClass) -> SolverClass:
    """Make a solver class selectable by its name, without packaging it. It works as a decorator.

    Args:
        solver: A subclass of `EscapeSolver`.

    Returns:
        The same class.

    Examples:
        >>> class Mine(type(rf.get_solver('root-finding'))):
        ...     name = 'mine'
        >>> rf.register_solver(Mine).name in rf.list_solvers()
        True
    """
    registry = _registry.loaded()
    name = getattr(solver, "name", None)
    known = registry.classes.get(name) if isinstance(name, str) else None
    # Running a notebook's cell again defines the same class anew.
    if known and not registry.infos[known.name].distribution and repr(known) == repr(solver):
        unregister_solver(known.name)
    try:
        registry.add(solver)
    except PluginError as error:
        raise InputError(f"Cannot register this solver: {error}. See the docstring of EscapeSolver.") from None
    return solver


def unregister_solver(name: str) -> None:
    """Undo `register_solver`.

    Args:
        name: That of a solver which your program registered.

    Examples:
        >>> class Mine(type(rf.get_solver('root-finding'))):
        ...     name = 'mine'
        >>> rf.unregister_solver(rf.register_solver(Mine).name)
    """
    if solver_info(name).distribution:
        raise InputError(f"Solver {name!r} comes from a plugin. Set {discovery.DISABLE_VARIABLE} to turn it off.")
    del _registry.classes[name], _registry.infos[name]
    if _registry.preferred == name:
        _registry.preferred = None


def prefer_solver(name: str | None) -> None:
    """Make `auto` use this solver for every problem that it takes. None withdraws the preference.

    The environment variable RDEFRAME_PREFER does the same for every program.

    Args:
        name: One of `list_solvers()`, or None.

    Examples:
        >>> rf.prefer_solver('lambert-w')
        >>> rf.escape_time(rf.RiccatiSystem.scalar(1, 0, 1), 0.0).solver
        'lambert-w'
    """
    _registry.loaded().preferred = None if name is None else _registry.find(name).name


def preferred_solver() -> str | None:
    """The name that `prefer_solver` or RDEFRAME_PREFER has set.

    Returns:
        The name, or None.

    Examples:
        >>> rf.prefer_solver('lambert-w')
        >>> rf.preferred_solver()
        'lambert-w'
    """
    return _registry.loaded().preferred


def list_models() -> list[str]:
    """The names of the models that problem files and the command know, the standard ones first.

    Returns:
        A new list.

    Examples:
        >>> 'heston' in rf.list_models()
        True
    """
    return list(_registry.loaded().models)


def model_info(name: str) -> ModelInfo:
    """Where a model comes from, its parameters, and the callable that builds it.

    Args:
        name: One of `list_models()`.

    Returns:
        A `ModelInfo`.

    Examples:
        >>> rf.model_info('heston').required
        ('kappa', 'sigma', 'rho', 'p')
    """
    models = _registry.loaded().models
    if not isinstance(name, str) or name not in models:
        raise _registry.missing("model", str(name), list(models))
    return models[name]


def register_model(name: str, build: Callable[..., Any]) -> None:
    """Let problem files name a model, without packaging it. It replaces one that you gave that name before.

    Args:
        name: A word such as "my-model".
        build: A class or a function that takes the parameters by name, and returns a system.

    Examples:
        >>> rf.register_model('scalar', rf.RiccatiSystem.scalar)
        >>> list(rf.model_info('scalar').optional)
        ['constant', 'linear', 'quadratic']
    """
    registry = _registry.loaded()
    try:
        info = described(name, build, "", "")
        if name in registry.models and not registry.models[name].distribution:
            registry.models[name] = info
        registry.add_model(name, build)
    except PluginError as error:
        raise InputError(f"Cannot register this model: {error}. See the docstring of register_model.") from None


def unregister_model(name: str) -> None:
    """Undo `register_model`.

    Args:
        name: That of a model which your program registered.

    Examples:
        >>> rf.register_model('scalar', rf.RiccatiSystem.scalar)
        >>> rf.unregister_model('scalar')
    """
    if model_info(name).distribution:
        raise InputError(f"Model {name!r} comes from a plugin. Set {discovery.DISABLE_VARIABLE} to turn it off.")
    del _registry.models[name]
