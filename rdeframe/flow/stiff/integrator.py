"""The stiff integrator: any size and any stiffness, with rounding errors followed direction by direction.

The step size control keeps the computed orbit free of poles. The true state differs from it by an error E, and is
at a pole after a step only if I + GE is singular, where G is the step map's `feedback`. So a step is accepted while
the loop gain, a bound on the spectral radius of GE, is well below 1. That is tested at the step's end alone: that
it is no larger inside the step is assumed.

Each round takes the longest step that the Taylor bound or a comparison equation allows, or a caller's `step_rule`, such
as the Lambert-W sequence. It records "never" for states that are trapped or in the basin, and moves the others with
their enclosures. It brackets the pole if the step is rejected or has stalled, or if going nearer would gain nothing.
After a near miss, where a huge Y drowns its small entries, it repeats the passage in one step from a checkpoint, and
keeps the result with the smaller enclosure.
"""

from collections.abc import Callable

import attrs
import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow import lanes
from rdeframe.flow.invariance.basin import Basin
from rdeframe.flow.outcome import OUT_OF_PRECISION, OUT_OF_STEPS, Outcome
from rdeframe.flow.stiff.comparison import TRAPPED, Local
from rdeframe.flow.stiff.enclosure import Enclosure
from rdeframe.flow.stiff.points import Active, Point, replace, select
from rdeframe.flow.stiff.pole import bracket_pole, nearest_pole
from rdeframe.flow.stiff.step_size import MAX_STEP_RATIO, StepSizeControl
from rdeframe.flow.taylor.series import Taylor
from rdeframe.flow.taylor.termination import CLOSE_CALL

_MAX_LOOP_GAIN = 0.03  # Proof needs less than 1. The rest is a heuristic margin for the inside of the step.
_MAX_POLE_UNCERTAINTY = 3 * _MAX_LOOP_GAIN  # Heuristic: the relative error of a pole's distance that rejects a step.
_CLOSE_LOOP_GAIN = _MAX_LOOP_GAIN / 1000  # Heuristic: from here on, errors that are not carried might matter.

# Tuning: when to stop and bracket a pole. The bracket makes its own checks.
_NOTABLE_LOOP_GAIN = _MAX_LOOP_GAIN / 1000  # From here on the eigenvalues that locate a pole are worth their cost…
_NOTABLE_TIME_RATIO = 64  # …or from where the loop gain, times this, exceeds the step over the time so far.
_MIN_STEP_SHARE = 0.01  # A step counts as at least this share of the way to the pole.
_CONVERGENCE_FACTOR = 4  # Bracketing is first tried while Newton's error may be this many times the rounding.
_STALLED = 1e-6  # A step this short against the time so far, though half the series' reach, has stalled.
_STALLED_RTOL = 1e-9  # A bracket as narrow as this ends a stalled state.
_RETRY_FACTOR = 0.8  # The longest retry, over the step that was rejected.

# Tuning: when to cross a near miss in one step. That step is kept only if its enclosure is the smaller.
_PEAK = 8  # The growth of Y since the checkpoint that counts as a near miss.
_CHECKPOINT_AGE = 0.3  # In units of the series' reach: an older checkpoint is renewed, unless Y is at a peak.

# Tuning: limits on the work.
_TRAPPED_STEP_RATIO = 64  # Any step is safe for a trapped state, so its steps may grow this fast.
_BASIN_DELAY = 24  # Steps before A's own eigenvectors are computed. Most states have ended by then.
_BASIN_PERIOD = 4  # Steps between basin tests after that.
_LONGEST = 2.0**140  # In balanced units. Bounds the work on orbits that slow down for ever.
_LARGEST = 1e140  # Of an entry of Y, whose square must not overflow.


@attrs.frozen(eq=False)
class StiffIntegrator:
    """Integrates stacks of states with shape (n, d−k, k), in balanced units.

    Attributes:
        taylor: The system's series.
        control: Chooses the steps.
        find_basin: Gives the basin of the dominant subspace. It is costly, so it is called late.
        certify: Whether to look for states that never escape. Otherwise the outcome holds the states at the end.
        carry_errors: Whether to keep the errors of earlier steps. Otherwise a state that has a close call gets the
            reason OUT_OF_PRECISION, even if it goes on to the end of its duration.
    """

    taylor: Taylor
    control: StepSizeControl
    find_basin: Callable[[], Basin | None]
    certify: bool
    carry_errors: bool

    def run(self, states: Floats, durations: Floats, max_steps: int, errors: Floats | float = 0.0) -> Outcome:
        """Advance each state, whose entries have these `errors`, to its pole or to the end of its duration."""
        count = len(states)
        outcome = Outcome.blank(count, (0, 0) if self.certify else states.shape[1:])
        start = Point(np.zeros(count), states, Enclosure.around(EPS * np.abs(states) + errors))
        active = Active(np.arange(count), durations, self.control.initial_steps(states), start, start)
        for taken in range(max_steps + 1):
            active = self._drop_finished(active, outcome)
            if not len(active.rows) or taken == max_steps:
                break
            steps, trapped = self.control.safe_steps(active, taken)
            if self.certify:
                outcome.never(active.rows[trapped], TRAPPED)
                never = self._record_basin(active, taken, outcome) | trapped
                active, steps = select(active, ~never), steps[~never]
            else:
                steps[trapped] = np.maximum(steps, _TRAPPED_STEP_RATIO * active.previous_step)[trapped]
            if len(active.rows):
                active = self._step(active, steps, outcome)
        outcome.undecided(active.rows, active.point.now, OUT_OF_STEPS)
        return outcome

    def _drop_finished(self, active: Active, outcome: Outcome) -> Active:
        """Record and take out the states that have arrived, have left the range of doubles, or are at a close call."""
        now, states, _ = active.point
        arrived = now >= active.durations
        outcome.lower[active.rows[arrived]] = active.durations[arrived]
        if not self.certify:
            outcome.states[active.rows[arrived]] = states[arrived]
        out_of_range = ~(np.abs(states).max(axis=(1, 2)) < _LARGEST) | (self.certify & (now > _LONGEST))
        out_of_range = (out_of_range | self._are_close_calls(active.point)) & ~arrived
        outcome.undecided(active.rows[out_of_range], now[out_of_range], OUT_OF_PRECISION)
        return select(active, ~(arrived | out_of_range))

    @property
    def _watches_close_calls(self) -> bool:
        return not (self.carry_errors or self.control.pole_free)

    def _are_close_calls(self, point: Point) -> Flags | bool:
        if not (self._watches_close_calls and ((size := np.linalg.norm(point.states, axis=(1, 2))) > CLOSE_CALL).any()):
            return False
        return self.taylor.regularity_bound(lanes.frame_lanes(point.states)).closeness(size) > CLOSE_CALL

    def _record_basin(self, active: Active, taken: int, outcome: Outcome) -> Flags:
        """Record which states are in the basin, if that test is due."""
        basin = self.find_basin() if taken >= _BASIN_DELAY and taken % _BASIN_PERIOD == 0 else None
        if not basin:
            return np.zeros(len(active.rows), dtype=bool)
        inside = basin.contains(lanes.frame_lanes(active.point.states), active.point.errors.size)
        outcome.never(active.rows[inside], basin.reason)
        return inside

    def _step(self, active: Active, steps: Floats, outcome: Outcome) -> Active:
        """Try the steps. Each state then moves on, or ends, or stays where it is to try a shorter step."""
        point = active.point
        then = np.fmax(np.minimum((point.now + steps) * (1 - EPS), active.durations), point.now)
        steps = then - point.now
        trial, loop_gain = point.moved_to(then, self.taylor, carry_errors=self.carry_errors)
        accepted, converged = self._error_test(point, trial, steps, loop_gain)
        stalled = self._has_stalled(point.now, steps)
        if self._watches_close_calls:  # Slow motion has its close calls at sizes that the fast motion finds ordinary.
            outcome.reason[active.rows[accepted & (loop_gain > _CLOSE_LOOP_GAIN)]] = OUT_OF_PRECISION

        ended, retried = np.zeros_like(accepted), np.zeros_like(accepted)
        if (at_pole := converged | stalled | ~accepted).any():
            ended[at_pole] = self._record_poles(
                select(active, at_pole), ~accepted[at_pole], steps[at_pole] > 0, stalled[at_pole], outcome
            )
            retried = ~(accepted | ended)
            trial = replace(trial, retried, select(point, retried))
            steps[retried] *= _RETRY_FACTOR / MAX_STEP_RATIO  # The control lets it grow by that ratio again.

        trial = self._cross_near_misses(active, trial, accepted & ~ended)
        return select(Active(active.rows, active.durations, steps, trial, self._checkpoints(active, trial)), ~ended)

    def _error_test(self, point: Point, trial: Point, steps: Floats, loop_gain: Floats) -> tuple[Flags, Flags]:
        """Which steps are accepted, and which states are as near to a pole as is useful."""
        accepted = (loop_gain < _MAX_LOOP_GAIN) & (steps > 0) & np.isfinite(trial.errors.size)
        converged = np.zeros_like(accepted)
        notable = accepted & ((loop_gain > _NOTABLE_LOOP_GAIN) | (_NOTABLE_TIME_RATIO * loop_gain * point.now > steps))
        if notable.any():
            # A short step has a small loop gain however near the pole is, so scale it to the whole way there.
            rate = nearest_pole(Local.around(self.taylor.matrix, point.states[notable])).rate
            share = np.maximum(np.abs(rate) * steps[notable], _MIN_STEP_SHARE)
            uncertainty = np.where(rate.real < 0, loop_gain[notable] / share, 0.0)
            accepted[notable] = uncertainty < _MAX_POLE_UNCERTAINTY
            if self.control.rule is None:
                # Newton's relative error is about the distance over the time so far, and may be below the rounding.
                converged[notable] = _CONVERGENCE_FACTOR * uncertainty * -rate.real * point.now[notable] > 1
        return accepted, converged

    def _has_stalled(self, now: Floats, steps: Floats) -> Flags:
        """Just short of a stiff system's pole, Y can be too large for any step but the series' own."""
        return (steps < _STALLED * now) & (steps > self.taylor.reach / 2) & (self.control.rule is None)

    def _record_poles(
        self, active: Active, rejected: Flags, can_retry: Flags, stalled: Flags, outcome: Outcome
    ) -> Flags:
        """Bracket the poles ahead, and return which states end here.

        A state ends if its bracket is final, or if its step was rejected and a shorter one would not sharpen it.
        """
        time, lower, upper, final, can_approach = bracket_pole(self.taylor, *active.point)
        final |= stalled & (upper - lower < _STALLED_RTOL * lower)
        stuck = rejected & ~(can_approach & can_retry)
        ended, beyond_duration = stuck | final, lower >= active.durations
        found = ended & np.isfinite(time) & ~beyond_duration
        if not self.certify:  # The state at the end of the duration is still wanted.
            ended &= stuck | ~beyond_duration
            lower = np.minimum(lower, np.nextafter(active.durations, 0))
        outcome.escapes(active.rows[found], time[found], lower[found], upper[found])
        outcome.undecided(active.rows[ended & ~found], lower[ended & ~found], OUT_OF_PRECISION)
        return ended

    def _cross_near_misses(self, active: Active, trial: Point, moving: Flags) -> Point:
        """The new points, recomputed from the checkpoints where Y has just passed a peak.

        A near miss makes Y huge, which drowns its small entries. Once the way through it is known to be
        clear, one step from the checkpoint crosses it without that loss.
        """
        checkpoint, size = active.checkpoint, active.point.size
        in_reach = (trial.now - checkpoint.now) / self.taylor.reach <= 1
        past_peak = moving & (size > _PEAK * checkpoint.size) & (trial.size < size) & in_reach
        if not past_peak.any():
            return trial
        start = select(checkpoint, past_peak)
        direct, loop_gain = start.moved_to(trial.now[past_peak], self.taylor, carry_errors=self.carry_errors)
        better = (loop_gain < _MAX_LOOP_GAIN) & (direct.errors.size < trial.errors.size[past_peak])
        past_peak[past_peak] = better
        return replace(trial, past_peak, select(direct, better))

    def _checkpoints(self, active: Active, new: Point) -> Point:
        """The checkpoints, with the new points in place of those that are too old."""
        old = active.checkpoint
        age = (new.now - old.now) / self.taylor.reach
        stale = (age > 1) | ((age > _CHECKPOINT_AGE) & (new.size <= _PEAK * old.size))
        if stale.all():
            return new
        return replace(old, stale, select(new, stale)) if stale.any() else old
