"""The choice between explicit pieces and implicit steps.

A panel that needs few pieces gets them. On a stiff one, implicit steps are taken while they are much longer than
pieces. Where they are not, as in a boundary layer or a fast oscillation, a run of pieces follows, and each run
that does not help is twice as long as the last.

A small system's step costs as much as 24 pieces, but a large one's only three or four, if its Jacobian may be frozen.
So a large system also takes such steps on panels of moderate stiffness. There a run goes on into the next panel, so
that an oscillation costs few attempts in vain.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.flow.varying.arcs import Arcs, Position
from rdeframe.flow.varying.collocation import ImplicitStep
from rdeframe.flow.varying.panels import STIFF_LOAD, Panels
from rdeframe.flow.varying.taylor import DEGREE, REACH, Pieces, piece_counts, pieces_between
from rdeframe.flow.varying.transport import through_pieces

# All of these are tuning.
_MOST_PIECES, _MOST_ENTRIES = 512, 2**20  # In one batch.
_MOST_SHARED = 16  # The batches that are kept for other frames.
_BREAK_EVEN = 24  # The number of pieces that an implicit step must replace, and that it counts as in the work.
_SMALL_ORDER, _LEAST_BREAK_EVEN = 6, 3  # Beyond this d, that number falls as 1/d for a step with a frozen Jacobian.
_FEWEST_STEPS = 3  # A panel gets pieces if they cost less than so many steps.
_FIRST_RUN, _LONGEST_RUN = 32, 2**14  # In pieces, for a small system.
_GRADING = 2.0**-8  # The ratio of the first pieces' lengths, after a start near infinity.
_IMPLICIT_SLACK = 4.0  # Implicit steps are few, so each may have this multiple of the tolerance.


class Stepper:
    """Moves one frame over panels.

    Args:
        first_share: The share of the first piece after which U has changed by its own size, if that is small.

    Attributes:
        work: The number of pieces so far, with implicit steps counted as several.
    """

    def __init__(self, frame: Floats, tolerance: float, first_share: float = 1.0) -> None:
        self.position, self.tolerance, self.work = Position.at_start(frame), tolerance, 0.0
        share = min(max(_SMALL_ORDER / len(frame), _LEAST_BREAK_EVEN / _BREAK_EVEN), 1.0)
        self._break_even, self._first_run = share * _BREAK_EVEN, round(share * _FIRST_RUN)
        self._stiff_load = max(share**2 * STIFF_LOAD, _FEWEST_STEPS * self._break_even * REACH)
        self._first_share, self._length = first_share, 0.0
        self._run, self._run_left = self._first_run, 2 * self._first_run  # Only pieces can leave infinity.

    def cross(self, panels: Panels, shared: dict[int, Pieces]) -> Iterator[Arcs]:
        """The arcs over these panels. `shared` keeps the first batches of pieces for other frames."""
        counts, first, batches = piece_counts(panels), 0, itertools.count()
        for stiff in [*np.flatnonzero(panels.load > self._stiff_load).tolist(), len(counts)]:
            for panel, lows, highs in even_pieces(panels, counts, first, stiff):
                is_common, batch = self._first_share == 1, next(batches)
                pieces = shared[batch] if is_common and batch in shared else self._pieces(panels, panel, lows, highs)
                if is_common and batch < _MOST_SHARED:
                    shared[batch] = pieces
                yield self._moved(through_pieces(self.position, panels, pieces))
            if stiff < len(counts):
                yield from self._cross_stiff(panels, stiff, counts[stiff])
            first = stiff + 1

    def _cross_stiff(self, panels: Panels, panel: int, count: float) -> Iterator[Arcs]:
        span, offset = panels.end[panel] - panels.start[panel], 0.0
        piece = span / count
        if panels.load[panel] > STIFF_LOAD:
            self._run_left = 0
        while offset < span:
            if self._run_left:
                size = min(self._run_left, batch_size(panels))
                edges = np.unique(np.minimum(offset + piece * np.arange(size + 1), span))
                if len(edges) < 2:  # The pieces are below the resolution of the offsets.
                    return
                pieces = self._pieces(panels, np.full(len(edges) - 1, panel), edges[:-1], edges[1:])
                offset, self._run_left = edges[-1], self._run_left - (len(edges) - 1)
                yield self._moved(through_pieces(self.position, panels, pieces))
            elif arcs := self._implicit(panels, panel, offset, piece):
                offset = span if arcs.length[0] >= span - offset else offset + arcs.length[0]
                yield self._moved(arcs)
            else:
                self._run_left, self._run = self._run, min(2 * self._run, _LONGEST_RUN)

    def _implicit(self, panels: Panels, panel: int, offset: float, piece: float) -> Arcs | None:
        """One implicit step, or None if none is worth its cost."""
        step, left = (
            ImplicitStep(self.position, panels, panel, offset),
            panels.end[panel] - panels.start[panel] - offset,
        )
        shortest = self._break_even * piece
        length = max(self._length, 2 * shortest)
        while min(length, left) >= shortest:
            tried = left if length >= 0.9 * left else min(length, left / 2)
            tried = tried if tried == left else (offset + tried) - offset
            if not tried > 0:
                break
            is_thorough = tried >= _BREAK_EVEN * piece and panels.load[panel] > STIFF_LOAD
            arcs, factor = step.attempt(tried, _IMPLICIT_SLACK * self.tolerance, is_thorough)
            self.work += _BREAK_EVEN if is_thorough else self._break_even
            if arcs:
                self._length, self._run = max(tried * factor, length if tried < length else 0.0), self._first_run
                return arcs
            length = tried * factor
        self._length = length if left < shortest else 0.0
        return None

    def _pieces(self, panels: Panels, panel: Indices, lows: Floats, highs: Floats) -> Pieces:
        if self._first_share < 1:
            cuts = highs[0] * _GRADING ** np.arange(np.ceil(np.log(self._first_share) / np.log(_GRADING)), 0, -1)
            panel = np.append(np.full(len(cuts), panel[0]), panel)
            lows, highs, self._first_share = np.concatenate([[0.0], cuts, lows[1:]]), np.append(cuts, highs), 1.0
        return pieces_between(panels, panel, lows, highs, self.tolerance)

    def _moved(self, arcs: Arcs) -> Arcs:
        self.position, self.work = arcs.end, self.work + len(arcs.length)
        return arcs


def batch_size(panels: Panels) -> int:
    """The most pieces at once."""
    return max(min(_MOST_PIECES, _MOST_ENTRIES // ((DEGREE + 1) * panels.error[0].size)), 1)


def even_pieces(panels: Panels, counts: Floats, first: int, stop: int) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Batches of equal pieces of the panels from `first` up to `stop`: their panels, and their two offsets."""
    totals, size = np.cumsum(np.minimum(counts[first:stop], 2.0**52)), batch_size(panels)
    for begun in range(0, int(totals[-1]) if len(totals) else 0, size):
        numbers = np.arange(begun, min(begun + size, totals[-1]))
        local = totals.searchsorted(numbers, side="right")
        panel = first + local
        places, spans = numbers - np.append(0.0, totals)[local], (panels.end - panels.start)[panel]
        yield panel, spans * (places / counts[panel]), spans * ((places + 1) / counts[panel])
