"""Listing and registering the models that problem files can name."""

from collections.abc import Callable
from typing import Any

from rdeframe.errors import InputError, PluginError
from rdeframe.solvers import discovery
from rdeframe.solvers.catalogue import CATALOGUE
from rdeframe.solvers.model_info import ModelInfo, described


def list_models() -> list[str]:
    """The names of the models that problem files and the command know, the standard ones first.

    Returns:
        A new list.

    Examples:
        >>> 'heston' in rf.list_models()
        True
    """
    return list(CATALOGUE.loaded().models)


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
    models = CATALOGUE.loaded().models
    if not isinstance(name, str) or name not in models:
        raise CATALOGUE.missing("model", str(name), list(models))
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
    registry = CATALOGUE.loaded()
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
    del CATALOGUE.models[name]
