"""The careful path: any size and any stiffness, with rounding errors followed direction by direction."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import attrs
import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow import lanes
from rdeframe.flow.invariance.spectrum import Basin
from rdeframe.flow.outcome import OUT_OF_PRECISION, OUT_OF_STEPS, Outcome
from rdeframe.flow.stiff.comparison import TRAPPED, Local, modal_step, norm_step, spectral_norms
from rdeframe.flow.stiff.doubling import step_map
from rdeframe.flow.stiff.enclosure import Enclosure, slope_noise
from rdeframe.flow.stiff.pole import bracket_pole, nearest_pole
from rdeframe.flow.taylor.series import MARGIN, Taylor

StepRule: TypeAlias = Callable[[Indices, Floats, Floats], Floats]
"""Takes the rows that are still marching, their times and their states. Returns steps free of poles."""

Table = TypeVar("Table", bound=Any)

_MAX_STRAIN = 0.03
_MAX_STRETCH = 8  # Of one step over the last. A step that shrinks Y manyfold would lose digits.
_PACE_FROM_ZERO = 2.0**10
_PEAK = 8  # The growth of Y from which a near miss is worth bypassing.
_STALLED = 1e-6  # A step this short against the time so far, though as long as the series allows, has stalled.
_STALLED_RTOL = 1e-9
_LONGEST = 2.0**140  # In balanced units. Bounds the work on orbits that slow down for ever.
_LARGEST = 1e140  # Of an entry of Y, whose square must not overflow.
_MODAL_PERIOD = 6  # Steps between tries of the bound that needs the state's eigenvectors.
_RULE_PERIOD = 2 * _MODAL_PERIOD  # Steps of a caller's own rule between looks for "never".
_BASIN_DELAY = 24  # Steps before A's own eigenvectors are computed.


class _Point(NamedTuple):
    """States on their orbits, with what is known of their errors."""

    now: Floats
    states: Floats
    errors: Enclosure

    @property
    def size(self) -> Floats:
        return np.abs(self.states).max(axis=(1, 2)) + 1


class _Live(NamedTuple):
    """The states that are still marching. `anchor` is a recent point from before Y last grew large."""

    rows: Indices
    durations: Floats
    last: Floats
    at: _Point
    anchor: _Point


def _only(table: Table, keep: Flags) -> Table:
    """Some rows of nested tuples of arrays."""
    if keep.all():
        return table
    return type(table)(*(_only(part, keep) if isinstance(part, tuple) else part[keep] for part in table))


def _replaced(table: Table, rows: Flags, new: Table) -> Table:
    """A copy with other values in some rows."""
    if isinstance(table, tuple):
        return type(table)(*(_replaced(old, rows, part) for old, part in zip(table, new, strict=True)))
    copy = table.copy()
    copy[rows] = new
    return copy


@attrs.frozen(eq=False)
class March:
    """A march in balanced units.

    Attributes:
        taylor: The system's series.
        find_basin: Gives the test for settling. It is costly, so it is called late.
        certify: Whether to keep the errors of earlier steps and look for states that never escape.
            Otherwise the outcome holds the states at the end.
        step_rule: Replaces the built-in choice of steps.
        pole_free: Whether it is known already that no pole lies within the durations.
    """

    taylor: Taylor
    find_basin: Callable[[], Basin | None]
    certify: bool
    step_rule: StepRule | None = None
    pole_free: bool = False

    def run(self, states: Floats, durations: Floats, max_steps: int) -> Outcome:
        """Advance each state to its pole or to the end of its duration."""
        count = len(states)
        outcome = Outcome.blank(count, (0, 0) if self.certify else states.shape[1:])
        errors = Enclosure.around(EPS * np.abs(states))
        pace = 1 / np.fmax(np.abs(Local.around(self.taylor.matrix, states).m).max(axis=(1, 2)), 1.0)
        pace[~states.any(axis=(1, 2))] = _PACE_FROM_ZERO  # From Y = 0 there are no digits to lose.
        start = _Point(np.zeros(count), states, errors)
        live = _Live(np.arange(count), durations, pace, start, start)
        for taken in range(max_steps + 1):
            live = self._retire(live, outcome)
            if not len(live.rows) or taken == max_steps:
                break
            steps, trapped = self._safe_steps(live, taken)
            if self.certify:
                outcome.never(live.rows[trapped], TRAPPED)
                settled = self._settled(live, taken, outcome) | trapped
                live, steps = _only(live, ~settled), steps[~settled]
            else:
                steps[trapped] = np.maximum(steps, 64 * live.last)[trapped]
            if len(live.rows):
                live = self._step(live, steps, outcome)
        outcome.undecided(live.rows, live.at.now, OUT_OF_STEPS)
        return outcome

    def _retire(self, live: _Live, outcome: Outcome) -> _Live:
        """Take out the states that have arrived, or have left the range of doubles."""
        arrived = live.at.now >= live.durations
        outcome.lower[live.rows[arrived]] = live.durations[arrived]
        if not self.certify:
            outcome.states[live.rows[arrived]] = live.at.states[arrived]
        lost = ~(np.abs(live.at.states).max(axis=(1, 2)) < _LARGEST) | (self.certify & (live.at.now > _LONGEST))
        lost &= ~arrived
        outcome.undecided(live.rows[lost], live.at.now[lost], OUT_OF_PRECISION)
        return _only(live, ~(arrived | lost))

    def _safe_steps(self, live: _Live, taken: int) -> tuple[Floats, Flags]:
        """The longest step that any argument allows, and whether one of them holds for ever."""
        taylor, trapped = self.taylor, np.zeros(len(live.rows), dtype=bool)
        if self.step_rule:
            own = self.step_rule(live.rows, live.at.now, live.at.states)
            if (taken + 1) % _RULE_PERIOD:
                return own, trapped
        outlook = taylor.outlook(lanes.frame_lanes(live.at.states))
        steps = np.nan_to_num(outlook.safe_step(MARGIN))
        if self.pole_free:
            steps = np.maximum(steps, taylor.reach * (outlook.slope * taylor.reach > -0.5))
        # The other arguments cost more, and cannot beat a series that goes most of the way to a near pole.
        far = ~((outlook.wait < taylor.reach / 2) & (steps * outlook.slope < -0.25)) | (live.last > taylor.reach)
        if far.any():
            part = _only(live, far)
            local, noise = Local.around(taylor.matrix, part.at.states), slope_noise(taylor.matrix, part.at.states)
            coupling = float(spectral_norms(local.a12))
            longest, held = norm_step(local, coupling, noise, part.at.errors.size)
            # Eigenvectors are costly, so they are tried now and then, and used for as long as they pay.
            pays = (part.last > 1.3 * np.fmax(steps[far], longest)).any() and taken >= _MODAL_PERIOD
            if pays or (taken + 1) % _MODAL_PERIOD == 0:
                last = np.maximum(part.last, steps[far])
                modal, modal_held = modal_step(local, last, noise, part.at.errors.entrywise())
                longest, held = np.fmax(longest, modal), held | modal_held
            steps[far] = np.fmax(steps[far], longest)
            trapped[far] = held
        return own if self.step_rule else np.minimum(steps, _MAX_STRETCH * live.last), trapped

    def _settled(self, live: _Live, taken: int, outcome: Outcome) -> Flags:
        basin = self.find_basin() if taken >= _BASIN_DELAY and taken % 4 == 0 else None
        if not basin:
            return np.zeros(len(live.rows), dtype=bool)
        settled = basin.holds(lanes.frame_lanes(live.at.states), live.at.errors.size)
        outcome.never(live.rows[settled], basin.reason)
        return settled

    def _step(self, live: _Live, steps: Floats, outcome: Outcome) -> _Live:
        """Take the steps, except where errors could hide a pole in them."""
        at = live.at
        then = np.fmax(np.minimum((at.now + steps) * (1 - EPS), live.durations), at.now)
        steps = then - at.now
        ahead, strain = self._moved(at, then)
        sound = (strain < _MAX_STRAIN) & (steps > 0) & np.isfinite(ahead.errors.size)
        ripe = np.zeros_like(sound)
        suspects = sound & ((strain > _MAX_STRAIN / 1000) | (64 * strain * at.now > steps))
        if suspects.any():
            # A short step adds little strain, so judge it by the whole way to the pole.
            nearest = nearest_pole(Local.around(self.taylor.matrix, at.states[suspects])).rate
            share = np.maximum(np.abs(nearest) * steps[suspects], 0.01)
            blur = np.where(nearest.real < 0, strain[suspects] / share, 0.0)
            sound[suspects] = blur < 3 * _MAX_STRAIN
            # Newton's error is quadratic in the wait, so it may already be below the rounding.
            ripe[suspects] = (4 * blur * -nearest.real * at.now[suspects] > 1) & (self.step_rule is None)
        # Just short of a stiff system's pole, Y can be too large for any step but the series' own.
        stalled = (steps < _STALLED * at.now) & (steps > self.taylor.reach / 2) & (self.step_rule is None)
        ending, again = ripe | stalled | ~sound, np.zeros_like(sound)
        if ending.any():
            # A step that went too near to the pole is tried again, shorter, if that will sharpen the bracket.
            ended = self._finish(_only(live, ending), ~sound[ending], steps[ending] > 0, stalled[ending], outcome)
            again[ending], sound[ending] = ~(ended | sound[ending]), sound[ending] & ~ended
            ahead, steps[again] = _replaced(ahead, again, _only(at, again)), steps[again] * (0.8 / _MAX_STRETCH)
        return _only(_Live(live.rows, live.durations, steps, *self._bypass(live, ahead, sound)), sound | again)

    def _moved(self, point: _Point, then: Floats) -> tuple[_Point, Floats]:
        """The point at a later time, and how near its errors came to hiding a pole on the way."""
        matrix, span = self.taylor.matrix, (then - point.now)[:, None, None]
        step = step_map(self.taylor, point.states, then - point.now)
        # Without the earlier errors, the time so far stands in for them, so that a pole is recognised as soon.
        exposure = span if self.certify else span + np.minimum(point.now, 2.0**30)[:, None, None]
        errors = Enclosure.around(exposure * slope_noise(matrix, point.states) + EPS * np.abs(point.states))
        if self.certify:
            errors = errors.plus(point.errors)
        states, strain = point.states + step.change, errors.strain(step)
        largest = np.maximum(np.abs(states), np.abs(point.states))
        fresh = Enclosure.around(span * slope_noise(matrix, largest) + 2 * EPS * largest)
        return _Point(then, states, errors.mapped(step.left, step.right, 1 / (1 - strain)).plus(fresh)), strain

    def _bypass(self, live: _Live, ahead: _Point, sound: Flags) -> tuple[_Point, _Point]:
        """The new points and anchors.

        A near miss makes Y huge, which drowns its small entries. Once the way through it is known to be
        clear, one step from the anchor crosses it without that loss.
        """
        anchor, age = live.anchor, (ahead.now - live.anchor.now) / self.taylor.reach
        grown = live.at.size > _PEAK * anchor.size
        receding = sound & grown & (ahead.size < live.at.size) & (age <= 1)
        if receding.any():
            direct, strain = self._moved(_only(anchor, receding), ahead.now[receding])
            better = (strain < _MAX_STRAIN) & (direct.errors.size < ahead.errors.size[receding])
            receding[receding] = better
            ahead = _replaced(ahead, receding, _only(direct, better))
        stale = (age > 1) | ((age > 0.3) & (ahead.size <= _PEAK * anchor.size))
        if stale.all():
            return ahead, ahead
        return ahead, _replaced(anchor, stale, _only(ahead, stale)) if stale.any() else anchor

    def _finish(self, live: _Live, blocked: Flags, can_retry: Flags, stalled: Flags, outcome: Outcome) -> Flags:
        """Record the poles that are final, and whatever is known where the march cannot go on."""
        time, lower, upper, final, has_room = bracket_pole(self.taylor, *live.at)
        final |= stalled & (upper - lower < _STALLED_RTOL * lower)
        forced = blocked & ~(has_room & can_retry)
        ended, passed = forced | final, lower >= live.durations
        found = ended & np.isfinite(time) & ~passed
        if not self.certify:
            ended &= forced | ~passed
        outcome.escapes(live.rows[found], time[found], lower[found], upper[found])
        outcome.undecided(live.rows[ended & ~found], lower[ended & ~found], OUT_OF_PRECISION)
        return ended
