"""Paths that end at the first of some limits, or at their pole."""

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow import Flow, Passage
from rdeframe.paths.motion import FlowMotion, FlowOf, stay_from
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.problems import SwitchedProblem
from rdeframe.systems import Jump, Limit

_LONGEST_OVERSHOOT = 2.0**11  # Tuning, in a mode's time scale. A longer stay costs less if it ends at its limit.


def direct_motion(problem: SwitchedProblem, flow_of: FlowOf = Flow.of) -> FlowMotion:
    """The motion of Y itself up to its escape, which takes no care of rounding between stays."""
    if limits := limits_of(problem):
        return LimitedMotion(problem.system, flow_of, limits=limits)
    return FlowMotion(problem.system, flow_of)


def limits_of(problem: SwitchedProblem) -> tuple[Limit, ...]:
    """Its limits. Some types of problem cannot have any."""
    return getattr(problem, "limits", ())


@attrs.frozen(eq=False)
class LimitedMotion(FlowMotion):
    """Moves Y by each mode's `Passage`. No path has crossed a limit, so its state tells on which side it is.

    The note `reached` says what ended a path that escaped: the index of a limit, or their number for the pole.
    """

    @property
    def is_plain(self) -> bool:
        return False

    @property
    def is_sensitive(self) -> bool:
        return False

    def start(self, values: Floats) -> Paths:
        return super().start(values).noted(reached=np.full(len(values), -1))

    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        if self.is_still(mode):
            return super().advance(mode, paths, durations)
        outcome = Passage(self.flows[mode], self.limits).advance(paths.states, durations)
        after = paths.changed(states=self.pushed(self._terms(paths.states), outcome.states))
        return stay_from(outcome.time, outcome, after.noted(reached=outcome.reached), durations)

    def advance_within(self, mode: int, paths: Paths, durations: Floats, errors: Floats) -> Stay:
        stay = self.advance(mode, paths, durations)
        is_pole = stay.after.notes["reached"] == len(self.limits)
        careful = super().advance_within(mode, paths, np.where(is_pole, durations, stay.spent), errors)
        rows = careful.is_cut_off
        stay.fates[rows], stay.spent[rows] = careful.fates[rows], careful.spent[rows]
        return stay

    def jump(self, jump: Jump, paths: Paths) -> Stay:
        """One that lands on a limit or beyond it has reached it, unless only rounding parts the two."""
        stay, passage = super().jump(jump, paths), Passage(self.flows[0], self.limits)
        has_landed = stay.has(Fate.GOES_ON)
        after = np.where(has_landed[:, None, None], stay.after.states, paths.states)
        reached = np.where(stay.has(Fate.ESCAPED), len(self.limits), passage.reached(paths.states, after))
        is_near, is_on = passage.grazes(after)
        stay.fates[reached >= 0] = Fate.ESCAPED
        stay.fates[has_landed & is_near & ~is_on] = Fate.OUT_OF_PRECISION
        return stay._replace(after=stay.after.noted(reached=reached))

    def gap(self, states: Floats, others: Floats) -> Floats:
        """Also in each limited quantity, relative to its level, since a large Y is then no pole to be passed."""
        gaps = super().gap(states, others)
        for limit, unit in zip(self.limits, self.limit_units, strict=True):
            own, other = (limit.quantity(each) / (abs(limit.level) or unit) for each in (states, others))
            gaps = np.maximum(gaps, np.abs(own - other) / (1 + own * own))
        return gaps


@attrs.frozen(eq=False)
class Overshooting(LimitedMotion):
    """For pilots, which only look for a growth of rounding: the search for crossings would be most of their cost.

    A path goes through whole stays, and escapes at the beginning of the next if it is then beyond a limit.
    """

    def advance(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        is_beyond = paths.notes["reached"] >= 0
        durations = np.where(is_beyond, 0.0, durations)
        is_long = durations.max(initial=0.0) > _LONGEST_OVERSHOOT * Flow.of(self.system.modes[mode]).time_scale
        stay = (LimitedMotion if is_long else FlowMotion).advance(self, mode, paths, durations)
        stay.fates[is_beyond] = Fate.ESCAPED
        reached = Passage(self.flows[mode], self.limits).reached(paths.states, stay.after.states)
        return stay._replace(after=stay.after.noted(reached=reached))

    def advance_within(self, mode: int, paths: Paths, durations: Floats, errors: Floats) -> Stay:
        return FlowMotion.advance_within(self, mode, paths, durations, errors)

    def jump(self, jump: Jump, paths: Paths) -> Stay:
        stay = super().jump(jump, paths)
        stay.fates[paths.notes["reached"] >= 0] = Fate.ESCAPED
        return stay

    def absorb(self, mode: int, paths: Paths, durations: Floats) -> Stay:
        """Rounding is followed there in any case, so the pilot ends."""
        return Stay.of(Fate.TRAPPED, np.zeros(paths.size), paths)
