"""States: the shapes that users may give them in, and starts at infinity."""

from typing import Any

import attrs
import numpy as np

from rdeframe.checks import Floats, real_array
from rdeframe.errors import InputError
from rdeframe.systems.base import BY_VALUE, FROZEN, System


def _frames(value: Any) -> Floats:
    frame = real_array(value, "frame")
    if frame.ndim == 1:
        frame = frame[:, None]
    if frame.ndim < 2 or not frame.shape[-2] > frame.shape[-1] > 0:
        raise InputError(f"frame must have shape (..., d, k) with d > k, got {frame.shape}. Stack U above V.")
    largest = np.abs(frame).max(axis=-2, keepdims=True)
    if not largest.all() or (np.linalg.matrix_rank(frame / largest) < frame.shape[-1]).any():
        raise InputError("frame must have independent columns. Pass a basis of the subspace.")
    return frame


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class Subspace(System):
    """A start given as the column span of [U; V], so that Y = V U⁻¹ may be infinite.

    From a singular U, the escape is the first one after t = 0.

    Attributes:
        frame: Shape (..., d, k), with independent columns. Leading axes are a batch.

    Examples:
        >>> round(rf.escape_time(rf.RiccatiSystem.scalar(1, 0, 1), rf.Subspace([[0], [1]])).time, 6)
        3.141593
    """

    frame: Floats = attrs.field(converter=_frames, eq=BY_VALUE, hash=False, metadata=FROZEN)


def read_states(
    value: Any, state_shape: tuple[int, int], *, name: str = "y0", allow_inf: bool = False
) -> tuple[Floats, tuple[int, ...], tuple[int, ...]]:
    """Return the states as an array (n, d−k, k), the batch's shape, and the shape that each came in."""
    array = real_array(value, name, allow_inf=allow_inf)
    if allow_inf and state_shape != (1, 1) and np.count_nonzero(np.isinf(array)):
        raise InputError(
            f"{name} must be finite, for inf does not say in which directions Y is infinite. "
            "Pass a Subspace instead: the span of [U; V], where Y = V U⁻¹ and U may be singular."
        )
    short_shape = tuple(length for length in state_shape if length > 1)
    for shape in (state_shape, short_shape):
        batch_axes = array.ndim - len(shape)
        if batch_axes >= 0 and array.shape[batch_axes:] == shape:
            return array.reshape(-1, *state_shape), array.shape[:batch_axes], shape
    also = f" or {short_shape}" if short_shape != state_shape else ""
    raise InputError(
        f"{name} must have shape {state_shape}{also}, after any batch axes, got {array.shape}. "
        "Y has d−k rows and k columns: check k, and whether it is transposed."
    )


def frames_of(states: Floats) -> Floats:
    """[I; Y] for each state."""
    k = states.shape[-1]
    return np.concatenate([np.broadcast_to(np.eye(k), (*states.shape[:-2], k, k)), states], axis=-2)


def states_of(frames: Floats) -> Floats:
    """V U⁻¹ for each frame [U; V]."""
    k = frames.shape[-1]
    return np.asarray(np.linalg.solve(frames[..., :k, :].mT, frames[..., k:, :].mT).mT, dtype=float)
