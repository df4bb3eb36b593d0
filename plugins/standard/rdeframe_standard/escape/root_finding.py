"""The first zero of det U."""

import math

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import option, real_number, whole_number
from rdeframe.flow import DEFAULT_MAX_STEPS, OUT_OF_STEPS, Flow, Orbit, Outcome, frames_of
from rdeframe_standard.orbits.stops import ask_for_less, place_reasons, placed

# Tuning: steps from a huge Y can stall, where it comes down at very different rates. Its orbit is then searched.
_NEARLY_INFINITE = 1e6  # Of A12·Y, in the system's time scale.
_MAX_ORBITS = 64  # Of the starts in a batch, as they go one by one.


@attrs.frozen
class RootFinding(rf.EscapeSolver):
    """The first zero of det U, by steps that cannot jump over one.

    Attributes:
        rtol: A bracket from the fast path that is wider than this is recomputed by the stiff integrator.
        max_steps: The work limit for each start.
    """

    name = "root-finding"

    rtol: float = option(1e-10, real_number, least=0)
    max_steps: int = option(DEFAULT_MAX_STEPS, whole_number)

    def compute(self, problem: rf.EscapeProblem) -> rf.EscapeResult:
        flow = Flow.of(problem.system)
        outcome = flow.first_poles(
            problem.states,
            problem.horizon,
            rtol=self.rtol,
            max_steps=self.max_steps,
            exact_matrix=problem.system.exact_matrix,
        )
        if problem.system.k > 1 and 0 < len(rows := outcome.open_rows(problem.horizon)) <= _MAX_ORBITS:
            speeds = np.abs(problem.system.blocks[1] @ problem.states[rows]).max(axis=(1, 2))
            for row in rows[speeds * flow.time_scale > _NEARLY_INFINITE].tolist():
                search_orbit(Orbit(problem.system, frames_of(problem.states[row])), problem.horizon, outcome, row)
        return place_reasons(outcome, problem.horizon).result()

    def remedy(self, reason: str) -> str:
        return remedy_for(reason, "raise the solver's max_steps")


def remedy_for(reason: str, more_work: str) -> str:
    """What helps where `Flow.first_poles` is undecided. More work does not, once precision has run out."""
    return ask_for_less(reason) + (f", or {more_work}" if reason == OUT_OF_STEPS else "")


def search_orbit(orbit: Orbit, horizon: float, outcome: Outcome, row: int) -> None:
    """Improve one row of the outcome by a search of its whole orbit."""
    poles, found, only = orbit.poles(horizon, count=1), Outcome.blank(1), np.array([0])
    if len(poles.times):
        found.escapes(only, poles.times[0], poles.lower[0], poles.upper[0])
    elif math.isinf(poles.complete_to):
        found.never(only, poles.reason)
    else:
        found.undecided(only, poles.complete_to, placed(poles.reason, poles.complete_to, horizon))
    outcome.improve(np.array([row]), found)
