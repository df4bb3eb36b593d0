"""The first zero of det U."""

import attrs

import rdeframe as rf
from rdeframe.checks import option, real_number, whole_number
from rdeframe.flow import DEFAULT_MAX_STEPS, OUT_OF_STEPS, Flow


@attrs.frozen
class RootFinding(rf.EscapeSolver):
    """The first zero of det U, by steps that cannot jump over one.

    Attributes:
        rtol: A bracket from the fast path that is wider than this is recomputed by the stiff integrator.
        max_steps: The work limit for each start.
    """

    name = "root-finding"
    picked_when = "it takes any constant system"

    rtol: float = option(1e-10, real_number, least=0)
    max_steps: int = option(DEFAULT_MAX_STEPS, whole_number)

    def compute(self, problem: rf.EscapeProblem) -> rf.EscapeResult:
        flow = Flow.of(problem.system)
        return flow.first_poles(problem.states, problem.horizon, rtol=self.rtol, max_steps=self.max_steps).result()

    def remedy(self, reason: str) -> str:
        return remedy_for(reason, "raise the solver's max_steps")


def remedy_for(reason: str, more_work: str) -> str:
    """What helps where `Flow.first_poles` is undecided. More work does not, once precision has run out."""
    return "Pass a horizon below that time" + (f", or {more_work}" if reason == OUT_OF_STEPS else "")
