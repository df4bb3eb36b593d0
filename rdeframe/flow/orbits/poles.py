"""All the poles of one orbit.

The time axis is cut into intervals, which are searched together. Each starts from the orbit's state there, with its
error from t = 0, and is searched for its first pole by steps that carry that error on. A pole is then isolated, and
the rest of its interval is searched in the next round. So a restart never resets the error, and the list ends where
the error has grown too large to exclude a pole.
"""

import math
from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow.motion import Flow
from rdeframe.flow.orbits.huge_states import is_huge, search_around
from rdeframe.flow.orbits.listing import Listing, Poles
from rdeframe.flow.orbits.multiplicity import isolate
from rdeframe.flow.orbits.solution import Points, Solution
from rdeframe.flow.outcome import OUT_OF_PRECISION, OUT_OF_STEPS, Outcome

_TIME_ROUNDING = 2 * EPS  # Proof: of the sum of an interval's start and a time within it.

# Tuning, all of these: they share out the work.
_RTOL = 1e-4  # Of the states that searches start from, where it takes much work to do better.
_WIDE = 1e-11  # Relative. A wider bracket is worth another search.
_APPROACH = 8  # That search starts at this fraction of the way back from the pole.
_MAX_CUT_ERROR = 1e-3  # Of log det U. An interval is not cut where it is larger, as it is next to a pole.
_CUT_GROWTH = 16  # The last interval is cut into this many times more pieces than have been searched…
_CUT_SHARE = 0.83  # …each this share of the mean progress so far, which no period of the poles is likely to match.
_MAX_STALLS = 8  # Rounds in a row in which one interval's search may be stopped by rounding, or make little way.
_MAX_ROUNDS = 200
_MAX_SLOW_ROUNDS = 24  # Those in which a search takes all its steps.
_MAX_ENTRIES = 2**21  # The number of searches, times d²…
_LEAST_SEARCHES = 256  # …but at least this many.


class _Intervals(NamedTuple):
    """In rising order. One that `may_merge` starts where the one before it ends, and can be joined to that."""

    starts: Floats
    ends: Floats
    stalls: Indices
    may_merge: Flags


class PoleSearch:
    """One search, from `start` to `horizon`, or until the multiplicities add up to `count`."""

    def __init__(self, solution: Solution, flow: Flow, start: float, horizon: float, count: float) -> None:
        self.solution, self.flow, self.horizon, self.count = solution, flow, horizon, count
        self.intervals = _Intervals(np.array([start]), np.array([horizon]), np.zeros(1, int), np.zeros(1, bool))
        self.found = Listing()
        self.known_to, self.reason, self.is_leaving = horizon, "", False
        self.searches = self.slow_rounds = 0
        self.max_searches = max(_MAX_ENTRIES // solution.units.matrix.size, _LEAST_SEARCHES)

    def run(self) -> Poles:
        """The poles. With an infinite horizon, the `reason` is the argument for there being no more."""
        for _ in range(_MAX_ROUNDS):
            self._round()
            poles = self.found.up_to(float(self.intervals.starts.min(initial=self.known_to)))
            if poles.multiplicities.sum() >= self.count:
                return poles
            if not len(self.intervals.starts):
                return poles._replace(reason=self.reason)
            if self.searches >= self.max_searches or self.slow_rounds >= _MAX_SLOW_ROUNDS:
                break
        return poles._replace(reason=OUT_OF_STEPS)

    def _round(self) -> None:
        """Search each interval up to its first pole, and keep what is left of it."""
        starts, ends, stalls, may_merge = self.intervals
        points = self.solution.at(starts, _RTOL, entrywise=True)
        kept = np.flatnonzero(~may_merge | (points.log_det_errors < _MAX_CUT_ERROR))
        starts, ends, stalls = starts[kept], np.maximum.reduceat(ends, kept), stalls[kept]
        outcome = self._search(starts, ends, Points(*(part[kept] for part in points)))
        self.searches += len(starts)

        resume, at_pole = outcome.lower.copy(), np.isfinite(outcome.time) & (outcome.lower <= ends)
        is_stuck = ~at_pole & (resume <= starts * (1 + _TIME_ROUNDING)) & (outcome.reason != OUT_OF_STEPS)
        if at_pole.any():
            self._sharpen(starts, outcome, np.flatnonzero(at_pole))
            beyond = self._record(
                starts[at_pole], *(part[at_pole] for part in (outcome.time, outcome.lower, outcome.upper))
            )
            resume[at_pole], is_stuck[at_pole] = np.fmax(beyond, outcome.lower[at_pole] * (1 - EPS)), np.isnan(beyond)
        is_moving = resume - starts >= np.minimum(starts / _APPROACH**2, _APPROACH * self.solution.units.time)
        stalls = np.where(at_pole | (is_moving & (outcome.reason != OUT_OF_PRECISION)), 0, stalls + 1)
        is_stuck = (is_stuck | (stalls > _MAX_STALLS)) & (resume < ends)
        self.slow_rounds += bool((outcome.reason == OUT_OF_STEPS).any())
        if is_stuck.any() and resume[first := is_stuck.argmax()] < self.known_to:
            is_slow = outcome.reason[first] == OUT_OF_STEPS
            self.known_to, self.reason = float(resume[first]), OUT_OF_STEPS if is_slow else OUT_OF_PRECISION
        elif self.known_to == resume[-1] == np.inf:
            self.reason = outcome.reason[-1]
        rest = (resume < np.minimum(ends, self.known_to)) & ~is_stuck
        self.intervals = self._cut(_Intervals(resume[rest], ends[rest], stalls[rest], np.zeros(rest.sum(), bool)))

    def _search(self, starts: Floats, ends: Floats, points: Points) -> Outcome:
        """The first pole after each start, on the orbit's own clock."""
        outcome, known = Outcome.blank(len(starts)), np.flatnonzero(points.errors < np.inf)
        is_first = len(starts) == len(known) == 1 and not self.found.total
        self.is_leaving = is_first and is_huge(points.states[0], self.solution.units)
        states, errors, durations = points.states[known], points.entry_errors[known], (ends - starts)[known]
        if self.is_leaving:
            outcome = search_around(self.flow, states[0], errors, durations)
        elif len(known):
            outcome.put(known, self.flow._uncertain_poles(states, errors, durations))
        arrived = np.isnan(outcome.time) & (outcome.lower >= ends - starts)
        rounding = np.where(np.isfinite(outcome.time), _TIME_ROUNDING, 0.0)
        outcome.time += starts
        outcome.lower = np.where(arrived, ends, (starts + outcome.lower) * (1 - rounding))
        outcome.upper = (starts + outcome.upper) * (1 + rounding)
        return outcome

    def _sharpen(self, starts: Floats, outcome: Outcome, rows: Indices) -> None:
        """Search again for poles with wide brackets, from nearer: steps overstate an error more than copies do."""
        if len(rows := rows[(outcome.upper - outcome.lower > _WIDE * outcome.time)[rows]]):
            nearer = outcome.lower[rows] - (outcome.lower[rows] - starts[rows]) / _APPROACH
            points = self.solution.at(nearer, _RTOL, entrywise=True)
            again = self._search(nearer, outcome.upper[rows], points)
            again.lower = np.minimum(again.lower, outcome.upper[rows])
            outcome.improve(rows, again)

    def _record(self, starts: Floats, times: Floats, lower: Floats, upper: Floats) -> Floats:
        """List these poles, and return where to search on from; nan for a pole that could not be isolated."""
        guesses = np.maximum((times - starts) / _APPROACH, self.solution.units.time / _APPROACH)
        multiplicities, inner, outer = isolate(self.solution, times, np.maximum(upper - times, times - lower), guesses)
        is_clear = multiplicities > 0
        self.found.add(*(part[is_clear] for part in (times, lower, upper, multiplicities, inner)))
        return np.where(is_clear, times + outer, np.nan)

    def _cut(self, intervals: _Intervals) -> _Intervals:
        """Cut pieces off the last interval, each of which is likely to need one search."""
        starts, ends, stalls, _ = intervals
        if not len(starts) or ends[-1] < self.horizon or stalls[-1] or self.is_leaving:
            return intervals
        length = _CUT_SHARE * starts[-1] / self.searches
        wanted = self.count - self.found.total - len(starts)
        room = (self.max_searches - self.searches) / 4
        pieces = min(_CUT_GROWTH * self.searches, (self.known_to - starts[-1]) / length, wanted, room)
        cuts = starts[-1] + length * np.arange(1, math.ceil(max(pieces, 0)))
        return _Intervals(
            np.append(starts, cuts),
            np.concatenate([ends[:-1], cuts, ends[-1:]]),
            np.append(stalls, np.zeros(len(cuts), int)),
            np.arange(len(starts) + len(cuts)) >= len(starts),
        )
