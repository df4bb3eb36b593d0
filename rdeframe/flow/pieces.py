"""The flow of a time-varying system, as a chain of Chebyshev series."""

import math
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from rdeframe.checks import EPS, Floats
from rdeframe.flow.frames import orthonormal
from rdeframe.flow.units import balancing, centred
from rdeframe.systems import TimeVaryingSystem

DEGREE = 20
_REACH = 2.0  # The longest piece, in units of 1/‖A‖.
_MIN_PIECES = 16  # Over a finite span, so that a brief change in the coefficients is sampled.
_MAX_PIECES = 50_000

# The ends are sampled just inside, because the coefficients may jump there.
_NODES = chebyshev.chebpts2(DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
_INTEGRAL = chebyshev.chebvander(_NODES, DEGREE + 1) @ chebyshev.chebint(_TO_SERIES, lbnd=-1)


@attrs.frozen(eq=False)
class Piece:
    """The fundamental matrix from `start` to any time up to `end`, up to a scalar factor.

    Attributes:
        axes: The units of the d coordinates, in which the matrix is balanced on this piece.
        series: Its Chebyshev coefficients in those units, for x from −1 to 1.
        error: An estimate of its relative error.
    """

    start: float
    end: float
    axes: Floats
    series: Floats
    error: float

    def basis(self, frame: Floats) -> Floats:
        """An orthonormal basis of the frame's span, in this piece's units."""
        return orthonormal(frame, self.axes)

    def frames_at(self, basis: Floats, times: Floats) -> Floats:
        """Where such a basis has moved to by these times, in the user's units."""
        x = 2 * (times - self.start) / (self.end - self.start) - 1
        return np.tensordot(chebyshev.chebvander(x, DEGREE), self.series @ basis, axes=1) * self.axes[:, None]


def cover(system: TimeVaryingSystem, horizon: float, tolerance: float, *, stretch: float = 1.0) -> Iterator[Piece]:
    """Pieces that cover [0, horizon], each short enough for its series to meet `tolerance`.

    A `stretch` below one shortens them all, for a second opinion.
    """
    stops = [*(t for t in system.breakpoints if 0 < t < horizon), horizon]
    longest = stretch * horizon / _MIN_PIECES
    now, length = 0.0, min(longest, stretch)
    for stop in stops:
        while now < stop:
            length = min(length, longest)
            end = stop if now + 1.05 * length >= stop else now + length
            if not end < 1e300:
                return
            shortest = 8 * math.ulp(now)
            piece, fit = _attempt(system, now, end, tolerance, stretch * _REACH, forced=end - now <= max(shortest, 1e-300))
            length = max((end - now) * fit, shortest) if piece is None or end < stop else length
            if piece:
                yield piece
                now = end


def _attempt(
    system: TimeVaryingSystem, start: float, end: float, tolerance: float, reach: float, *, forced: bool
) -> tuple[Piece | None, float]:
    """The piece if it is good enough, and the factor by which to change the length."""
    half = (end - start) / 2
    times = np.clip(start + half * (_NODES + 1), np.nextafter(start, end), np.nextafter(end, start))
    matrices = np.array([centred(matrix) for matrix in system.matrices(times)]) * half
    # Entries that are negligible over this piece should not set the units.
    axes = balancing(np.abs(matrices).max(axis=0) + 0.1 * np.eye(matrices.shape[1]))
    matrices *= axes / axes[:, None]
    size = 2 * float(np.linalg.norm(matrices, ord=2, axis=(1, 2)).max())
    if size > reach and not forced:
        return None, min(max(0.9 * reach / size, 1e-3), 0.9)
    identity = np.eye(matrices.shape[1])
    values = np.broadcast_to(identity, matrices.shape)
    for _ in range(60):  # Picard's iteration gains a factor of size/n in its nth round.
        slopes, previous = matrices @ values, values
        values = identity + np.tensordot(_INTEGRAL, slopes, axes=1)
        if np.abs(values - previous).max() <= EPS:
            break
    tail = float(np.abs(np.tensordot(_TO_SERIES[-4:], slopes, axes=1)).max())
    # The sample times are rounded, which looks like noise in the coefficients.
    jitter = float(np.abs(np.diff(matrices, axis=0)).max()) * math.ulp(end) / half
    if tail > tolerance + 4 * jitter and not forced:
        return None, 0.4
    piece = Piece(start, end, axes, np.tensordot(_TO_SERIES, values, axes=1), 2 * tail + 16 * EPS)
    return piece, min(0.9 * reach / max(size, 1e-3), 4.0 if tail < tolerance / 8 else 1.3)


def frames_along(system: TimeVaryingSystem, frame: Floats, times: Floats) -> Floats:
    """Frames at rising times, whatever poles lie between; nan where the work ran out."""
    found = np.full((len(times), *frame.shape), np.nan)
    found[times == 0] = frame
    for piece, _ in zip(cover(system, float(times[-1]), 1e-14), range(_MAX_PIECES), strict=False):
        inside = (times > piece.start) & (times <= piece.end)
        frames = piece.frames_at(piece.basis(frame), np.append(times[inside], piece.end))
        found[inside], frame = frames[:-1], frames[-1]
    return found
