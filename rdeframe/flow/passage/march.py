"""Safe steps toward the limits with rounding errors followed, and the bracket of the crossing at their end.

The steps keep the whole enclosure of each state clear of every limit and of any pole, which gives the lower end. The
upper end is a time at which the whole enclosure lies beyond a limit.
"""

import itertools

import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow.outcome import OUT_OF_PRECISION, OUT_OF_STEPS
from rdeframe.flow.passage.barriers import Barriers
from rdeframe.flow.passage.gauges import Gauge, carried_through, gauge_of
from rdeframe.flow.passage.outcome import PassageOutcome
from rdeframe.flow.passage.outlook import Outlook
from rdeframe.flow.passage.question import Question
from rdeframe.flow.stiff.enclosure import Enclosure
from rdeframe.flow.stiff.points import Point, replace, select
from rdeframe.systems.limits import sides

SETTLES = "enters a neighbourhood that the flow never leaves, short of every limit"
OUT_OF_REACH = "no limit is within its reach"

_MAX_LOOP_GAIN = 0.03  # Proof needs less than 1. The bound on the step has excluded a pole already.
_GAP_ROUNDING = EPS  # Rounding model: of a gap, relative to its terms.
_CANCELLATION = 4 * EPS**0.5  # Rounding model: of the root of a quadratic form, relative to that of its terms.
_MAX_NONLINEARITY = 0.25  # Heuristic: a probe with this much stays short of a pole, which has 1. It affects no bracket.
# Tuning.
_STEP_COST = 5  # In steps of the fast path. Each doubling of a tube counts as one more.
_STANDOFF = 3  # Errors by which a step stays short of a limit, so that its side is still known afterwards.
_MIN_ROOM = 0.5  # A state that is closing in with less of the gap to use has arrived.
_SHORTEST = 4 * EPS  # Of a step, over the time so far.
_BARRIER_PERIOD = 8  # Steps between tests for limits that are out of reach.
_WIDEST = 1e-3  # Of a bracket, over the time: the search for its upper end stops here.
_AMPLE = 1e100  # The room of a limit that is out of reach.
_LONGEST, _LARGEST = 2.0**140, 1e140  # Of a time and an entry, in balanced units, so that squares do not overflow.


class March:
    """The search for one question.

    Its outcome is of the limits alone. There is no pole before `lower` either, unless the reason is OUT_OF_REACH.
    Where a state has stopped short, `reached` names the limit that a pole just ahead would carry it through.
    """

    def __init__(self, question: Question) -> None:
        self.taylor, self.units, self.limits = question.flow._taylor, question.flow._units, question.limits
        self.barriers, self.outcome = Barriers(question), PassageOutcome.blank(len(question.starts))
        states, errors = question.starts / self.units.state, question.errors / self.units.state
        self.start = Point(np.zeros(len(states)), states, Enclosure.around(errors))
        self.sides = self._sides(self.start.states)

    def run(self, horizon: float, max_steps: int) -> PassageOutcome:
        outcome, point, horizon = self.outcome, self.start, horizon / self.units.time
        rows, caps, work = np.arange(len(point.now)), np.full(len(point.now), np.inf), np.zeros(len(point.now))
        unreachable = np.zeros(self.sides.shape, dtype=bool)
        for taken in itertools.count():
            if not taken % _BARRIER_PERIOD:
                unreachable[rows] |= self.barriers.unreachable(rows, point)
            outlook = Outlook.of(self.taylor, self.units.state, self.limits, point.states, point.errors)
            steps, has_arrived = self._steps(outlook, point.errors, unreachable[rows], horizon - point.now)
            outcome.never(rows[unreachable[rows].all(axis=1)], OUT_OF_REACH)
            outcome.never(rows[np.isinf(steps)], SETTLES)
            is_open = np.isnan(outcome.time[rows])
            is_clear = is_open & (point.now + steps >= horizon)
            outcome.undecided(rows[is_clear], horizon, "")
            steps, is_open = np.minimum(steps, caps), is_open & ~is_clear
            has_stopped = is_open & (has_arrived | ~(steps > _SHORTEST * point.now) | (point.now > _LONGEST))
            if has_stopped.any():
                self._bracket(rows[has_stopped], select(point, has_stopped), unreachable[rows[has_stopped]])
            work[rows] += _STEP_COST + np.log2(np.fmax(steps / outlook.expansion.radius, 1.0))
            is_spent = is_open & ~has_stopped & (work[rows] > max_steps)
            outcome.undecided(rows[is_spent], point.now[is_spent], OUT_OF_STEPS)
            going = is_open & ~(has_stopped | is_spent)
            rows, point, steps = rows[going], select(point, going), steps[going]
            if not len(rows):
                break
            trial, is_sound = self._moved(point, (point.now + steps) * (1 - EPS))
            is_sound &= ((self._sides(trial.states) == self.sides[rows]) | unreachable[rows]).all(axis=1)
            point, caps = replace(trial, ~is_sound, select(point, ~is_sound)), np.where(is_sound, np.inf, steps / 8)
        outcome.scale_times(self.units.time)
        return outcome

    def _steps(self, outlook: Outlook, errors: Enclosure, unreachable: Flags, wanted: Floats) -> tuple[Floats, Flags]:
        """Each state's safe step, and whether it is as near to a limit as its errors allow."""
        slopes = np.transpose([approach.slope for approach in outlook.approaches])
        carried = np.transpose([_carried(gauge, errors) for gauge in outlook.gauges])
        blurs = carried + _GAP_ROUNDING * np.transpose([gauge.size for gauge in outlook.gauges])
        rooms = np.where(unreachable, _AMPLE, 1 - np.where(slopes > 0, _STANDOFF, 1) * blurs)
        has_arrived = np.asarray(((rooms < _MIN_ROOM) & (slopes > 0)).any(axis=1))
        return outlook.safe_steps(rooms + carried, wanted).min(axis=1), has_arrived

    def _bracket(self, rows: Indices, point: Point, unreachable: Flags) -> None:
        """Record the crossings just ahead of states that have stopped, where there are any."""
        outlook = Outlook.of(self.taylor, self.units.state, self.limits, point.states, point.errors)
        rooms = np.where(unreachable, _AMPLE, np.transpose([1 - _GAP_ROUNDING * each.size for each in outlook.gauges]))
        radius, slopes = outlook.expansion.radius, np.transpose([approach.slope for approach in outlook.approaches])
        safe = outlook.safe_steps(rooms, 0 * radius).min(axis=1)
        lower = np.maximum((point.now + safe) * (1 - EPS), point.now)
        self.outcome.undecided(rows, lower, OUT_OF_PRECISION)
        self.outcome.reached[rows] = carried_through(self.limits, point.states, self.units.state)

        slopes = np.where((slopes > 0) & ~unreachable, slopes, 0.0)
        newton = np.maximum(radius / slopes.max(axis=1), safe)
        beyond = np.maximum(newton - safe, _SHORTEST * (point.now + newton))
        is_open = newton < np.inf
        # Beyond a pole, Y would have changed sides through infinity.
        longest = radius * np.maximum(_MAX_NONLINEARITY / outlook.expansion.nonlinearity, 1.0) - newton
        longest = np.minimum(longest, _WIDEST * (point.now + newton + radius))
        while (is_open := is_open & (beyond < longest)).any():
            probe, is_sound = self._moved(select(point, is_open), (point.now + newton + beyond)[is_open])
            gauges, own = [gauge_of(x, probe.states, self.units.state) for x in self.limits], is_open.nonzero()[0]
            is_sure = np.transpose([_carried(each, probe.errors) + _GAP_ROUNDING * each.size < 1 for each in gauges])
            rates = slopes[own] * (is_sure & (self._sides(probe.states) != self.sides[rows[own]]) & is_sound[:, None])
            found = own[crossed := rates.any(axis=1)]
            self.outcome.escapes(
                rows[found], np.maximum(point.now + newton, lower)[found], lower[found], probe.now[crossed]
            )
            self.outcome.reached[rows[found]], self.outcome.reason[rows[found]] = rates[crossed].argmax(axis=1), ""
            is_open[found], beyond = False, 2 * beyond

    def _moved(self, point: Point, then: Floats) -> tuple[Point, Flags]:
        """The points at later times, and which of them can be used. The others' states are finite all the same."""
        trial, loop_gain = point.moved_to(then, self.taylor, carry_errors=True)
        is_sound = (loop_gain < _MAX_LOOP_GAIN) & (trial.size < _LARGEST) & np.isfinite(trial.errors.size)
        trial.states[~is_sound] = point.states[~is_sound]
        return trial, is_sound

    def _sides(self, states: Floats) -> Floats:
        return np.transpose([sides(limit, states * self.units.state) for limit in self.limits])


def _carried(gauge: Gauge, errors: Enclosure) -> Floats:
    """The share of each gap that the errors may take. Next to a pole, they lie mostly along its residue."""
    by_entries = gauge.spread(errors.entrywise())
    return np.fmin(by_entries, gauge.along(errors) + _CANCELLATION * by_entries)
