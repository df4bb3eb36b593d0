"""The crossings of limits along the arcs of an orbit whose coefficients vary.

Y is rational on an arc, and a narrow spike of it could hide between samples. But (level − sum(W * Y))·det U and
(level·I − Y)·det U are polynomials in the frame, so they are as smooth as it is. They are interpolated on parts of
the arcs, and their zeros are then found and judged exactly as those of det U are.
"""

import math
from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.errors import InputError
from rdeframe.flow.outcome import OUT_OF_PRECISION
from rdeframe.flow.passage.gauges import carried_through, gauge_of
from rdeframe.flow.passage.outcome import NOTHING, PassageOutcome
from rdeframe.flow.varying.arcs import Arcs
from rdeframe.flow.varying.grids import basis, combined, nodes, to_series
from rdeframe.flow.varying.poles import PoleList
from rdeframe.flow.varying.zeros import is_regular
from rdeframe.results import Reason
from rdeframe.systems import Limit
from rdeframe.systems.limits import sides

GRAZES = Reason("Y comes too close to a limit to tell whether it reaches it", "out-of-precision")

_LEBESGUE = 3.0  # Proof: interpolation at these nodes magnifies the samples' errors by less.
_ROUNDING = 4 * EPS  # Error model: of a sample and of its place, and of the series.
_TAIL_TERMS, _TAIL_SAFETY = 3, 2.0  # Heuristic: the last terms of a series, times this, stand for all later ones.
_MAX_TAIL = 1e-6  # Heuristic: relative. A series with a larger tail is not trusted even to stay clear of zero.
_MAX_ASYMMETRY = 1e-8  # Beyond Y's errors, relative to its largest entry.
# Heuristic: how an orbit from infinity is judged, from Y at times that halve.
_HALVINGS, _FEWEST_HALVINGS, _SURE_HALVINGS = 40, 6, 20
_DIVERGENCE = 1.5  # A pole doubles a change at each halving, at least.
_MAX_ERROR = 2.0**-12  # Of Y and of each gap.
_MAX_SHARE = 0.25  # Of a gap, for the last change.
# Tuning.
_DEGREE = 20
_MAX_RANGE = 16.0  # Of det U on a part that may hold a zero: the error of the series is that of its largest sample.
_MAX_DEPTH, _MOST_PARTS = 56, 512
_ENTRIES = 2**15  # Of the d×d matrices for all samples of the arcs that are searched at once.


class _Parts(NamedTuple):
    """Intervals of s on some arcs."""

    rows: Indices
    lows: Floats
    highs: Floats


class Crossings:
    """For one orbit, as its arcs come in.

    Attributes:
        lists: For each limit, its first crossing, or the time from which that is unclear.
        searched_to: The time up to which they are complete.
        is_lost: Whether rounding has ended the search there.
        last: Y there, and a bound on the error of each entry; None before any search.
        at_once: For a start at infinity, the limit that it has passed by the earliest time that was looked at, with
            that time; else None.
    """

    def __init__(self, limits: tuple[Limit, ...], state_shape: tuple[int, int]) -> None:
        self.limits, self.shape = limits, state_shape
        self.lists = [PoleList(1, needs_multiplicity=False) for _ in limits]
        self.searched_to, self.is_lost, self._from_infinity = 0.0, False, False
        self.last: tuple[Floats, Floats] | None = None
        self._first: Floats | None = None
        self.at_once: tuple[int, float] | None = None

    @property
    def is_closed(self) -> bool:
        return self.is_lost or any(each.is_closed for each in self.lists)

    def search(self, arcs: Arcs, stop: float, from_infinity: bool) -> None:
        """Go on over the trusted arcs up to the time `stop`, before which they have no pole."""
        rows, self._from_infinity = np.arange(arcs.trusted), from_infinity
        highs = np.minimum((stop - arcs.origin[rows] - arcs.offset[rows]) / arcs.length[rows], 1.0)
        parts = _Parts(rows[highs > 0], np.zeros((highs > 0).sum()), highs[highs > 0])
        if from_infinity and len(parts.rows):
            parts.lows[0] = self._departure(arcs, highs[0])
        size = max(_ENTRIES // ((_DEGREE + 1) * sum(self.shape) ** 2), 1)
        for first in range(0, len(parts.rows), size):
            if not self.is_closed:
                self._search(arcs, _Parts._make(column[first : first + size] for column in parts))

    def outcome(self, end: float | None, horizon: float, reason: str) -> PassageOutcome:
        """One row, as `March` gives it. The orbit stopped for a `reason`, at an `end` if no pole or limit was there."""
        found, row = PassageOutcome.blank(1), np.array([0])
        for each in self.lists:
            each.finish(end == horizon)
        hits = sorted((each.poles[0], index) for index, each in enumerate(self.lists) if each.poles)
        unclear = sorted((x.unclear_from, index) for index, x in enumerate(self.lists) if x.unclear_from is not None)
        lower = min([self.searched_to if end is None else end, *(time for time, _ in unclear)])
        if self.at_once:
            found.reached[0], upper = self.at_once
            found.escapes(row, upper / 2, 0.0, upper)
        elif hits and not (unclear and unclear[0][0] < hits[0][0].lower):
            found.escapes(row, hits[0][0].time, min(hit.lower for hit, _ in hits), hits[0][0].upper)
            found.reached[0] = hits[0][1]
        else:
            found.undecided(row, max(lower, 0.0), GRAZES if unclear else OUT_OF_PRECISION if self.is_lost else reason)
            found.reached[0] = self._ahead_of_pole([index for _, index in [*unclear, *hits]])
        return found

    def _ahead_of_pole(self, suspects: list[int]) -> int:
        """If the search has ended next to a pole: the first of the suspects that Y has passed, or the next limit."""
        if self._first is None or self.last is None or not np.isfinite(last := self.last[0]).all():
            return NOTHING
        passed = (i for i in suspects if sides(self.limits[i], self._first) != sides(self.limits[i], last))
        return next(passed, int(carried_through(self.limits, last, np.ones(self.shape))[0]))

    def _search(self, arcs: Arcs, parts: _Parts) -> None:
        """Halve the parts until their series will do, and hand those before the first failure to the lists."""
        found: list[list[np.ndarray]] = []
        for _ in range(_MAX_DEPTH):
            is_good, fits = self._fitted(arcs, parts)
            found.append([column[is_good] for column in (*parts, *fits)])
            rows, lows, highs = parts.rows[~is_good], parts.lows[~is_good], parts.highs[~is_good]
            middles = (lows + highs) / 2
            parts = _Parts(rows.repeat(2), np.ravel([lows, middles], "F"), np.ravel([middles, highs], "F"))
            if not 0 < len(parts.rows) <= _MOST_PARTS:
                break
        rows, lows, highs, *fits = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((lows, rows))
        if len(parts.rows):
            self.is_lost = True
            order = order[(rows[order] < parts.rows[0]) | ((rows == parts.rows[0]) & (lows < parts.lows[0]))[order]]
        if not len(order):
            return
        rows, lows, highs = rows[order], lows[order], highs[order]
        origin, offset = arcs.origin[rows], arcs.offset[rows] + arcs.length[rows] * lows
        length = arcs.length[rows] * (highs - lows)
        for each, series, errors in zip(self.lists, fits[::2], fits[1::2], strict=True):
            each.search(series[order], errors[order], 1.0, origin, offset, length)
        self.searched_to = float(origin[-1] + (offset[-1] + length[-1]))
        self._first = arcs.states(rows[:1], lows[:1])[0] if self._first is None else self._first
        self.last = arcs.states(rows[-1:], highs[-1:])[:2]

    def _fitted(self, arcs: Arcs, parts: _Parts) -> tuple[Flags, list[Floats]]:
        """Which parts need no halving, and for each limit in turn, the series on all parts and their errors."""
        widths = parts.highs - parts.lows
        places = parts.lows[:, None] + widths[:, None] * (nodes(_DEGREE) + 1) / 2
        states, errors, log_det, _ = arcs.states(parts.rows.repeat(_DEGREE + 1), places.ravel())
        # The arc's own U leaves out the exponential factor of the true det U, which a long step makes steep. But its
        # series has no digits next to a start at infinity.
        u = combined(basis(2 * places - 1, arcs.u.shape[1]), arcs.u[parts.rows])
        is_departure = (parts.rows[:, None] == 0) & self._from_infinity
        log_det = np.where(is_departure, log_det.reshape(places.shape), np.linalg.slogdet(u)[1])
        det = np.exp(log_det - log_det.max(axis=1, keepdims=True))[:, :, None, None]
        is_even, is_good, fits = det.min(axis=(1, 2, 3)) > 1 / _MAX_RANGE, np.ones(len(widths), dtype=bool), []
        for limit in self.limits:
            scale = det / max(abs(limit.level), 1.0)
            gaps, noise = (
                scale * each.reshape(*places.shape, *each.shape[1:]) for each in _gaps(limit, states, errors)
            )
            series, size = combined(to_series(_DEGREE), gaps), np.abs(gaps).max(axis=1)
            misplaced = np.ptp(gaps, axis=1) * (parts.highs / widths)[:, None, None]
            noise = _LEBESGUE * noise.max(axis=1) + _ROUNDING * (size + misplaced)
            tail = _TAIL_SAFETY * np.abs(series[:, -_TAIL_TERMS:]).sum(axis=1)
            is_clear = (tail <= _MAX_TAIL * size + noise).all(axis=(1, 2)) & is_regular(series, noise + tail)
            is_good &= is_clear | (is_even & (tail <= noise).all(axis=(1, 2)))
            fits += [series, noise + tail]
        return is_good, fits

    def _departure(self, arcs: Arcs, end: float) -> float:
        """The earliest s on the first arc at which Y is known well enough, with no crossing before it."""
        places = end * 0.5 ** np.arange(_HALVINGS + 1)
        states, errors, _, _ = arcs.states(np.zeros(len(places), np.intp), places)
        is_known = errors.max(axis=(1, 2)) < _MAX_ERROR * np.abs(states).max(axis=(1, 2))
        states[~is_known] = 0.0
        gauges = [gauge_of(limit, states, np.ones(self.shape)) for limit in self.limits]
        is_known &= np.all([gauge.spread(errors) + EPS * gauge.size < _MAX_ERROR for gauge in gauges], axis=0)
        last = int(np.flatnonzero(is_known[2:] & is_known[1:-1] & is_known[:-2]).max(initial=0)) + 2
        change = np.diff(states, axis=0, prepend=states[:1])
        latest = np.array([gauge.share(change)[last] for gauge in gauges])
        before = np.array([gauge.share(np.roll(change, 1, axis=0))[last] for gauge in gauges])
        noise = np.array([gauge.spread(errors + np.roll(errors, 1, axis=0))[last] for gauge in gauges])
        diverges = (latest > _DIVERGENCE * np.abs(before)) & (latest > noise / _MAX_SHARE)
        self.is_lost = last < _FEWEST_HALVINGS or bool((diverges | ~(latest < _MAX_SHARE)).any())
        if diverges.any() and last >= _SURE_HALVINGS:
            self.at_once = int(np.where(diverges, latest, math.inf).argmin()), float(arcs.length[0] * places[last])
        return float(places[last])


def _gaps(limit: Limit, states: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """A matrix for each state that is singular on the limit, and the errors of its entries."""
    noise = errors + EPS * np.abs(states)
    if (weights := limit.weights_for(states.shape[1:])) is not None:
        gaps = limit.level - np.tensordot(states, weights, axes=2)
        return gaps[:, None, None], np.tensordot(noise, np.abs(weights), axes=2)[:, None, None]
    allowed = noise + noise.mT + _MAX_ASYMMETRY * np.abs(states).max(axis=(1, 2), keepdims=True)
    if (np.abs(states - states.mT) > allowed).any():
        raise InputError(
            f"{limit} needs a symmetric state, but Y does not stay symmetric: that takes a symmetric start, "
            "A22 = −A11ᵀ, and symmetric A12 and A21. Limit the trace or an entry instead."
        )
    return limit.level * np.eye(states.shape[1]) - states, noise
