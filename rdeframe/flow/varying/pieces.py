"""The flow of a time-varying system, as a chain of Chebyshev series."""

import math
from collections.abc import Iterator
from functools import reduce

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from rdeframe.checks import EPS, Floats
from rdeframe.flow.frames import orthonormal
from rdeframe.flow.lanes import stack_inverse
from rdeframe.flow.stiff.enclosure import Enclosure
from rdeframe.flow.units import balancing, centred
from rdeframe.systems import TimeVaryingSystem

DEGREE = 20
_REACH = 2.0  # The longest piece, in units of 1/‖A‖.
_MIN_PIECES = 16  # Over a finite span, so that a brief change in the coefficients is sampled.
_MAX_PIECES = 200_000
_FIT_COST = 5
_MOST_AT_ONCE, _ENTRIES_AT_ONCE = 128, 2**17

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
        error: An estimate of its error, entry by entry.
    """

    start: float
    end: float
    axes: Floats
    series: Floats
    error: Floats


def cover(
    system: TimeVaryingSystem, horizon: float, tolerance: float, max_pieces: int, *, stretch: float = 1.0
) -> Iterator[Piece]:
    """Pieces that cover [0, horizon], each short enough for its series to meet `tolerance`.

    They end early once the work of `max_pieces` is spent, where a fit of the coefficients counts as five.
    A `stretch` below one shortens them all, for a second opinion.
    """
    stops = [*(t for t in system.breakpoints if 0 < t < horizon), horizon]
    longest = stretch * horizon / _MIN_PIECES
    now, length, work = 0.0, min(longest, stretch), max_pieces / stretch
    for stop in stops:
        while now < stop:
            length = min(length, longest)
            end = stop if now + 1.05 * length >= stop else now + length
            if work <= 0 or not end < 1e300:
                return
            shortest = 8 * math.ulp(now)
            found, fit = _attempt(
                system, now, end, tolerance, stretch * _REACH, forced=end - now <= max(shortest, 1e-300)
            )
            work -= _FIT_COST + len(found)
            if not found or end < stop:
                length = max((end - now) * fit, shortest)
            if found:
                yield from found
                now = end


def _attempt(
    system: TimeVaryingSystem, start: float, end: float, tolerance: float, reach: float, *, forced: bool
) -> tuple[list[Piece], float]:
    """Pieces for this stretch, or none if they are not good enough; and the factor for the next length.

    One fit of the coefficients serves many pieces, so a stiff system is not sampled more than a mild one.
    """
    half = (end - start) / 2
    times = np.clip(start + half * (_NODES + 1), np.nextafter(start, end), np.nextafter(end, start))
    matrices = centred(system.matrices(times)) * half
    order = matrices.shape[1]
    # Entries that are negligible over this stretch should not set the units.
    axes = balancing(np.abs(matrices).max(axis=0) + 0.1 * np.eye(order))
    matrices *= axes / axes[:, None]
    load = 2 * float(np.linalg.norm(matrices, ord=2, axis=(1, 2)).max()) / reach
    most = max(min(_MOST_AT_ONCE, _ENTRIES_AT_ONCE // matrices.size), 1)
    if not (load <= most or forced):
        return [], min(max(0.9 * most / load, 1e-3), 0.9)
    count = 1 if forced else max(math.ceil(load), 1)
    # The sample times are rounded, which looks like noise in the coefficients.
    allowed = tolerance + 4 * float(np.abs(np.diff(matrices, axis=0)).max()) * math.ulp(end) / half / count
    fit = np.tensordot(_TO_SERIES, matrices, axes=1) / count
    misfit = np.abs(fit[-4:]).max(axis=0)
    if misfit.max() > allowed and not forced:
        return [], 0.4
    edges = np.linspace(start, end, count + 1)
    nodes = (edges[:-1, None] - start + np.diff(edges)[:, None] * (_NODES + 1) / 2) / half - 1
    shares = np.diff(edges) * (count / (end - start))
    local = np.tensordot(chebyshev.chebvander(nodes, DEGREE), fit, axes=1) if count > 1 else matrices[None]
    series, tails = _fundamental(local * shares[:, None, None, None])
    if not (tails.max() <= allowed or forced):
        return [], 0.4
    errors = 2 * np.maximum(tails, misfit) + 8 * EPS * np.abs(series).sum(axis=1)
    found = [Piece(edges[i], edges[i + 1], axes, series[i], errors[i]) for i in range(count)]
    return found, min(0.9 * most / max(load, 1e-3), 3.0 if max(tails.max(), misfit.max()) < tolerance / 8 else 1.3)


def _fundamental(matrices: Floats) -> tuple[Floats, Floats]:
    """For matrices at [piece, node]: each piece's series, and the size of its derivative's last terms."""
    count, nodes, order, _ = matrices.shape
    identity = np.eye(order)
    values = np.broadcast_to(identity, matrices.shape)
    for _ in range(60):  # Picard's iteration gains a factor of ‖A‖h/n in its nth round.
        slopes, previous = (matrices @ values).reshape(count, nodes, -1), values
        values = identity + (_INTEGRAL @ slopes).reshape(matrices.shape)
        if np.abs(values - previous).max() <= 2 * EPS:
            break
    series = (_TO_SERIES @ values.reshape(count, nodes, -1)).reshape(matrices.shape)
    return series, np.abs(_TO_SERIES[-4:] @ slopes).max(axis=1).reshape(count, order, order)


def frames_along(system: TimeVaryingSystem, frame: Floats, times: Floats) -> Floats:
    """Frames at rising times, whatever poles lie between; nan where the work ran out."""
    found = np.full((len(times), *frame.shape), np.nan)
    found[times == 0] = frame
    for piece in cover(system, float(times[-1]), 1e-14, _MAX_PIECES):
        inside = slice(*times.searchsorted([piece.start, piece.end], side="right"))
        moving = piece.series @ orthonormal(frame, piece.axes) * piece.axes[:, None]
        if inside.stop > inside.start:
            x = 2 * (times[inside] - piece.start) / (piece.end - piece.start) - 1
            found[inside] = np.tensordot(chebyshev.chebvander(x, DEGREE), moving, axes=1)
        frame = moving.sum(axis=0)
    return found


class CarriedFrame:
    """A frame on its way along a chain of pieces, with a first-order bound on its error.

    Attributes:
        frame: Where it is now, in the units of the last piece.
    """

    def __init__(self, frame: Floats) -> None:
        self.frame, self._axes = frame, np.ones(len(frame))
        self._errors = [Enclosure.around(4 * EPS * np.abs(frame)[None])]

    def cross(self, piece: Piece) -> tuple[Floats, float]:
        """Move to the piece's end. Return the Chebyshev coefficients of U on it, and a bound on their error.

        Each row of U is scaled by the size of its own terms, so that a large Y does not look like a pole.
        """
        k, units = self.frame.shape[1], piece.axes / self._axes
        basis = orthonormal(self.frame, units)
        # An error within the span moves no pole, and would only swamp the others.
        across = (np.eye(len(basis)) - basis @ basis.T) / units
        rescale = stack_inverse(basis.T @ (self.frame / units[:, None]))
        errors = reduce(Enclosure.plus, (part.mapped(across, rescale) for part in self._errors))
        sizes = (np.abs(piece.series[:, :k]).sum(axis=0) @ np.abs(basis)).max(axis=1, keepdims=True) + 1e-300
        rows = piece.series[:, :k] / sizes
        carried = errors.size[0] * np.sqrt(np.abs(((rows @ errors.p) * rows).sum(axis=(1, 2)))).sum()
        fresh = piece.error @ np.abs(basis)
        error = carried + np.linalg.norm(fresh[:k] / sizes)
        whole = piece.series.sum(axis=0)
        self.frame, self._axes = whole @ basis, piece.axes
        self._errors = [errors.mapped(whole, np.eye(k)), Enclosure.around(fresh[None])]
        return rows @ basis, float(error)
