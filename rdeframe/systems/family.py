"""Many equations of one shape, for a calibration or a design sweep."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from rdeframe.checks import Flags, Floats, Indices, brief, real_array
from rdeframe.errors import InputError
from rdeframe.systems.base import FROZEN, System
from rdeframe.systems.levels import converts
from rdeframe.systems.riccati import MAX_DIMENSION, RiccatiSystem, StartedSystem, split_index
from rdeframe.systems.states import Subspace, read_states

FAMILIES = "families"


@attrs.define(slots=False, eq=False, repr=False, init=False, on_setattr=attrs.setters.NO_OP)
class Family(System):
    """Constant equations of one shape, which `escape_time` and `critical_parameter` answer all at once.

    Its shape broadcasts against the batch of starts. An index picks a `RiccatiSystem`, or a smaller family.

    Args:
        matrices: Shape (..., d, d), or a list of `RiccatiSystem`s, which keep their own k, starts and formulas.
        k: The number of columns of Y.
        start: The default for `y0`: one state, or one for each matrix.

    Examples:
        >>> family = rf.Family([[[0, -c], [0, 0]] for c in (1, 2, -1)])  # y' = cy²
        >>> rf.escape_time(family, 1.0).time
        array([1. , 0.5, inf])
    """

    matrices: Floats = attrs.field(metadata=FROZEN)
    k: int = attrs.field(metadata=FROZEN)
    start: Any = attrs.field(metadata=FROZEN)

    _members: "NDArray[Any] | None" = attrs.field(init=False, metadata=FROZEN)

    def __init__(self, matrices: ArrayLike | Sequence[RiccatiSystem], k: int = 1, *, start: Any = None) -> None:
        members, given = None, matrices
        if holds_systems(matrices):
            members = _members(matrices)
            if k not in (1, members[0].k) or start is not None:
                raise InputError("Systems have their own k and start. Leave those out, and pass y0 with the question.")
            given, k = np.array([member.matrix for member in members]), members[0].k
        stack = _stack(given)
        self._fix(matrices=stack, k=split_index(k, stack.shape[-1]), start=start, _members=members)
        if start is not None and not isinstance(start, Subspace):
            self._fix(start=real_array(start, "start", allow_inf=True))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the matrices' leading axes."""
        return self.matrices.shape[:-2]

    @property
    def state_shape(self) -> tuple[int, int]:
        """The shape (d−k, k) of Y."""
        return self.matrices.shape[-1] - self.k, self.k

    @property
    def is_plain(self) -> Flags:
        """Which rows are no more than their matrices: they have no features, formula or exact matrix of their own."""
        if self._members is None:
            return np.ones(self.shape, bool)
        return np.array([_is_plain(member) for member in self._members.flat], np.bool_).reshape(self.shape)

    def __len__(self) -> int:
        return len(self.matrices[..., 0, 0])

    def __getitem__(self, index: Any) -> Any:
        grids = np.meshgrid(*map(np.arange, self.shape), indexing="ij", copy=False)
        at = tuple(grid[index] for grid in grids) if grids else index
        matrices, start = self.matrices[at], self._start_at(at)
        if matrices.ndim > 2:
            return self._rebuilt(matrices, start, None if self._members is None else self._members[at])
        if self._members is not None:
            return self._members[at]
        return RiccatiSystem(matrices, self.k) if start is None else StartedSystem(matrices, self.k, start=start)

    def _rows(self, rows: Indices) -> "Family":
        """Some rows of the flattened family, without starts."""
        matrices = self.matrices.reshape(-1, *self.matrices.shape[-2:]).take(rows, 0)
        return self._rebuilt(matrices, None, None if self._members is None else self._members.ravel()[rows])

    def _rebuilt(self, matrices: Floats, start: Any, members: Any) -> "Family":
        part = object.__new__(Family)
        matrices.setflags(write=False)
        part._fix(matrices=matrices, k=self.k, start=start, _members=members)
        return part

    def _start_at(self, at: Any) -> Any:
        if self.start is None:
            return None
        if isinstance(self.start, Subspace):
            return Subspace(np.broadcast_to(self.start.frame, self.shape + self.start.frame.shape[-2:])[at])
        states, batch, _ = read_states(self.start, self.state_shape, name="start", allow_inf=True)
        return np.broadcast_to(states.reshape(batch + self.state_shape), self.shape + self.state_shape)[at]

    def _features(self) -> frozenset[str]:
        """A member's own features concern only the solver that gets its row."""
        return super()._features() | {FAMILIES}


def holds_systems(value: Any) -> bool:
    """Whether a value is a list of systems, however bad its other entries."""
    is_array = isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1
    return (is_array or isinstance(value, list | tuple)) and any(isinstance(each, System) for each in value)


def _members(systems: Any) -> NDArray[Any]:
    members = np.empty(len(systems), object)
    for row, system in enumerate(systems):
        if not isinstance(system, RiccatiSystem) or converts(system):
            raise InputError(
                f"A family holds RiccatiSystems whose starts are given as Y, but index [{row}] is {brief(system)}. "
                "Ask about that one by itself."
            )
        if system.state_shape != systems[0].state_shape:
            raise InputError(
                f"A family has one shape, but Y has {system.state_shape} at index [{row}], and "
                f"{systems[0].state_shape} at [0]. Make a family for each shape."
            )
        members[row] = system
    return members


def _stack(value: Any) -> Floats:
    if max(getattr(value, "shape", ())[-2:], default=0) > MAX_DIMENSION:
        raise InputError(
            f"matrices must have shape (..., d, d) with d up to {MAX_DIMENSION:,}, got {value.shape}. "
            "Put the family's axes first."
        )
    try:
        stack = real_array(value, "matrices")
    except InputError:
        shapes = [np.asarray(each, object).shape for each in value] if isinstance(value, list | tuple) else []
        if odd := [row for row, shape in enumerate(shapes) if shape != shapes[0]]:
            raise InputError(
                f"matrices has shape {shapes[odd[0]]} at index [{odd[0]}], and {shapes[0]} at [0]. "
                "Make a family for each shape."
            ) from None
        raise
    if stack.ndim < 2 or not 2 <= stack.shape[-1] == stack.shape[-2] <= MAX_DIMENSION:
        raise InputError(
            f"matrices must have shape (..., d, d) with d from 2 to {MAX_DIMENSION:,}, got {stack.shape}. "
            "Stack the whole matrices [[A11, A12], [A21, A22]] along the first axes."
        )
    return stack


def _is_plain(system: RiccatiSystem) -> bool:
    own = ("closed_form_escape_time", "exact_matrix")
    return not system._features() and all(getattr(type(system), name) is getattr(RiccatiSystem, name) for name in own)
