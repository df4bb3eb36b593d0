"""What a switched system may add if its poles stand for the hits of a finite level.

    after_pole       Y, to which the state jumps at each pole. Without it, the flow goes on through the pole.
    to_state(v)      Y, for the values in which users give starts.
    from_state(y)    The inverse, for the states of paths.

Like `start`, each is optional. The two methods count only beside an `after_pole`, which may be None, since a system may
have them for other ends. Problems and solvers see only Y, but for `own_level`.
"""

from typing import Any, NamedTuple

from rdeframe.checks import Floats, real_array
from rdeframe.errors import InputError
from rdeframe.systems.states import Subspace
from rdeframe.systems.switched import SwitchedSystem


class OwnLevel(NamedTuple):
    """A scalar system in the user's terms, and the level that stands for its pole.

    Attributes:
        scale: Beyond this size of the state, the quadratic term outweighs the others and the switching.
        start: The default start.
        converted_start: The same in terms of Y.
    """

    system: SwitchedSystem
    level: float
    scale: float
    start: float
    converted_start: Any


def own_level(system: Any) -> OwnLevel | None:
    """What a bundled model's chart stands for; None if it has none."""
    return getattr(system, "_own_level", None)


def reset_of(system: Any) -> Floats | None:
    """The system's `after_pole`, with shape (d−k, k); None if it has none."""
    if (given := getattr(system, "after_pole", None)) is None:
        return None
    state, (rows, k) = real_array(given, "after_pole"), system.state_shape
    if state.size != rows * k or (state.ndim > 1 and state.shape != (rows, k)):
        raise InputError(f"after_pole must be one state of shape {(rows, k)}, got {state.shape}. Reshape it.")
    return state.reshape(rows, k)


def as_state(system: Any, y0: Any) -> Any:
    """A user's start in terms of Y. A frame is in those terms already."""
    return system.to_state(y0) if converts(system) and not isinstance(y0, Subspace) else y0


def as_given(system: Any, states: Floats) -> Floats:
    """Y in the terms in which the user gives starts."""
    return system.from_state(states) if converts(system) else states


def converts(system: Any) -> bool:
    """Whether users give states in other terms than Y."""
    return all(hasattr(system, name) for name in ("after_pole", "to_state", "from_state"))
