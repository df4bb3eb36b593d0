"""The careful path: any size and any stiffness, with rounding errors followed direction by direction."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow import lanes
from rdeframe.flow.comparison import TRAPPED, Local, modal_step, norm_step, spectral_norms
from rdeframe.flow.doubling import step_map
from rdeframe.flow.enclosure import Enclosure, slope_noise
from rdeframe.flow.outcome import OUT_OF_PRECISION, OUT_OF_STEPS, Outcome
from rdeframe.flow.pole import bracket_pole, closing_rates
from rdeframe.flow.spectrum import Basin
from rdeframe.flow.taylor import MARGIN, Taylor

StepRule: TypeAlias = Callable[[Indices, Floats, Floats], Floats]
"""Takes the rows that are still marching, their times and their states. Returns steps free of poles."""

_MAX_STRAIN = 0.03
_MAX_STRETCH = 8  # Of one step over the last. A step that shrinks Y manyfold would lose digits.
_LONGEST = 2.0**140  # In balanced units. Bounds the work on orbits that slow down for ever.
_LARGEST = 1e140  # Of an entry of Y, whose square must not overflow.
_PATIENCE = 12  # Steps before the arguments that need eigenvectors are tried.


@attrs.define(eq=False)
class _Live:
    """The states that are still marching."""

    rows: Indices
    states: Floats
    now: Floats
    durations: Floats
    last: Floats
    errors: Enclosure

    def only(self, keep: Flags) -> "_Live":
        if keep.all():
            return self
        arrays = (self.rows, self.states, self.now, self.durations, self.last)
        return _Live(*(array[keep] for array in arrays), Enclosure(*(part[keep] for part in self.errors)))  # type: ignore[call-arg]


@attrs.frozen(eq=False)
class March:
    """A march in balanced units.

    Attributes:
        taylor: The system's series.
        find_basin: Gives the test for settling. It is costly, so it is called late.
        certify: Whether to keep the errors of earlier steps and look for states that never escape.
            Otherwise the outcome holds the states at the end.
        step_rule: Replaces the built-in choice of steps.
    """

    taylor: Taylor
    find_basin: Callable[[], Basin | None]
    certify: bool
    step_rule: StepRule | None = None

    def run(self, states: Floats, durations: Floats, max_steps: int) -> Outcome:
        """Advance each state to its pole or to the end of its duration."""
        count = len(states)
        outcome = Outcome.blank(count, (0, 0) if self.certify else states.shape[1:])
        errors = Enclosure.around(EPS * np.abs(states))
        pace = 1 / np.fmax(np.abs(Local.around(self.taylor.matrix, states).m).max(axis=(1, 2)), 1.0)
        live = _Live(np.arange(count), states, np.zeros(count), durations, pace, errors)
        for taken in range(max_steps + 1):
            live = self._retire(live, outcome)
            if not len(live.rows) or taken == max_steps:
                break
            steps, trapped = self._safe_steps(live, taken)
            if self.certify:
                outcome.never(live.rows[trapped], TRAPPED)
                settled = self._settled(live, taken, outcome) | trapped
                live, steps = live.only(~settled), steps[~settled]
            else:
                steps[trapped] = np.maximum(steps, 64 * live.last)[trapped]
            if len(live.rows):
                live = self._step(live, steps, outcome)
        outcome.undecided(live.rows, live.now, OUT_OF_STEPS)
        return outcome

    def _retire(self, live: _Live, outcome: Outcome) -> _Live:
        """Take out the states that have arrived, or have left the range of doubles."""
        arrived = live.now >= live.durations
        outcome.lower[live.rows[arrived]] = live.durations[arrived]
        if not self.certify:
            outcome.states[live.rows[arrived]] = live.states[arrived]
        lost = ~(np.abs(live.states).max(axis=(1, 2)) < _LARGEST) | (self.certify & (live.now > _LONGEST))
        lost &= ~arrived
        outcome.undecided(live.rows[lost], live.now[lost], OUT_OF_PRECISION)
        return live.only(~(arrived | lost))

    def _safe_steps(self, live: _Live, taken: int) -> tuple[Floats, Flags]:
        """The longest step that any argument allows, and whether one of them holds for ever."""
        taylor, trapped = self.taylor, np.zeros(len(live.rows), dtype=bool)
        if self.step_rule:
            own = self.step_rule(live.rows, live.now, live.states)
            if taken % _PATIENCE != _PATIENCE - 1:
                return own, trapped
        outlook = taylor.outlook(lanes.frame_lanes(live.states))
        steps = np.nan_to_num(outlook.safe_step(MARGIN))
        # Next to a pole the series does best.
        far = ~(outlook.slope * taylor.reach < -2) | (live.last > taylor.reach)
        if far.any():
            part = live.only(far)
            local, noise = Local.around(taylor.matrix, part.states), slope_noise(taylor.matrix, part.states)
            coupling = float(spectral_norms(local.a12))
            longest, held = norm_step(local, coupling, noise, part.errors.size)
            if taken >= _PATIENCE - 1:
                last = np.maximum(part.last, steps[far])
                modal, modal_held = modal_step(local, last, noise, part.errors.entrywise())
                longest, held = np.fmax(longest, modal), held | modal_held
            steps[far] = np.fmax(steps[far], longest)
            trapped[far] = held
        return own if self.step_rule else np.minimum(steps, _MAX_STRETCH * live.last), trapped

    def _settled(self, live: _Live, taken: int, outcome: Outcome) -> Flags:
        basin = self.find_basin() if taken >= 2 * _PATIENCE and taken % 4 == 0 else None
        if not basin:
            return np.zeros(len(live.rows), dtype=bool)
        settled = basin.holds(lanes.frame_lanes(live.states), live.errors.size)
        outcome.never(live.rows[settled], basin.reason)
        return settled

    def _step(self, live: _Live, steps: Floats, outcome: Outcome) -> _Live:
        """Take the steps, except where errors could hide a pole in them."""
        matrix = self.taylor.matrix
        then = np.minimum((live.now + steps) * (1 - EPS), live.durations)
        steps = np.fmax(then - live.now, 0.0)
        step = step_map(self.taylor, live.states, steps)
        states, span = live.states + step.change, steps[:, None, None]
        errors = Enclosure.around(span * slope_noise(matrix, live.states) + EPS * np.abs(live.states))
        if self.certify:
            errors = errors.plus(live.errors)
        strain = errors.strain(step)
        largest = np.maximum(np.abs(states), np.abs(live.states))
        fresh = span * slope_noise(matrix, largest) + 2 * EPS * largest
        errors = errors.carried(step, strain).plus(Enclosure.around(fresh))
        sound = (strain < _MAX_STRAIN) & (steps > 0) & np.isfinite(errors.size)
        ripe = np.zeros_like(sound)
        suspects = sound & ((strain > _MAX_STRAIN / 1000) | (64 * strain * live.now > steps))
        if suspects.any():
            # A short step adds little strain, so judge it by the whole way to the pole.
            closing = -closing_rates(Local.around(matrix, live.states[suspects]))[1].real.min(axis=1)
            blur = np.where(closing > 0, strain[suspects] / (closing * steps[suspects]), 0.0)
            sound[suspects] = blur < 3 * _MAX_STRAIN
            # Newton's error is quadratic in the wait, so it may already be below the rounding.
            ripe[suspects] = (4 * blur * closing * live.now[suspects] > 1) & (self.step_rule is None)
        ending = ripe | ~sound
        if ending.any():
            sound[ending] &= ~self._finish(live.only(ending), ~sound[ending], outcome)
        return _Live(live.rows, states, then, live.durations, steps, errors).only(sound)

    def _finish(self, live: _Live, forced: Flags, outcome: Outcome) -> Flags:
        """Record the poles that are final, and whatever is known where the march cannot go on."""
        wait, lower, upper, final = bracket_pole(self.taylor, live.states, live.errors)
        time, lower, upper = live.now + wait, (live.now + lower) * (1 - EPS), (live.now + upper) * (1 + EPS)
        ended, passed = forced | final, lower >= live.durations
        found = ended & np.isfinite(wait) & ~passed
        if not self.certify:
            ended &= forced | ~passed
        outcome.escapes(live.rows[found], time[found], lower[found], upper[found])
        outcome.undecided(live.rows[ended & ~found], lower[ended & ~found], OUT_OF_PRECISION)
        return ended
