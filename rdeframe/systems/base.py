"""What all systems share: frozen fields on a class that subclasses may add to."""

import inspect
from typing import Any

import attrs
import numpy as np

from rdeframe.checks import short_repr
from rdeframe.systems.features import declared_features, warn_of_lookalike
from rdeframe.systems.required_fields import allow_required_fields

FROZEN = {"frozen": True}  # As a field's metadata: it cannot be reassigned.
BY_VALUE = attrs.cmp_using(eq=np.array_equal, require_same_type=False)  # For a subclass's generated __eq__.


class System:
    """Freezes fields and pickles, for plain and attrs subclasses alike.

    attrs has a setter that freezes a field, but `attrs.frozen` subclasses could not inherit it. And the
    `__getstate__` that it writes for a slotted subclass drops every attribute that is not a field.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        allow_required_fields(cls)
        warn_of_lookalike(cls)

    def _features(self) -> frozenset[str]:
        """What a solver must support to be handed this system.

        Like `start`, a subclass's `features` is optional. It has no default here, which would get in the way of a
        field of that name.
        """
        return declared_features(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({arguments_text(self._arguments())})"

    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments, if they are kept under their own names; else the fields."""
        names = list(inspect.signature(type(self).__init__).parameters)[1:]
        if all(hasattr(self, name) for name in names) and not any(
            map(inspect.ismethod, (getattr(self, n) for n in names))
        ):
            return {name: getattr(self, name) for name in names}
        return {field.alias: getattr(self, field.name) for field in attrs.fields(type(self))}  # type: ignore[arg-type]

    def __setattr__(self, name: str, value: Any) -> None:
        field = getattr(attrs.fields(type(self)), name, None)  # type: ignore[arg-type]
        is_frozen = isinstance(field, attrs.Attribute) and field.metadata.get("frozen")
        if not (is_frozen and name in _attributes(self)):
            object.__setattr__(self, name, value)
        elif not np.array_equal(getattr(self, name), value):  # A subclass may well say self.k = k again.
            raise AttributeError(f"{name} is fixed once a system is built. Build another, or use attrs.evolve.")

    def _fix(self, **values: Any) -> None:
        """Set frozen fields while the system is being built."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return restore, (type(self), *stored(self))

    def _restored(self) -> None:
        """Called once a copy has its attributes."""


def arguments_text(arguments: dict[str, Any]) -> str:
    """The inside of a short repr. What is None or empty was not given."""
    given = {
        name: value
        for name, value in arguments.items()
        if not (value is None or (isinstance(value, tuple) and not value))
    }
    return ", ".join(f"{name}={short_repr(value)}" for name, value in given.items())


def _attributes(system: System) -> dict[str, Any]:
    """Those of the instance, from its dictionary and its slots."""
    state: Any = object.__getstate__(system)
    parts = state if isinstance(state, tuple) else (state,)
    return {name: value for part in parts if part for name, value in part.items()}


def stored(system: System) -> tuple[dict[str, Any], list[str]]:
    """A system's attributes, and the names of those that are read-only arrays."""
    values = _attributes(system)
    return values, [
        name for name, value in values.items() if isinstance(value, np.ndarray) and not value.flags.writeable
    ]


def restore(cls: type[System], values: dict[str, Any], locked: list[str]) -> System:
    """Undo `stored`."""
    system = object.__new__(cls)
    system._fix(**values)
    for name in locked:
        values[name].setflags(write=False)
    system._restored()
    return system
