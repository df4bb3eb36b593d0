"""What is known of a model that problem files can name."""

import inspect
from collections.abc import Callable
from typing import Any

import attrs

from rdeframe.checks import brief
from rdeframe.errors import PluginError
from rdeframe.solvers.discovery import check_name


@attrs.frozen
class ModelInfo:
    """A registered model.

    Attributes:
        name: What problem files and the command call it.
        distribution: Where it comes from; empty if the application registered it.
        version: That distribution's version.
        required: The parameters that must be given.
        optional: The others, with their defaults.
        summary: The first line of its docstring.
        build: Takes the parameters by name, and returns a system.
    """

    name: str
    distribution: str
    version: str
    required: tuple[str, ...]
    optional: dict[str, Any]
    summary: str
    build: Callable[..., Any] = attrs.field(repr=False)


def described(name: Any, build: Any, distribution: str, version: str) -> ModelInfo:
    """Raise `PluginError` unless a problem file could call `build`."""
    check_name(name, "a model's name")
    try:
        parameters = inspect.signature(build).parameters.values()
    except (TypeError, ValueError):
        raise PluginError(f"the model {name!r} must be a class or a function, got {brief(build)}") from None
    if any(p.kind is p.POSITIONAL_ONLY and p.default is p.empty for p in parameters):
        raise PluginError(f"the model {name!r} must take its parameters by name")
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    required = tuple(p.name for p in named if p.default is p.empty)
    optional = {p.name: p.default for p in named if p.default is not p.empty}
    return ModelInfo(name, distribution, version, required, optional, summary_of(build), build)


def summary_of(documented: Any) -> str:
    return (documented.__doc__ or "").strip().partition("\n")[0]
