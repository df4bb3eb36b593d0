"""Escape times by formula."""

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import EPS, Floats
from rdeframe.flow import Flow, Outcome, ScalarEquation
from rdeframe_standard.escape.root_finding import remedy_for


@attrs.frozen
class ClosedForm(rf.EscapeSolver):
    """The formula for scalar systems, or the one that a subclass supplies.

    Where a subclass's formula gives nan, the state is solved as if there were no such formula.
    """

    name = "closed-form"

    def declines(self, problem: rf.EscapeProblem) -> str | None:
        if problem.system.state_shape == (1, 1) or has_formula(problem.system):
            return None
        return "the state is not a scalar, and the system does not override closed_form_escape_time"

    def compute(self, problem: rf.EscapeProblem) -> rf.EscapeResult:
        system, states = problem.system, problem.states
        if not has_formula(system):
            return _without_formula(system, states, problem.horizon).result()
        outcome, time = Outcome.blank(len(states)), _supplied_times(system, states)
        known = np.isfinite(time)
        # A formula such as π/2 − arctan y cancels, so a short time is only good to the system's time scale.
        radius = system.closed_form_rtol * time[known] + 8 * EPS * Flow.of(system).time_scale
        outcome.escapes(known, time[known], np.maximum(time[known] - radius, 0.0), time[known] + radius)
        outcome.never(np.isinf(time), f"the closed form of {type(system).__name__} has no pole")
        if (rest := np.isnan(time)).any():
            outcome.put(rest, _without_formula(system, states[rest], problem.horizon))
        return outcome.result()

    def remedy(self, reason: str) -> str:
        return remedy_for(reason, "use root-finding with a larger max_steps")


def has_formula(system: rf.RiccatiSystem) -> bool:
    """Whether the system's class supplies escape times."""
    return type(system).closed_form_escape_time is not rf.RiccatiSystem.closed_form_escape_time


def _without_formula(system: rf.RiccatiSystem, states: Floats, horizon: float) -> Outcome:
    if system.state_shape != (1, 1):
        return Flow.of(system).first_poles(states, horizon)
    outcome = Outcome.blank(len(states))
    ScalarEquation.of(system.matrix).record(states[:, 0, 0], outcome)
    return outcome


def _supplied_times(system: rf.RiccatiSystem, states: Floats) -> Floats:
    supplied = system.closed_form_escape_time(states)
    if supplied is None:
        return np.full(len(states), np.nan)
    time = np.asarray(supplied)
    if time.dtype.kind not in "iuf" or time.size != len(states) or (time < 0).any():
        raise rf.InputError(
            f"{type(system).__name__}.closed_form_escape_time must return {len(states)} real times, none "
            f"negative, got {time!r}. Return one for each state, and inf for never."
        )
    return time.astype(float).reshape(len(states))
