"""Listing, choosing and registering solvers by name."""

from typing import Any, TypeVar

import attrs

from rdeframe.checks import suggestion
from rdeframe.errors import InputError, PluginError
from rdeframe.problems import Problem
from rdeframe.solvers import discovery
from rdeframe.solvers.base import EscapeSolver, option_defaults
from rdeframe.solvers.catalogue import CATALOGUE, PluginFailure, SolverInfo

SolverClass = TypeVar("SolverClass", bound=type[EscapeSolver])


def list_solvers() -> list[str]:
    """The names of all solvers, the standard ones first.

    Returns:
        A new list.

    Examples:
        >>> rf.list_solvers()[:2]
        ['auto', 'closed-form']
    """
    return list(CATALOGUE.loaded().classes)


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
    solver = CATALOGUE.loaded().find(name)
    info = CATALOGUE.infos[solver.name]
    if Problem not in solver.problems:
        return info
    labels = (label for other in CATALOGUE.infos.values() for label in other.problems if label != Problem.label)
    return attrs.evolve(info, problems=tuple(dict.fromkeys(labels)))


def plugin_failures() -> list[PluginFailure]:
    """The installed plugins that could not be loaded.

    Returns:
        A `PluginFailure` for each.

    Examples:
        >>> causes = [failure.cause for failure in rf.plugin_failures()]
    """
    return list(CATALOGUE.loaded().failures)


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
    solver = CATALOGUE.loaded().find(name)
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
    registry = CATALOGUE.loaded()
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
    del CATALOGUE.classes[name], CATALOGUE.infos[name]
    if CATALOGUE.preferred == name:
        CATALOGUE.preferred = None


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
    CATALOGUE.loaded().preferred = None if name is None else CATALOGUE.find(name).name


def preferred_solver() -> str | None:
    """The name that `prefer_solver` or RDEFRAME_PREFER has set.

    Returns:
        The name, or None.

    Examples:
        >>> rf.prefer_solver('lambert-w')
        >>> rf.preferred_solver()
        'lambert-w'
    """
    return CATALOGUE.loaded().preferred
