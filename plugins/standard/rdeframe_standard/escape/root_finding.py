"""The first zero of det U."""

import attrs

import rdeframe as rf
from rdeframe.checks import option, real_number, whole_number
from rdeframe.flow import DEFAULT_MAX_STEPS, Flow


@attrs.frozen
class RootFinding(rf.EscapeSolver):
    """The first zero of det U, by steps that cannot jump over one.

    Attributes:
        rtol: A bracket from the fast path that is wider than this gets a second, careful opinion.
        max_steps: The work limit for each start.
    """

    name = "root-finding"

    rtol: float = option(1e-10, real_number, least=0)
    max_steps: int = option(DEFAULT_MAX_STEPS, whole_number)

    def compute(self, problem: rf.EscapeProblem) -> rf.EscapeResult:
        flow = Flow.of(problem.system)
        return flow.first_poles(problem.states, problem.horizon, rtol=self.rtol, max_steps=self.max_steps).result()
