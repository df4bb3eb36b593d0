"""One stay of states that are in different modes, so that the fixed cost of a step is paid once and not for each mode.

Symmetric states climb a ladder (ladder.py) for as long as that shows them to be clear of poles. Taylor steps take them
through the next stretch, or to their poles, and then they climb on. Those that are near their mode's attractor try a
second ladder, which is centred there. Other states take Taylor steps alone. Whatever stays open, such as a close call,
goes to its own mode's `Flow`, from the state before those steps.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import lanes
from rdeframe.flow.integrators import MAX_FAST_STEPS, MAX_STEPPED_ORDER, block_size
from rdeframe.flow.invariance.structure import is_symmetric
from rdeframe.flow.ladder import Ladder
from rdeframe.flow.outcome import Outcome
from rdeframe.flow.stacks import symmetrised
from rdeframe.flow.taylor.stepper import MixedStepper

if TYPE_CHECKING:
    from rdeframe.flow.motion import Flow

# All tuning.
_STRETCHES = (4.0, 4.0, 8.0, 8.0) + (16.0,) * 20  # Of Taylor steps between two climbs, in balanced units.
_FAR = 2.0**12  # In those units. If more is left after the short stretches, the stiff integrator will be quicker.
_LONGEST_STEPPED = (
    40.0  # In those units, on average. Without a ladder, longer stays often need more than MAX_FAST_STEPS.
)
_MOST_MIXED = 2048  # Without a ladder, more states than this are quicker in their own flow.


class Flows:
    """The flows of a switched system's modes. Get them by `Flow.together`.

    Its methods take stacks of states with their `modes`, which are in rising order. To compile them, override `climb`
    and `fast_path`.
    """

    def __init__(self, flows: Sequence["Flow"]) -> None:
        self.flows, self._k = flows, flows[0].k
        self._keep_symmetry = np.array([flow.keeps_symmetry and self._k > 1 for flow in flows])

    @cached_property
    def ladder(self) -> Ladder | None:
        """None unless all the modes keep a matrix Y symmetric."""
        return Ladder(np.array([flow.matrix for flow in self.flows]), self._k) if self._keep_symmetry.all() else None

    def takes(self, mode: int, durations: Floats) -> bool:
        """Whether `advance` is likely to be quicker for these stays than the mode's own flow."""
        if len(self.flows[0].matrix) > MAX_STEPPED_ORDER or not len(durations):
            return False
        if self._keep_symmetry.all():
            return True
        longest = _LONGEST_STEPPED * self._time_units[mode]
        return len(durations) <= _MOST_MIXED and durations.sum() <= longest * len(durations)

    @np.errstate(all="ignore")
    def advance(self, states: Floats, durations: Floats, modes: Indices) -> Outcome:
        """What `Flow.advance` does in each state's mode."""
        is_kept, left = self._are_symmetric(states, modes), durations
        if self.ladder and is_kept.all():
            outcome, left = self._climbed(self.ladder, states, durations, modes)
            states = outcome.states
        else:
            outcome = self.fast_path(states, durations, modes, MAX_FAST_STEPS)
            if is_kept.any():
                outcome.states[is_kept] = symmetrised(outcome.states[is_kept])
        if len(rows := outcome.open_rows(durations)):
            for mode, span in lanes.spans(modes[rows]):
                found = self.flows[mode].advance(states[own := rows[span]], left[own])
                done = durations[own] - left[own]
                found.time = np.minimum(done + found.time, durations[own])
                found.lower = np.where(found.lower >= left[own], durations[own], done + found.lower)
                outcome.put(own, found)
        return outcome

    def climb(self, ladder: Ladder, states: Floats, durations: Floats, modes: Indices) -> tuple[Floats, Floats]:
        """`Ladder.climb`."""
        return ladder.climb(states, durations, modes)

    def fast_path(self, states: Floats, durations: Floats, modes: Indices, max_steps: int) -> Outcome:
        """`Flow.fast_path` without brackets."""
        time, unit = self._time_units[modes], self._state_units.take(modes, 0)
        states, durations, size = states / unit, durations / time, block_size(self.flows[0].matrix)
        outcome = Outcome.blank(len(states), states.shape[1:])
        for at in (slice(start, start + size) for start in range(0, len(states), size)):
            outcome.put(at, self._stepper.run(states[at], durations[at], modes[at], max_steps))
        outcome.scale_times(time)
        outcome.states *= unit
        return outcome

    def _climbed(self, ladder: Ladder, states: Floats, durations: Floats, modes: Indices) -> tuple[Outcome, Floats]:
        """The outcome so far, and the times that are left. An open row has the state from which to go on."""
        moved, left = self.climb(ladder, states, durations, modes)
        outcome, rows = Outcome.blank(len(states)), left.nonzero()[0]
        for stretch in _STRETCHES:
            long = rows[left[rows] > _STRETCHES[-1] * self._time_units[modes[rows]]]
            if len(long) and len(near := long[ladder.are_near_rest(moved[long], modes[long])]):
                rests = ladder.rests[modes[near]]
                offsets, left[near] = self.climb(ladder.around_rests, moved[near] - rests, left[near], modes[near])
                moved[near], rows = rests + offsets, rows[left[rows] > 0]
            if stretch == _STRETCHES[-1]:
                rows = rows[left[rows] <= _FAR * self._time_units[modes[rows]]]
            if not len(rows):
                break
            spans = np.minimum(left[rows], stretch * self._time_units[modes[rows]])
            found = self.fast_path(moved[rows], spans, modes[rows], MAX_FAST_STEPS)
            outcome.time[rows] = np.minimum(durations[rows] - left[rows] + found.time, durations[rows])
            rows = rows[has_lasted := np.isnan(found.time) & (found.lower >= spans)]
            moved[rows], left[rows] = symmetrised(found.states[has_lasted]), left[rows] - spans[has_lasted]
            if len(rows := rows[left[rows] > 0]):
                moved[rows], left[rows] = self.climb(ladder, moved[rows], left[rows], modes[rows])
                rows = rows[left[rows] > 0]
        outcome.states, outcome.lower = moved, durations * (left == 0)
        return outcome, left

    def _are_symmetric(self, states: Floats, modes: Indices) -> Flags:
        """To within rounding, and in a mode that keeps them so."""
        is_kept = self._keep_symmetry[modes]
        return is_kept & is_symmetric(states) if is_kept.any() and (states != states.mT).any() else is_kept

    @cached_property
    def _time_units(self) -> Floats:
        return np.array([flow.time_scale for flow in self.flows])

    @cached_property
    def _state_units(self) -> Floats:
        return np.array([flow._units.state for flow in self.flows])

    @cached_property
    def _stepper(self) -> MixedStepper:
        return MixedStepper.of([flow._taylor for flow in self.flows])
