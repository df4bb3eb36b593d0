"""The first of a constant system's limits and its pole."""

import attrs

import rdeframe as rf
from rdeframe.checks import option, whole_number
from rdeframe.flow import DEFAULT_MAX_STEPS, Flow, Passage
from rdeframe_standard.escape.root_finding import remedy_for
from rdeframe_standard.orbits.stops import place_reasons


@attrs.frozen
class FirstPassage(rf.EscapeSolver):
    """The first time that Y reaches a limit or its pole, by steps that cannot jump over either.

    Attributes:
        max_steps: The work limit for each start. A step counts as five or more.
    """

    name = "first-passage"
    problems = (rf.EscapeProblem, rf.SubspaceProblem)
    supports = frozenset({"limits"})

    max_steps: int = option(DEFAULT_MAX_STEPS, whole_number)

    def declines(self, problem: rf.EscapeProblem | rf.SubspaceProblem) -> str | None:
        return None if problem.limits else "it needs a limit"

    def compute(self, problem: rf.EscapeProblem | rf.SubspaceProblem) -> rf.EscapeResult:
        system, horizon = problem.system, problem.horizon
        passage = Passage(Flow.of(system), problem.limits)
        outcome = passage.first_passages(
            problem.states, horizon, max_steps=self.max_steps, exact_matrix=system.exact_matrix
        )
        return place_reasons(outcome, horizon).result()

    def remedy(self, reason: str) -> str:
        return remedy_for(reason, "raise the solver's max_steps")
