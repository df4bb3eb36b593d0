"""What explicit and implicit steps both start from, and what they both give."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.flow.lanes import stack_inverse
from rdeframe.flow.stiff.enclosure import Enclosure
from rdeframe.flow.varying.errors import ROUNDING, enclosing


class Position(NamedTuple):
    """Where an orbit is. Its true frame is diag(axes)·frame·T, for some k×k matrix T.

    Attributes:
        error: Of `frame`, as a stack of one.
        row_sizes: Those of the terms that made each row.
        log_scale: log|det T|.
        log_error: A bound on the error of that.
        sign: That of det T.
        nonlinearity: The share of the error that terms of second order have added.
    """

    frame: Floats
    axes: Floats
    error: Enclosure
    row_sizes: Floats
    log_scale: float = 0.0
    sign: float = 1.0
    nonlinearity: float = 0.0
    log_error: float = 0.0

    @classmethod
    def at_start(cls, frame: Floats) -> "Position":
        return cls(frame, np.ones(len(frame)), enclosing(np.zeros((1, *frame.shape))), np.abs(frame).max(axis=1))


class Arcs(NamedTuple):
    """Consecutive stretches of an orbit, on each of which its frame is a polynomial in s from 0 to 1.

    Attributes:
        origin: With `offset` and `length`, it gives the time: origin + (offset + length·s).
        u: The Chebyshev coefficients of U in x = 2s − 1, up to constant factors of one sign.
        u_error: A bound on its error, entry by entry.
        trusted: The number of arcs before the errors grow too large for a first-order bound.
        states: For some arcs and an s in each, gives Y and log|det U|, with bounds on each entry's error.
        end: The position after them all.
        first_powers: The coefficients of U in powers of s on the first arc, if they are known.
    """

    origin: Floats
    offset: Floats
    length: Floats
    u: Floats
    u_error: Floats
    sign: float
    trusted: int
    states: Callable[[Indices, Floats], tuple[Floats, Floats, Floats, Floats]]
    end: Position
    first_powers: Floats | None = None


def in_chart(frames: Floats, axes: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """For frames in the units `axes`: Y in the user's units; L and R such that δY = L·δframe·R; and log|det U|.

    From Y = VU⁻¹ follows δY = [−Y I]·[δU; δV]·U⁻¹.
    """
    count, order, k = frames.shape
    right = stack_inverse(frames[:, :k]) / axes[:, None, :k]
    y = axes[:, k:, None] * frames[:, k:] @ right
    left = np.concatenate([-y, np.broadcast_to(np.eye(order - k), (count, order - k, order - k))], axis=2)
    return y, left * axes[:, None], right, np.linalg.slogdet(frames[:, :k])[1] + np.log(axes[:, :k]).sum(axis=1)


def log_det_errors(right: Floats, axes: Floats, u_errors: Floats, log_det: Floats) -> Floats:
    """tr(|U⁻¹|·|δU|) and rounding, from the R that `in_chart` gives."""
    return (np.abs(right * axes[:, None, : right.shape[1]]) * u_errors.mT).sum(axis=(1, 2)) + ROUNDING * np.abs(log_det)
