"""`Passage`: the one way in to a constant system's motion up to its limits."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.errors import InputError
from rdeframe.flow.invariance.reduction import ExactMatrix
from rdeframe.flow.motion import DEFAULT_MAX_STEPS, Flow
from rdeframe.flow.outcome import OUT_OF_PRECISION, OUT_OF_STEPS, Outcome
from rdeframe.flow.passage.envelope import clear_times
from rdeframe.flow.passage.gauges import carried_through, gauge_of
from rdeframe.flow.passage.outcome import NOTHING, PassageOutcome
from rdeframe.flow.passage.outlook import Outlook
from rdeframe.flow.passage.question import Question
from rdeframe.flow.passage.scalar import Way, way_to
from rdeframe.flow.passage.search import first_passages
from rdeframe.flow.passage.varying import passages_of_frames
from rdeframe.flow.scalar import ScalarEquation
from rdeframe.systems import Limit
from rdeframe.systems.limits import sides

_BLUR = 256 * EPS  # Rounding model: of a limited quantity after a stay whose errors are not followed, over its terms.
_DECISIVE = 16  # Heuristic: how many times over a crossing must outrun that rounding before it could turn back.
_CROSSING_TOLERANCE = 1e-11  # The error allowed in a crossing's time, over the series' radius…
_CROSSING_RTOL = 1e-9  # …and over that time itself.
_POLE_TOLERANCE = 1e-7  # A pole this near, over the time so far, may end a stay: the way there is not searched…
_POLE_RADIUS = 1e-10  # …once it has brought the radius down to this share of that time.
_CLOSE_CALL = 1e-6  # Over the time: a limit this near to a pole that is in doubt still counts as reached.
_FAR = 1 - 1e-9  # Part of a proof: a share of the way to a limit that leaves far more than rounding.
# Tuning.
_ENTRIES = 2**15  # Of the states that are held at once, so that a block stays in the cache.
_GOOD_PROGRESS = 1 / 64  # An envelope that clears this share of a duration is not worth improving on.
_MANY_STEPS = 32  # Fewer cannot take Y so near to a pole that rounding would matter.


class Lookahead(NamedTuple):
    """What lies ahead of each state.

    Attributes:
        time: No limit is reached before this time, unless a pole comes first. Zero with no limit `reached` means
            that rounding cannot tell whether one is.
        reached: The index of the limit that is reached at that time, or −1.
    """

    time: Floats
    reached: Indices


class Passage:
    """The motion of a constant system up to its limits, on stacks of finite states with shape (n, d−k, k).

    A limit is reached from the side on which each state lies. An eigenvalue needs symmetric states.

    Args:
        flow: Moves the states. It may be of any subclass.
        limits: At least one.
    """

    def __init__(self, flow: Flow, limits: Sequence[Limit]) -> None:
        self.flow, self.limits = flow, tuple(limits)

    @np.errstate(all="ignore")
    def first_passages(
        self,
        states: Floats,
        horizon: float = np.inf,
        *,
        max_steps: int = DEFAULT_MAX_STEPS,
        exact_matrix: ExactMatrix | None = None,
    ) -> PassageOutcome:
        """Bracket each state's first limit or pole, or show that it has neither, at all or up to `horizon`.

        The options are those of `Flow.first_poles`. A step toward a limit counts as five or more.
        Frames [U; V] of shape (n, d, k) may stand for the states. Where U is singular, a limit's side is that on
        which Y lies as it leaves infinity.
        """
        if states.shape[1] == len(self.flow.matrix):
            return passages_of_frames(self.flow, self.limits, states, horizon, max_steps)

        def find_poles(rows: Indices, reach: float) -> Outcome:
            return self.flow.first_poles(states[rows], reach, max_steps=max_steps, exact_matrix=exact_matrix)

        return first_passages(
            Question(self.flow, self.limits, states, np.zeros_like(states)), horizon, max_steps, find_poles
        )

    @np.errstate(all="ignore")
    def advance(self, states: Floats, durations: Floats, *, max_steps: int = DEFAULT_MAX_STEPS) -> PassageOutcome:
        """Move each state on by its own finite duration, or to the first limit or pole.

        As with `Flow.advance`, no crossing is stepped over, but rounding is not tracked, so `upper` means nothing.
        The outcome has the `time` of an escape and what was `reached`; or the new `states`; or neither, with the
        time up to which there is no escape as `lower`, and a `reason`.

        Raises:
            InputError: If a duration is infinite, negative or nan.
        """
        if not ((durations >= 0) & (durations < np.inf)).all():
            raise InputError("Each duration must be finite and not negative. For all time, use `first_passages`.")
        outcome = PassageOutcome.blank(len(states), states.shape[1:])
        rows, now, left = np.arange(len(states)), np.zeros(len(states)), durations
        starts, lengthy = states, rows[:0]
        for taken in range(max_steps):
            if not len(rows):
                break
            lengthy = rows if taken == _MANY_STEPS else lengthy
            steps, reached = self.look_ahead(states, left, now)
            moved = self.flow.advance(states, steps, max_steps=max_steps)
            has_pole, has_moved = np.isfinite(moved.time), np.isfinite(moved.states).all(axis=(1, 2))
            # Only its rounding can carry a move over a limit.
            otherwise = np.where(has_pole, len(self.limits), self.reached(states, moved.states))
            reached = np.where((reached != NOTHING) & (has_moved | has_pole), reached, otherwise)
            now, left = now + np.where(has_pole, moved.time, steps * has_moved), left - steps
            escaped = reached != NOTHING
            arrived, is_stuck = has_moved & (left <= 0) & ~escaped, (steps <= 0) & (left > 0) & ~escaped
            outcome.lower[rows] = np.where(arrived, durations[rows], now)
            outcome.time[rows[escaped]], outcome.reached[rows[escaped]] = now[escaped], reached[escaped]
            outcome.states[rows[escaped | arrived]] = moved.states[escaped | arrived]
            outcome.reason[rows[is_stuck]] = OUT_OF_PRECISION
            failed = ~(has_moved | has_pole)
            outcome.reason[rows[failed]] = moved.reason[failed]
            going = has_moved & ~(escaped | arrived | is_stuck)
            rows, states, now, left = rows[going], moved.states[going], now[going], left[going]
        outcome.reason[rows] = OUT_OF_STEPS
        if len(lengthy):
            self._doubt_close_calls(starts, durations, lengthy, outcome)
        return outcome

    @np.errstate(all="ignore")
    def look_ahead(self, states: Floats, durations: Floats, elapsed: Floats | float = 0.0) -> Lookahead:
        """How far each state can safely go, up to its duration, for those who move states in their own way.

        Move by `time` and ask again, until a limit is `reached` or the duration is over. A few rounds find a
        crossing. A move that has passed a limit all the same, by its rounding, has reached it. Steps close in on a
        pole, and go into it once it is within 1e-7 of the time that has `elapsed`.
        """
        if len(self.flow.matrix) > 2:
            return self._bounded(states, durations, elapsed)
        y, time, reached = states[:, 0, 0], durations, np.full(len(states), NOTHING)
        for index, way in reversed(list(enumerate(self._ways))):
            own = way.times(y) if way else np.full(len(y), np.nan)
            reached[own <= time], time = index, np.minimum(own, time)
        if len(rows := np.isnan(time).nonzero()[0]):
            time[rows], reached[rows] = self._bounded(states[rows], durations[rows], (elapsed + 0 * y)[rows])
        return Lookahead(time, reached)

    @cached_property
    def _ways(self) -> list[Way | None]:
        return [way_to(ScalarEquation.of(self.flow.matrix), limit) for limit in self.limits]

    def _bounded(self, states: Floats, durations: Floats, elapsed: Floats | float) -> Lookahead:
        """The same where there is no closed form."""
        units, size = self.flow._units, max(_ENTRIES // self.flow._units.state.size, 1)
        wanted, now = durations / units.time, np.zeros(len(states)) + elapsed / units.time
        time, reached = np.full(len(states), np.inf), np.full(len(states), NOTHING)
        for block in (slice(start, start + size) for start in range(0, len(states), size)):
            for limit in self.limits:
                time[block] = np.minimum(time[block], clear_times(self.flow, limit, states[block], wanted[block].max()))
        rest = np.flatnonzero(time < wanted)
        for rows in (rest[start : start + size] for start in range(0, len(rest), size)):
            time[rows], reached[rows] = self._near(states[rows] / units.state, wanted[rows], time[rows], now[rows])
        reached[time > wanted] = NOTHING
        return Lookahead(np.minimum(time * units.time, durations), reached)

    @np.errstate(all="ignore")
    def reached(self, before: Floats, after: Floats) -> Indices:
        """The first limit in the list that each state has reached or passed by jumping to another; −1 for none."""
        found = np.full(len(before), NOTHING)
        if len(rows := self.may_meet(before, after)):
            rows = rows[np.isfinite(after[rows]).all(axis=(1, 2))]
            for index, limit in reversed(list(enumerate(self.limits))):
                found[rows[sides(limit, before[rows]) != sides(limit, after[rows])]] = index
        return found

    @np.errstate(all="ignore")
    def may_meet(self, before: Floats, after: Floats) -> Indices:
        """A quick look: the rows of all states that, by jumping to another, may have passed or grazed a limit."""
        old, new = (each.reshape(len(each), math.prod(each.shape[1:])) for each in (before, after))
        is_clear = np.ones(len(old), dtype=bool)
        for limit, weights in zip(self.limits, self._weights, strict=True):
            if weights is None:
                is_clear &= np.maximum(*(np.linalg.norm(each, axis=1) for each in (old, new))) < abs(limit.level) * _FAR
            else:
                gaps = np.sign(limit.level - old.dot(weights)) * (limit.level - new.dot(weights))
                is_clear &= gaps > (1 - _FAR) * (np.abs(new).dot(np.abs(weights)) + abs(limit.level))
        return (~is_clear).nonzero()[0]

    @cached_property
    def _weights(self) -> list[Floats | None]:
        each = (limit.weights_for((len(self.flow.matrix) - self.flow.k, self.flow.k)) for limit in self.limits)
        return [None if weights is None else weights.ravel() for weights in each]

    @np.errstate(all="ignore")
    def grazes(self, states: Floats) -> tuple[Flags, Flags]:
        """Whether each finite state lies within rounding of some limit, and whether it lies exactly on one."""
        unit = np.ones(states.shape[1:])
        sizes = np.max([gauge_of(limit, states, unit).size for limit in self.limits], axis=0)
        return ~(_BLUR * sizes < 1), ~np.isfinite(sizes)

    def _doubt_close_calls(self, starts: Floats, durations: Floats, rows: Indices, outcome: PassageOutcome) -> None:
        """Steps that restart forget their rounding, so the flow judges the poles of long stays again, in one go."""
        at_limit = (outcome.reached[rows] != NOTHING) & (outcome.reached[rows] < len(self.limits))
        whole = self.flow.advance(starts[rows], np.where(at_limit, outcome.time[rows], durations[rows]))
        is_close = whole.reason == OUT_OF_PRECISION
        is_close &= np.isnan(whole.time) & np.isnan(whole.states).any(axis=(1, 2))
        is_close &= ~at_limit | (whole.lower < outcome.lower[rows] * (1 - _CLOSE_CALL))
        doubt = PassageOutcome.blank(int(is_close.sum()), starts.shape[1:])
        doubt.lower, doubt.reason[:] = np.minimum(whole.lower, outcome.lower[rows])[is_close], OUT_OF_PRECISION
        outcome.put(rows[is_close], doubt)

    def _near(self, states: Floats, wanted: Floats, known: Floats, now: Floats) -> Lookahead:
        """From the motion around each state, in balanced units. It is clear for a `known` time already."""
        outlook = Outlook.of(self.flow._taylor, self.flow._units.state, self.limits, states)
        expansion = outlook.expansion
        rooms, crossings = np.empty((2, len(states), len(self.limits)))
        for column, (gauge, (slope, _, tail)) in enumerate(zip(outlook.gauges, outlook.approaches, strict=True)):
            curvature = gauge.spread(np.abs(expansion.second)) + tail
            blur = _BLUR * (gauge.size + gauge.spread(np.abs(expansion.first)) + curvature)
            is_decisive = (np.abs(slope) / _DECISIVE > blur * (curvature / np.abs(slope))) & (np.abs(slope) > blur)
            is_near = ~(blur < 1 / 2)
            tolerance = np.minimum(_CROSSING_TOLERANCE, _CROSSING_RTOL * (now / expansion.radius + 1 / slope))
            is_sharp = curvature / slope <= np.minimum(tolerance * slope * slope, slope / _DECISIVE)
            crossings[:, column] = np.where(is_decisive & (slope >= 1) & (is_near | is_sharp), 1 / slope, np.nan)
            crossings[~np.isfinite(gauge.size), column] = 0.0
            rooms[:, column] = np.where(is_near, is_decisive, 1 - blur)
        steps = outlook.safe_steps(rooms, np.where(known > _GOOD_PROGRESS * wanted, 0.0, wanted))
        steps = np.where(np.isnan(crossings), steps, crossings * expansion.radius[:, None])
        first, time = steps.argmin(axis=1), steps.min(axis=1)
        reached = np.where(np.isnan(crossings[np.arange(len(states)), first]), NOTHING, first)
        if (rows := (reached == NOTHING) & (expansion.radius < _POLE_RADIUS * now)).any():
            self._enter_poles(outlook, rows, np.minimum(_POLE_TOLERANCE * now, wanted), time, reached)
        return Lookahead(np.maximum(time, known), reached)

    def _enter_poles(self, outlook: Outlook, rows: Flags, longer: Floats, time: Floats, reached: Indices) -> None:
        """Lengthen the steps of those rows that are next to a pole, and name any limit that it carries them to."""
        units = self.flow._units
        rows[rows] = np.isfinite(self.flow.advance(outlook.states[rows] * units.state, longer[rows] * units.time).time)
        time[rows], reached[rows] = longer[rows], carried_through(self.limits, outlook.states, units.state)[rows]
