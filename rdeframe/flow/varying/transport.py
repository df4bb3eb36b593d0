"""A frame carried through a chain of linear maps, with a first-order bound on its error.

With Sₙ the maps, Bₙ Rₙ = Sₙ Bₙ₋₁ is a QR factorisation. An error E of the frame, less its part within the span,
which changes no Y, follows

    Eₙ = (I − BₙBₙᵀ) Sₙ Eₙ₋₁ Rₙ⁻¹ + Fₙ,

where Fₙ is what step n adds. The errors are held in `Enclosure`s, which such a map takes onto each other. Steps of
this form compose associatively, so all the Eₙ come from a prefix scan (Hillis and Steele, "Data parallel
algorithms", 1986).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dgeqrfp

from rdeframe.checks import EPS, Floats, Indices
from rdeframe.flow.lanes import stack_inverse
from rdeframe.flow.stiff.enclosure import Enclosure
from rdeframe.flow.varying.grids import combined, from_powers
from rdeframe.flow.varying.panels import Panels
from rdeframe.flow.varying.taylor import DEGREE, Pieces

# The error model.
ROUNDING = 2 * EPS  # Of a product or a triangular solve, relative to the sizes of its terms.
MOST_NONLINEARITY = 0.1  # The share of the error that its own square may add, while a first-order bound is trusted.
SAFETY = 1.5  # Covers that share, and the higher orders.
_SMALLEST_UNIT = 1e-100  # Guard: squares of the ratios of units stay within the range of doubles.


class Position(NamedTuple):
    """Where an orbit is. Its true frame is diag(axes)·frame·T, for some k×k matrix T.

    Attributes:
        error: Of `frame`, as a stack of one.
        log_scale: log|det T|.
        sign: That of det T.
        nonlinearity: The share of the error that terms of second order have added.
    """

    frame: Floats
    axes: Floats
    error: Enclosure
    log_scale: float = 0.0
    sign: float = 1.0
    nonlinearity: float = 0.0

    @classmethod
    def at_start(cls, frame: Floats) -> "Position":
        return cls(frame, np.ones(len(frame)), enclosing(EPS * np.abs(frame)[None]))


class Arcs(NamedTuple):
    """Consecutive stretches of an orbit, on each of which its frame is a polynomial in s from 0 to 1.

    Attributes:
        origin: With `offset` and `length`, it gives the time: origin + (offset + length·s).
        u: The Chebyshev coefficients of U in x = 2s − 1, up to constant factors of one sign.
        u_error: A bound on its error, entry by entry.
        trusted: The number of arcs before the errors grow too large for a first-order bound.
        states: For some arcs and an s in each, gives Y, a bound on its entries' errors, and log|det U|.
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
    states: Callable[[Indices, Floats], tuple[Floats, Floats, Floats]]
    end: Position
    first_powers: Floats | None = None


class Chain(NamedTuple):
    """The orthonormal frames Bₙ, their errors, log det Rₙ, and the `nonlinearity` of `Position` at each."""

    frames: Floats
    errors: Enclosure
    log_growth: Floats
    nonlinearity: Floats


def transported(start: Position, maps: Floats, map_errors: Floats) -> Chain:
    """The frame after each of the maps, whose own errors are bounded entry by entry."""
    count, (order, k) = len(maps), start.frame.shape
    frames, triangles = np.empty((count + 1, order, k)), np.empty((count, k, k))
    frames[0] = frame = start.frame
    for n, step in enumerate(maps):  # Dividing by R keeps small rows accurate, which Householder's Q would not.
        moved = step @ frame
        triangles[n] = triangle = dgeqrfp(moved)[0][:k]
        frames[n + 1] = frame = dtrsm(1.0, triangle, moved, side=1)
    before, after, triangles = frames[:-1], frames[1:], np.triu(triangles)
    inverses, within = stack_inverse(triangles), after.mT @ maps
    fresh = map_errors @ np.abs(before) + ROUNDING * np.abs(after) @ np.abs(triangles)
    fresh = fresh @ np.abs(inverses)
    lefts, growth = maps - after @ within, triangles.diagonal(axis1=1, axis2=2)
    first = start.error.mapped(lefts[0], inverses[0])
    units = _row_units(first, fresh, np.abs(maps.diagonal(axis1=1, axis2=2)) / growth.max(axis=1, keepdims=True))
    added, first = enclosing(fresh / units), first.mapped(np.eye(order) / units[0], np.eye(k))
    scaled = _scanned(first, lefts[1:] / units[1:] * units[:-1].mT, inverses[1:], added)
    errors = scaled.mapped(units * np.eye(order), np.eye(k))
    gains = np.append(0.0, loop_gains(rows_of(errors, slice(-1)), inverses[1:] @ within[1:]))
    shares = accumulated(start.nonlinearity, gains, 1 - added.size / scaled.size)
    return Chain(after, errors, np.log(growth).sum(axis=1), shares)


def through_pieces(start: Position, panels: Panels, pieces: Pieces) -> Arcs:
    """The orbit over explicit pieces."""
    count, (order, k), axes = len(pieces.length), start.frame.shape, panels.axes[pieces.panel]
    everywhere, ones = slice(None), np.ones(count)
    maps, map_errors, bounds = pieces.at(everywhere, ones)
    units = (np.vstack([start.axes, axes]) / np.vstack([axes, axes[-1]]))[:, :, None]
    chain = transported(
        start,
        units * np.concatenate([np.eye(order)[None], maps]),
        units * np.concatenate([np.zeros((1, order, order)), map_errors]),
    )
    frames, errors = chain.frames[:-1], rows_of(chain.errors, slice(-1))
    log_scales = start.log_scale + np.cumsum(chain.log_growth + k * np.append(0.0, pieces.log_scale(everywhere, ones)))

    def states(rows: Indices, s: Floats) -> tuple[Floats, Floats, Floats]:
        moves, move_errors, _ = pieces.at(rows, s)
        reached = moves @ frames[rows]
        y, left, right, log_det = in_chart(reached, axes[rows])
        carried = rows_of(errors, rows).mapped(left @ moves, right).entrywise()
        fresh = move_errors @ np.abs(frames[rows]) + ROUNDING * np.abs(reached)
        error = carried + np.abs(left) @ fresh @ np.abs(right)
        return y, SAFETY * error.max(axis=(1, 2)), log_det + log_scales[rows] + k * pieces.log_scale(rows, s)

    powers = (pieces.series[:, :, :k].reshape(count, -1, order) @ frames).reshape(count, -1, k, k)
    u_error = SAFETY * (bounds[:, :k] @ errors.entrywise() + map_errors[:, :k] @ np.abs(frames))
    trusted = int(np.append(chain.nonlinearity[1:] <= MOST_NONLINEARITY, False).argmin())
    last_error = rows_of(chain.errors, slice(-1, None))
    end = Position(chain.frames[-1], axes[-1], last_error, log_scales[-1], start.sign, chain.nonlinearity[-1])
    origins, u = panels.start[pieces.panel], combined(from_powers(DEGREE), powers)
    return Arcs(origins, pieces.offset, pieces.length, u, u_error, start.sign, trusted, states, end, powers[0])


def in_chart(frames: Floats, axes: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """For frames in the units `axes`: Y in the user's units; L and R such that δY = L·δframe·R; and log|det U|.

    From Y = VU⁻¹ follows δY = [−Y I]·[δU; δV]·U⁻¹.
    """
    count, order, k = frames.shape
    right = stack_inverse(frames[:, :k]) / axes[:, None, :k]
    y = axes[:, k:, None] * frames[:, k:] @ right
    left = np.concatenate([-y, np.broadcast_to(np.eye(order - k), (count, order - k, order - k))], axis=2)
    return y, left * axes[:, None], right, np.linalg.slogdet(frames[:, :k])[1] + np.log(axes[:, :k]).sum(axis=1)


def enclosing(bounds: Floats) -> Enclosure:
    """The errors that are at most `bounds` entry by entry: diag(r)·C·diag(c), with ‖C‖₂² ≤ ‖C‖₁‖C‖∞."""
    largest = bounds.max(axis=(1, 2), keepdims=True) + 1e-300
    rows = bounds.max(axis=2, keepdims=True) / largest + _SMALLEST_UNIT**1.5
    columns = (bounds / rows).max(axis=1, keepdims=True) / largest + _SMALLEST_UNIT
    scaled = bounds / largest / rows / columns
    p, q = (rows**2).sum(axis=1, keepdims=True), (columns**2).sum(axis=2, keepdims=True)
    size = (largest * np.sqrt(p * q))[:, 0, 0] * np.sqrt(
        scaled.sum(axis=1).max(axis=1) * scaled.sum(axis=2).max(axis=1)
    )
    return Enclosure(size + 1e-300, rows**2 / p * np.eye(rows.shape[1]), columns**2 / q * np.eye(columns.shape[2]))


def rows_of(errors: Enclosure, rows: Indices | slice) -> Enclosure:
    """Part of a stack."""
    return Enclosure(errors.size[rows], errors.p[rows], errors.q[rows])


def loop_gains(errors: Enclosure, couplings: Floats) -> Floats:
    """size·‖Q^½ G P^½‖, which bounds the spectral radius of G·error: the term E·G·E relative to E."""
    return errors.size * np.sqrt(np.abs(((couplings @ errors.p) * (errors.q @ couplings)).sum(axis=(1, 2))))


def accumulated(share: float, gains: Floats, kept: Floats) -> Floats:
    """xₙ = xₙ₋₁·keptₙ + gainₙ. The square of an old error counts for less as fresh errors come to outweigh it."""
    shares = []
    for gain, weight in zip(gains.tolist(), kept.tolist(), strict=True):
        shares.append(share := share * weight + gain)
    return np.array(shares)


def _row_units(first: Enclosure, fresh: Floats, persistence: Floats) -> Floats:
    """A unit for each row at each step, near the size of its error. Any choice is valid.

    Enclosures are summed in these units, so that a small row keeps a small error. A row's unit is the larger of its
    fresh error and its last unit times `persistence`.
    """
    sizes = fresh.max(axis=2)
    sizes[0] = np.maximum(sizes[0], first.entrywise()[0].max(axis=1))
    decay = np.cumsum(np.log(np.clip(persistence, _SMALLEST_UNIT, 1.0)), axis=0)
    logs = decay + np.maximum.accumulate(np.log(sizes + 1e-300) - decay, axis=0)
    return np.maximum(np.exp(logs - logs.max(axis=1, keepdims=True)), _SMALLEST_UNIT)[:, :, None]


def _scanned(first: Enclosure, lefts: Floats, rights: Floats, added: Enclosure) -> Enclosure:
    """E₀ = first + added₀, and Eₙ = leftₙ₋₁·Eₙ₋₁·rightₙ₋₁ + addedₙ for every n."""
    parts = zip(first.plus(rows_of(added, slice(1))), rows_of(added, slice(1, None)), strict=True)
    errors, stride = Enclosure(*map(np.concatenate, parts)), 1
    while len(lefts):  # Here the maps lead from n − stride to n, for n from stride on.
        scales = np.abs(lefts).max(axis=(1, 2), keepdims=True) + 1e-300
        lefts, rights = lefts / scales, rights * scales
        sums = rows_of(errors, slice(stride, None)).plus(rows_of(errors, slice(-stride)).mapped(lefts, rights))
        for whole, part in zip(errors, sums, strict=True):
            whole[stride:] = part
        lefts, rights = lefts[stride:] @ lefts[:-stride], rights[:-stride] @ rights[stride:]
        stride *= 2
    return errors
