"""The Riccati equation with coefficients that depend on time."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Floats, brief, real_array
from rdeframe.errors import InputError
from rdeframe.systems.base import FROZEN, System, arguments_text
from rdeframe.systems.riccati import RiccatiSystem, split_index, square_matrix
from rdeframe.systems.samples import Interpolant, evaluate, sample_times

UNDEFINED = (ArithmeticError, LookupError, ValueError)  # What a function may raise outside its domain.


def _breakpoints(value: Any) -> tuple[float, ...]:
    return tuple(np.unique(real_array(value, "breakpoints")).tolist())


def _from_class(name: str, default: Any) -> Any:
    """A default that a subclass can replace with a class attribute."""
    return attrs.Factory(lambda system: getattr(system, name, default), takes_self=True)


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class TimeVaryingSystem(System):
    """The equation dY/dt = A21(t) + A22(t) Y − Y A11(t) − Y A12(t) Y.

    Pass a function as `matrix_at`, use `from_samples`, or subclass and define the method `matrix_at(self, t)`.
    A subclass may set `k`, `breakpoints`, `vectorized` and `features` as class attributes. The function need be
    defined only between the start, which is t = 0 unless a call gives `t0`, and the horizon.

    Attributes:
        k: The number of columns of Y.
        breakpoints: The times at which the matrix or one of its derivatives jumps.
        vectorized: Whether `matrix_at` takes a vector of n times and returns the shape (n, d, d).

    Examples:
        >>> system = rf.TimeVaryingSystem(lambda t: [[0, -1], [t * t, 0]])  # y' = t² + y²
        >>> round(rf.escape_time(system, 0.0).time, 9)
        2.003147359
    """

    _function: Callable[[Any], ArrayLike] | None = attrs.field(default=None, alias="matrix_at", metadata=FROZEN)
    k: int = attrs.field(default=_from_class("k", 1), metadata=FROZEN)
    breakpoints: tuple[float, ...] = attrs.field(
        default=_from_class("breakpoints", ()), converter=_breakpoints, kw_only=True, metadata=FROZEN
    )
    vectorized: bool = attrs.field(
        default=_from_class("vectorized", False), converter=bool, kw_only=True, metadata=FROZEN
    )

    _domain = (-math.inf, math.inf)  # Where the coefficients are known to end.
    _time_offset = 0.0  # The coefficients see a time t only to within an ulp of |t| + this.

    def __attrs_post_init__(self) -> None:
        # A subclass's method cannot be called yet: its own attributes are set after this.
        if type(self).matrix_at is TimeVaryingSystem.matrix_at:
            if not callable(self._function):
                raise InputError(
                    f"matrix_at must be a function of t, got {brief(self._function)}. "
                    "For a constant matrix, use RiccatiSystem."
                )
            if (order := self._order_at(0.0)) is not None:
                self._fix(state_shape=self._shape_for(order))

    @staticmethod
    def from_samples(
        times: ArrayLike, matrices: ArrayLike, k: int = 1, interpolation: str = "linear"
    ) -> "TimeVaryingSystem":
        """The system whose matrix is interpolated in a table.

        The times are its breakpoints. A horizon defaults to the last of them, and the start to the first
        unless they span t = 0.

        Args:
            times: n rising times.
            matrices: Shape (n, d, d).
            k: The number of columns of Y.
            interpolation: "hold" keeps each matrix until the next time, so the last may be left out. "linear"
                joins them by lines, and "cubic" by the not-a-knot spline.

        Returns:
            An immutable system, in which `attrs.evolve` changes any of these four arguments.
        """
        return SampledSystem(times=times, matrices=matrices, k=k, interpolation=interpolation)

    def matrix_at(self, t: float) -> ArrayLike:
        """The d×d matrix at time t."""
        assert self._function is not None
        return self._values(np.array([t], dtype=float))[0] if self.vectorized and not np.ndim(t) else self._function(t)

    @cached_property
    def state_shape(self) -> tuple[int, int]:
        """The shape (d−k, k) of Y."""
        return self._shape_near(0.0)

    def matrices(self, times: Floats) -> Floats:
        """The checked matrices at these times, with shape (len(times), d, d)."""
        if not len(times):
            return np.empty((0, *(sum(self.state_shape),) * 2))
        shape, found = (sum(self._shape_near(float(times[0]))),) * 2, self._values(times)
        if found.shape[1:] != shape:
            raise InputError(
                f"matrix_at({times[0]:g}) has shape {found.shape[1:]}, but elsewhere it has {shape}. "
                "Return the same shape at every time."
            )
        return np.array(found)

    def frozen_at(self, t: float) -> RiccatiSystem:
        """The constant system with this one's matrix at time t."""
        return RiccatiSystem(self.matrices(np.array([t], dtype=float))[0], self.k)

    def rhs(self, t: float, y: ArrayLike) -> Floats:
        """dY/dt at time t, in the shape that `y` has."""
        return self.frozen_at(t).rhs(y)

    def _arguments(self) -> dict[str, Any]:
        return {name: value for name, value in super()._arguments().items() if name != "vectorized" or value}

    def _values(self, times: Floats) -> Floats:
        """Finite values of one shape, along the first axis."""
        function = self._function if type(self).matrix_at is TimeVaryingSystem.matrix_at else self.matrix_at
        assert function is not None
        if not self.vectorized:
            return evaluate(function, times, "matrix_at")
        found = np.asarray(function(np.array(times)))  # type: ignore[arg-type]
        if found.ndim != 3 or len(found) != len(times):
            raise InputError(
                f"matrix_at is vectorized, so it must return the shape (n, d, d) for n = {len(times)} times, "
                f"got {found.shape}. Put the axis of time first, or leave vectorized out."
            )
        if found.dtype == float and np.isfinite(found).all():
            return found
        return evaluate(dict(zip(times.tolist(), found, strict=True)).__getitem__, times, "matrix_at")

    def _order_at(self, t: float) -> int | None:
        """The order d of the matrix at time t, or None if it is undefined or not finite there."""
        try:
            with np.errstate(all="ignore"):
                value: Any = self.matrix_at(np.array([t]) if self.vectorized else t)  # type: ignore[arg-type]
        except UNDEFINED:
            return None
        try:
            if not np.isfinite(value).all():
                return None
        except (TypeError, ValueError):  # Sparse, symbolic or ragged: the full check deals with those.
            pass
        return len(square_matrix(self._values(np.array([t]))[0] if self.vectorized else value, f"matrix_at({t:g})"))

    def _shape_for(self, order: int) -> tuple[int, int]:
        k = split_index(self.k, order)
        return order - k, k

    def _shape_near(self, start: float, direction: float = 1.0) -> tuple[int, int]:
        """`state_shape`, from a time at which the matrix is defined. It may be singular at `start` itself."""
        if "state_shape" in self.__dict__:
            return self.__dict__["state_shape"]
        for t in (start, start + direction * 1e-9 * max(abs(start), 1.0), *self.breakpoints[:2], start + direction):
            if (order := self._order_at(t)) is not None:
                return self.__dict__.setdefault("state_shape", self._shape_for(order))
        advice = f"matrix_at fails at and near t = {start:g}. If it is defined only elsewhere, start there with t0=."
        try:
            return self._shape_for(len(square_matrix(self._values(np.array([start]))[0], f"matrix_at({start:g})")))
        except InputError as error:
            raise InputError(f"{error} {advice}") from None
        except UNDEFINED as error:
            raise InputError(f"{advice} It raised {error!r}.") from error


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP, kw_only=True)
class SampledSystem(TimeVaryingSystem):
    """What `TimeVaryingSystem.from_samples` returns."""

    times: Any = attrs.field(converter=sample_times, metadata=FROZEN)
    samples: Any = attrs.field(alias="matrices", metadata=FROZEN)
    k: int = attrs.field(default=1, metadata=FROZEN)
    interpolation: str = attrs.field(default="linear", metadata=FROZEN)
    _function: Any = attrs.field(init=False, metadata=FROZEN)
    breakpoints: tuple[float, ...] = attrs.field(init=False, metadata=FROZEN)
    vectorized: bool = attrs.field(default=True, init=False, metadata=FROZEN)

    def __attrs_post_init__(self) -> None:
        samples = real_array(self.samples, "matrices")
        if samples.ndim != 3 or not len(samples):
            raise InputError(f"matrices must have shape (n, d, d), got {samples.shape}. Give one matrix for each time.")
        knots = tuple(self.times.tolist())
        self._fix(samples=samples, _function=Interpolant(self.times, samples, self.interpolation, "matrices"))
        self._fix(state_shape=self._shape_for(len(square_matrix(samples[0], "Each of matrices"))))
        self._fix(breakpoints=knots, _domain=(knots[0], knots[-1]))

    def __repr__(self) -> str:
        given = {"times": self.times, "matrices": self.samples, "k": self.k, "interpolation": self.interpolation}
        return f"TimeVaryingSystem.from_samples({arguments_text(given)})"
