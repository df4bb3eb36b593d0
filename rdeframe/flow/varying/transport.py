"""A frame carried through a chain of linear maps, with a first-order bound on its error.

With Sₙ the maps, Bₙ Rₙ = Sₙ Bₙ₋₁ is a QR factorisation. An error E of the frame, less its part within the span,
which changes no Y, follows

    Eₙ = (I − BₙBₙᵀ) Sₙ Eₙ₋₁ Rₙ⁻¹ + Fₙ,

where Fₙ is what step n adds.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dgeqrfp

from rdeframe.checks import Floats, Indices
from rdeframe.flow.lanes import stack_inverse
from rdeframe.flow.stiff.enclosure import Enclosure
from rdeframe.flow.varying.arcs import Arcs, Position, in_chart, log_det_errors
from rdeframe.flow.varying.errors import (
    MOST_NONLINEARITY,
    ROUNDING,
    SAFETY,
    accumulated,
    enclosing,
    loop_gains,
    row_units,
    rows_of,
    scanned,
)
from rdeframe.flow.varying.grids import combined, from_powers
from rdeframe.flow.varying.panels import Panels
from rdeframe.flow.varying.taylor import DEGREE, Pieces


class Chain(NamedTuple):
    """The orthonormal frames Bₙ, their errors, log det Rₙ and its error, and the `nonlinearity` at each."""

    frames: Floats
    errors: Enclosure
    last_row_sizes: Floats
    log_growth: Floats
    log_errors: Floats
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
    persistence = np.abs(maps.diagonal(axis1=1, axis2=2)) / growth.max(axis=1, keepdims=True)
    sizes = (np.abs(maps) @ np.abs(before) @ np.abs(inverses)).max(axis=2)
    sizes[0] = np.maximum(sizes[0], np.minimum(start.row_sizes * persistence[0], 1.0))
    units = row_units(sizes, persistence, first, fresh)
    added, first = enclosing(fresh / units), first.mapped(np.eye(order) / units[0], np.eye(k))
    scaled = scanned(first, lefts[1:] / units[1:] * units[:-1].mT, inverses[1:], added)
    errors = scaled.mapped(units * np.eye(order), np.eye(k))
    # The part of an error within the span is R⁻¹BᵀSE, which changes log det R by its trace.
    couplings = inverses @ within
    gains = np.append(loop_gains(start.error, couplings[0]), loop_gains(rows_of(errors, slice(-1)), couplings[1:]))
    shares = accumulated(start.nonlinearity, gains, 1 - added.size / scaled.size)
    return Chain(after, errors, units[-1, :, 0], np.log(growth).sum(axis=1), k * gains, shares)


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
    log_errors = start.log_error + np.cumsum(chain.log_errors + ROUNDING * (k + np.abs(log_scales)))
    frame_errors = errors.entrywise()

    def states(rows: Indices, s: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        moves, move_errors, _ = pieces.at(rows, s)
        reached = moves @ frames[rows]
        y, left, right, log_det = in_chart(reached, axes[rows])
        carried = rows_of(errors, rows).mapped(left @ moves, right).entrywise()
        fresh = move_errors @ np.abs(frames[rows]) + ROUNDING * np.abs(reached)
        error = carried + np.abs(left) @ fresh @ np.abs(right)
        u_error = np.abs(moves[:, :k]) @ frame_errors[rows] + fresh[:, :k]
        log_det += log_scales[rows] + k * pieces.log_scale(rows, s)
        log_error = log_errors[rows] + log_det_errors(right, axes[rows], u_error, log_det)
        return y, SAFETY * error, log_det, SAFETY * log_error

    powers = (pieces.series[:, :, :k].reshape(count, -1, order) @ frames).reshape(count, -1, k, k)
    u_error = SAFETY * (bounds[:, :k] @ frame_errors + map_errors[:, :k] @ np.abs(frames))
    trusted = int(np.append(chain.nonlinearity[1:] <= MOST_NONLINEARITY, False).argmin())
    last_error = rows_of(chain.errors, slice(-1, None))
    end = Position(
        chain.frames[-1],
        axes[-1],
        last_error,
        chain.last_row_sizes,
        log_scales[-1],
        start.sign,
        chain.nonlinearity[-1],
        log_errors[-1],
    )
    origins, u = panels.start[pieces.panel], combined(from_powers(DEGREE), powers)
    return Arcs(origins, pieces.offset, pieces.length, u, u_error, start.sign, trusted, states, end, powers[0])
