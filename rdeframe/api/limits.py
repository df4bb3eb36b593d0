"""The argument `limit`, checked against the system and the starts."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from rdeframe.checks import Floats, brief
from rdeframe.errors import InputError
from rdeframe.flow.invariance.structure import is_symmetric, keeps_symmetry
from rdeframe.systems import Limit, RiccatiSystem, SwitchedSystem
from rdeframe.systems.levels import as_state, converts
from rdeframe.systems.limits import lies_on

Limits: TypeAlias = Limit | float | Sequence[Limit | float] | None

MAX_LIMITS = 1000


def read_limits(limit: Limits, system: Any, states: Floats | None = None) -> tuple[Limit, ...]:
    """The checked limits, in terms of Y. `states` are the finite starts, with shape (n, d−k, k)."""
    if not (limits := as_limits(limit, system)):
        return limits
    if converts(system) and system.state_shape == (1, 1):
        limits = tuple(Limit.entry(0, 0, np.asarray(as_state(system, scalar_level(each))).item()) for each in limits)
    _check(limits, system, np.empty((0, *system.state_shape)) if states is None else states)
    return limits


def as_limits(limit: Limits, system: Any) -> tuple[Limit, ...]:
    """One limit or a list as a tuple, in the user's terms."""
    if limit is None:
        return ()
    given: Any = limit if isinstance(limit, list | tuple) or getattr(limit, "shape", None) else [limit]
    if len(given) > MAX_LIMITS:
        raise InputError(f"limit has {len(given):,} entries, and at most {MAX_LIMITS:,} are taken. Pass fewer.")
    return tuple(_one_limit(each, system) for each in given)


def check_limits(problem: Any) -> None:
    """Raise unless the limits of a problem that was built directly suit its system and its starts."""
    states, (rows, k) = problem.states, problem.system.state_shape
    if states.shape[1] > rows:  # Other frames than [I; Y] are checked as they are followed.
        states = states[(states[:, :k] == np.eye(k)).all(axis=(1, 2)), k:]
    _check(problem.limits, problem.system, states)


def scalar_level(limit: Limit) -> float:
    """The value of a scalar state that lies on the limit."""
    return limit.level / float(limit.quantity([[1.0]]))


def _check(limits: tuple[Limit, ...], system: Any, states: Floats) -> None:
    for each in limits:
        if each.weights_for(system.state_shape) is None:
            _check_symmetric(each, system, states)
        if (is_on := lies_on(each, states)).any():
            which = f"Start {is_on.argmax()} of y0" if len(states) > 1 else "y0"
            raise InputError(
                f"{which} lies on {each}, so it has no side to reach it from. Move the start or the level."
            )


def _one_limit(given: Any, system: Any) -> Limit:
    if isinstance(given, Limit):
        return given
    if system.state_shape != (1, 1) or isinstance(given, str | list | tuple) or np.ndim(given):
        number = "a number, " if system.state_shape == (1, 1) else ""
        raise InputError(
            f"limit must be {number}a Limit or a list of them for Y of shape {system.state_shape}, got {brief(given)}. "
            "Say what is limited, as in rf.Limit.trace(level) or rf.Limit.entry(i, j, level)."
        )
    return Limit.entry(0, 0, given)


def _check_symmetric(limit: Limit, system: Any, states: Floats) -> None:
    """Coefficients that vary are checked by their solver, as it meets them."""
    remedy = "Limit the trace or an entry instead"
    if not is_symmetric(states).all():
        raise InputError(f"{limit} needs a symmetric state, but y0 is not symmetric. {remedy}, or symmetrise y0.")
    modes = system.modes if isinstance(system, SwitchedSystem) else [system]
    if not all(keeps_symmetry(mode.matrix, mode.k) for mode in modes if isinstance(mode, RiccatiSystem)):
        raise InputError(
            f"{limit} needs a symmetric state, but this equation does not keep Y symmetric: that takes A22 = −A11ᵀ, "
            f"and symmetric A12 and A21. {remedy}."
        )
