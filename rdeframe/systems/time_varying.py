"""The Riccati equation with coefficients that depend on time."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Floats, brief, real_array
from rdeframe.errors import InputError
from rdeframe.systems.base import FROZEN, System
from rdeframe.systems.riccati import RiccatiSystem, split_index, square_matrix


def _breakpoints(value: Any) -> tuple[float, ...]:
    return tuple(np.unique(real_array(value, "breakpoints")).tolist())


def _from_class(name: str, default: Any) -> Any:
    """A default that a subclass can replace with a class attribute."""
    return attrs.Factory(lambda system: getattr(system, name, default), takes_self=True)


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class TimeVaryingSystem(System):
    """The equation dY/dt = A21(t) + A22(t) Y − Y A11(t) − Y A12(t) Y, started at t = 0.

    Pass a function as `matrix_at`, or subclass and define the method `matrix_at(self, t)`. A subclass may
    set `k` and `breakpoints` as class attributes.

    Attributes:
        k: The number of columns of Y.
        breakpoints: The times at which the matrix or one of its derivatives jumps.
    """

    _function: Callable[[float], ArrayLike] | None = attrs.field(default=None, alias="matrix_at", metadata=FROZEN)
    k: int = attrs.field(default=_from_class("k", 1), metadata=FROZEN)
    breakpoints: tuple[float, ...] = attrs.field(
        default=_from_class("breakpoints", ()), converter=_breakpoints, kw_only=True, metadata=FROZEN
    )

    def __attrs_post_init__(self) -> None:
        # A subclass's method cannot be called yet: its own attributes are set after this.
        if type(self).matrix_at is TimeVaryingSystem.matrix_at:
            if not callable(self._function):
                raise InputError(
                    f"matrix_at must be a function of t, got {brief(self._function)}. "
                    "For a constant matrix, use RiccatiSystem."
                )
            _ = self.state_shape

    def matrix_at(self, t: float) -> ArrayLike:
        """The d×d matrix at time t."""
        assert self._function is not None
        return self._function(t)

    @cached_property
    def state_shape(self) -> tuple[int, int]:
        """The shape (d−k, k) of Y."""
        order = len(square_matrix(self.matrix_at(0.0), "matrix_at(0)"))
        k = split_index(self.k, order)
        return order - k, k

    def matrices(self, times: Floats) -> Floats:
        """The checked matrices at these times, with shape (len(times), d, d)."""
        shape = (sum(self.state_shape),) * 2
        found = np.empty((len(times), *shape))
        for index, t in enumerate(times.tolist()):
            matrix = real_array(self.matrix_at(t), f"matrix_at({t:g})")
            if matrix.shape != shape:
                raise InputError(
                    f"matrix_at({t:g}) has shape {matrix.shape}, but matrix_at(0) has {shape}. "
                    "Return the same shape at every time."
                )
            found[index] = matrix
        return found

    def frozen_at(self, t: float) -> RiccatiSystem:
        """The constant system with this one's matrix at time t."""
        return RiccatiSystem(self.matrices(np.array([t], dtype=float))[0], self.k)

    def rhs(self, t: float, y: ArrayLike) -> Floats:
        """dY/dt at time t, in the shape that `y` has."""
        return self.frozen_at(t).rhs(y)
