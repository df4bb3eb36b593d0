"""Systems that are built by a function, and keep its arguments as frozen fields."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import attrs
import numpy as np

from rdeframe.checks import real_array
from rdeframe.models.coefficients import within_limit
from rdeframe.systems.base import FROZEN, arguments_text, restore, stored


def snapshot(value: Any, name: str) -> Any:
    """A read-only copy of an array, so that later changes to the user's own reach no model."""
    return (
        value
        if value is None or callable(value) or np.isscalar(value)
        else real_array(within_limit(value, name), name, allow_inf=True)
    )


def snapshots(**values: Any) -> dict[str, Any]:
    return {name: snapshot(value, name) for name, value in values.items()}


def times_of(breakpoints: Any) -> tuple[float, ...]:
    return tuple(real_array(breakpoints, "breakpoints").ravel().tolist())


def built_by(build: Callable[..., Any], system: Any, **arguments: Any) -> Any:
    """`system` with the arguments that `build` made it from, for its repr and for attrs.evolve.

    Evolving it calls `build` again, so a constant model may turn into one that varies.
    """
    base: type = type(system)
    kind = _model_class(build, base)
    model: Any = object.__new__(kind)
    model.__dict__.update(vars(system))
    model.__dict__.update({field.name: arguments[field.alias] for field in attrs.fields(kind) if field.init})
    return model


@cache
def _model_class(build: Callable[..., Any], base: type) -> type:
    """A subclass of `base` whose constructor is `build`."""
    fields = {field.name: attrs.field(init=False, metadata=FROZEN) for field in attrs.fields(base)}
    fields["start"] = attrs.field(init=False, metadata=FROZEN)
    for name in inspect.signature(build).parameters:
        # A model's own `breakpoints`, say, may run on another clock than its system's.
        fields[f"_given_{name}" if name in fields else name] = attrs.field(alias=name, kw_only=True, metadata=FROZEN)

    def describe(model: Any) -> str:
        given = {field.alias: getattr(model, field.name) for field in attrs.fields(type(model)) if field.init}
        return f"{build.__name__}({arguments_text(given)})"

    body = {
        "__new__": lambda cls, **arguments: build(**arguments),
        "__init__": lambda model, **arguments: None,
        "__repr__": describe,
        "__reduce_ex__": lambda model, protocol: (_restore, (build, base, *stored(model))),
        "__module__": build.__module__,
    }
    settings: dict[str, Any] = {"init": False, "eq": False, "repr": False, "on_setattr": attrs.setters.NO_OP}
    return attrs.make_class(build.__name__, fields, (base,), body, collect_by_mro=True, **settings)


def _restore(build: Callable[..., Any], base: type, *state: Any) -> Any:
    return restore(_model_class(build, base), *state)
