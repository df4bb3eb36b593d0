"""The explicit pieces one at a time, for solvers that look for the zeros of det U in their own way."""

from collections.abc import Iterator

import attrs
import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.flow.varying.arcs import Position
from rdeframe.flow.varying.errors import rows_of
from rdeframe.flow.varying.grids import combined, from_powers
from rdeframe.flow.varying.panels import SAMPLES_PER_PIECE, Partition
from rdeframe.flow.varying.stepping import even_pieces
from rdeframe.flow.varying.taylor import DEGREE, REACH, end_times, piece_counts, pieces_between
from rdeframe.flow.varying.transport import transported
from rdeframe.systems import TimeVaryingSystem

_ROUNDING = 8 * EPS  # Error model: of the Chebyshev series and of what a solver does with it.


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

    They end early once the work of `max_pieces` is spent, where four samples of the coefficients count as one, or
    at a singularity. A `stretch` below one shortens them all, for a second opinion.
    """
    partition, work, now = Partition(system, horizon, tolerance, may_stop=True, stretch=stretch), 0, 0.0
    for panels in partition:
        regular = int(np.append(panels.is_singular(), True).argmax())
        for batch in even_pieces(panels, piece_counts(panels, stretch * REACH), 0, regular):
            pieces = pieces_between(panels, *batch, tolerance)
            ends = end_times(panels, panels.start[pieces.panel], pieces.offset, pieces.length).tolist()
            all_series = combined(from_powers(DEGREE), pieces.series)
            errors = pieces.at(slice(None), np.ones(len(ends)))[1] + _ROUNDING * np.abs(all_series).sum(axis=1)
            for end, axes, series, error in zip(ends, panels.axes[pieces.panel], all_series, errors, strict=True):
                yield Piece(now, end, axes, series, error)
                now, work = end, work + 1
            if work + partition.fitter.calls / SAMPLES_PER_PIECE > max_pieces / stretch:
                return
        if regular < len(panels.start):
            return


class CarriedFrame:
    """A frame on its way along a chain of pieces, with a first-order bound on its error.

    Attributes:
        frame: Where it is now, in the units of the last piece.
    """

    def __init__(self, frame: Floats) -> None:
        self.frame, self._position = frame, Position.at_start(frame)

    def cross(self, piece: Piece) -> tuple[Floats, float]:
        """Move to the piece's end. Return the Chebyshev coefficients of U on it, and a bound on their error.

        Each row of U is scaled by the size of its own terms, so that a large Y does not look like a pole.
        """
        k, whole = self.frame.shape[1], piece.series.sum(axis=0)
        maps = np.array([np.diag(self._position.axes / piece.axes), whole])
        chain = transported(self._position, maps, np.array([np.zeros_like(whole), piece.error]))
        basis, terms = chain.frames[0], np.abs(piece.series[:, :k]).sum(axis=0)
        sizes = (terms @ np.abs(basis)).max(axis=1, keepdims=True) + 1e-300
        rows = piece.series[:, :k] / sizes
        carried = rows_of(chain.errors, slice(1)).mapped(rows, np.eye(k)).size.sum()
        error = float(carried + np.linalg.norm(piece.error[:k] @ np.abs(basis) / sizes))
        self.frame = whole @ basis
        self._position = Position(
            chain.frames[1], piece.axes, rows_of(chain.errors, slice(1, None)), chain.last_row_sizes
        )
        return rows @ basis, error
