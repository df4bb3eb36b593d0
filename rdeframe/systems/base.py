"""What all systems share: frozen fields on a class that subclasses may add to."""

from typing import Any

import attrs
import numpy as np


def frozen_field(**settings: Any) -> Any:
    """A field that cannot be reassigned, and that a subclass's generated `__eq__` can compare."""
    by_value = attrs.cmp_using(eq=np.array_equal, require_same_type=False)
    return attrs.field(on_setattr=attrs.setters.frozen, eq=by_value, hash=False, **settings)


class System:
    """Pickles plain and attrs subclasses alike.

    The `__getstate__` that attrs writes for a slotted subclass drops every attribute that is not a field,
    and unpickled arrays come back writable, so both directions are done here.
    """

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        state = object.__getstate__(self)
        parts = state if isinstance(state, tuple) else (state,)
        values = {name: value for part in parts if part for name, value in part.items()}
        locked = [n for n, v in values.items() if isinstance(v, np.ndarray) and not v.flags.writeable]
        return _restore, (type(self), values, locked)


def _restore(cls: type[System], values: dict[str, Any], locked: list[str]) -> System:
    system = object.__new__(cls)
    for name, value in values.items():
        object.__setattr__(system, name, value)
    for name in locked:
        values[name].setflags(write=False)
    return system
