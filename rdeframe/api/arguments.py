"""The arguments that several functions share."""

import math
import numbers
import secrets
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Floats, brief, real_number
from rdeframe.errors import InputError
from rdeframe.systems import Subspace, SwitchedSystem
from rdeframe.systems.levels import as_state
from rdeframe.systems.states import frames_of, read_states

Start: TypeAlias = ArrayLike | Subspace
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None


class Starts(NamedTuple):
    """The user's `y0`, checked.

    Attributes:
        states: Shape (n, d−k, k). The rows in `infinite` hold zeros.
        infinite: The rows that were given as frames.
        frames: Those frames.
        batch: The shape of the batch.
        shape: The shape in which one state was given.
    """

    states: Floats
    infinite: list[int]
    frames: Floats | None
    batch: tuple[int, ...]
    shape: tuple[int, ...]

    @classmethod
    def read(cls, y0: Start, state_shape: tuple[int, int]) -> "Starts":
        frame_shape = (sum(state_shape), state_shape[1])
        if isinstance(y0, Subspace):
            if y0.frame.shape[-2:] != frame_shape:
                raise InputError(
                    f"y0's frame must have shape {frame_shape}, after any batch axes, got {y0.frame.shape}. "
                    "Stack U above V."
                )
            frames = y0.frame.reshape(-1, *frame_shape)
            shape: tuple[int, ...] = () if state_shape == (1, 1) else state_shape
            return cls(
                np.zeros((len(frames), *state_shape)), list(range(len(frames))), frames, y0.frame.shape[:-2], shape
            )
        states, batch, shape = read_states(y0, state_shape, allow_inf=True)
        if state_shape != (1, 1) or np.isfinite(states).all():
            return cls(states, [], None, batch, shape)
        infinite = np.flatnonzero(np.isinf(states)).tolist()
        frames = np.tile([[0.0], [1.0]], (len(infinite), 1, 1))
        return cls(np.where(np.isinf(states), 0.0, states), infinite, frames, batch, shape)

    @classmethod
    def of(cls, system: Any, y0: Start | None) -> "Starts":
        """`y0`, or the system's own start if that is None."""
        return cls.read(as_state(system, own_start(system) if y0 is None else y0), system.state_shape)

    @property
    def finite(self) -> Floats:
        """The starts that were not given as frames."""
        return np.delete(self.states, self.infinite, axis=0) if self.infinite else self.states

    def all_frames(self) -> Floats:
        """Every start as a frame."""
        frames = frames_of(self.states)
        if self.infinite:
            frames[self.infinite] = self.frames
        frames.setflags(write=False)
        return frames


def own_start(system: Any) -> Start:
    """The system's `start`, or the one that all its modes share."""
    starts: list[Any] = [getattr(system, "start", None)]
    if starts[0] is None and isinstance(system, SwitchedSystem):
        starts = [getattr(mode, "start", None) for mode in system.modes]
    first, *others = (start.frame if isinstance(start, Subspace) else start for start in starts)
    if starts[0] is None or not all(np.array_equal(first, other) for other in others):
        raise InputError(f"y0 is missing, and this {type(system).__name__} has no start of its own. Pass Y at t = 0.")
    return starts[0]


def read_horizon(horizon: Any) -> float:
    """inf for None."""
    return math.inf if horizon is None else real_number(horizon, "horizon", least=0, allow_inf=True)


def read_tolerance(tolerance: float | None, name: str) -> float | None:
    """None leaves it to the solver."""
    return None if tolerance is None else real_number(tolerance, name, above=0)


def read_seed(rng: Seed, name: str = "rng") -> int:
    """One whole number that repeats the run, from anything that SPEC 7 allows as `rng`."""
    if rng is None:
        return secrets.randbits(53)  # Survives JSON readers that know only doubles.
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**53))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a whole number from 0, or a NumPy Generator, got {brief(rng)}. Try 0."
        ) from None
