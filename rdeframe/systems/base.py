"""What all systems share: frozen fields on a class that subclasses may add to."""

from typing import Any

import attrs
import numpy as np

FROZEN = {"frozen": True}  # As a field's metadata: it cannot be reassigned.
BY_VALUE = attrs.cmp_using(eq=np.array_equal, require_same_type=False)  # For a subclass's generated __eq__.


class System:
    """Freezes fields and pickles, for plain and attrs subclasses alike.

    attrs has a setter that freezes a field, but `attrs.frozen` subclasses could not inherit it. And the
    `__getstate__` that it writes for a slotted subclass drops every attribute that is not a field.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        field = getattr(attrs.fields(type(self)), name, None)  # type: ignore[arg-type]
        is_frozen = isinstance(field, attrs.Attribute) and field.metadata.get("frozen")
        if not (is_frozen and name in _attributes(self)):
            object.__setattr__(self, name, value)
        elif not np.array_equal(getattr(self, name), value):  # A subclass may well say self.k = k again.
            raise AttributeError(f"{name} is fixed once a system is built. Build another, or use attrs.evolve.")

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        values = _attributes(self)
        locked = [n for n, v in values.items() if isinstance(v, np.ndarray) and not v.flags.writeable]
        return _restore, (type(self), values, locked)


def _attributes(system: System) -> dict[str, Any]:
    """Those of the instance, from its dictionary and its slots."""
    state: Any = object.__getstate__(system)
    parts = state if isinstance(state, tuple) else (state,)
    return {name: value for part in parts if part for name, value in part.items()}


def _restore(cls: type[System], values: dict[str, Any], locked: list[str]) -> System:
    system = object.__new__(cls)
    for name, value in values.items():
        object.__setattr__(system, name, value)
    for name in locked:
        values[name].setflags(write=False)
    return system
