"""The first of some limits and the pole."""

import math

import attrs

import rdeframe as rf
from rdeframe.checks import option, whole_number
from rdeframe.flow import DEFAULT_MAX_STEPS, Flow, Passage, varying_passages
from rdeframe.results import Reason

# Tuning: the default work limit for coefficients that vary.
_PIECES = 10_000, 50_000  # Without a horizon and with one.
_PIECES_PER_BREAKPOINT = 16

_MORE_WORK = {"out-of-steps": "max_steps", "out-of-pieces": "max_pieces"}


@attrs.frozen
class FirstPassage(rf.EscapeSolver):
    """The first time that Y reaches a limit or its pole, by steps that cannot jump over either.

    Where the coefficients vary, it samples them as `chebyshev` does, and it never says "never".

    Attributes:
        max_steps: The work limit for each start of a constant system.
        max_pieces: The same where the coefficients vary. The default is 10,000 without a horizon and 50,000 with
            one, and more for many breakpoints.
    """

    name = "first-passage"
    problems = (rf.EscapeProblem, rf.SubspaceProblem, rf.TimeVaryingProblem)
    supports = frozenset({"limits"})

    max_steps: int = option(DEFAULT_MAX_STEPS, whole_number)
    max_pieces: int | None = option(None, whole_number)

    def declines(self, problem: rf.EscapeProblem | rf.SubspaceProblem | rf.TimeVaryingProblem) -> str | None:
        return None if problem.limits else "it needs a limit"

    def compute(self, problem: rf.EscapeProblem | rf.SubspaceProblem | rf.TimeVaryingProblem) -> rf.EscapeResult:
        system, starts, horizon = problem.system, problem.states, problem.horizon
        if isinstance(system, rf.RiccatiSystem):
            passage = Passage(Flow.of(system), problem.limits)
            return passage.first_passages(starts, horizon, max_steps=self.max_steps).result()
        pieces = self.max_pieces or _PIECES[math.isfinite(horizon)] + _PIECES_PER_BREAKPOINT * len(system.breakpoints)
        return varying_passages(system, problem.limits, starts, horizon, max_pieces=pieces).result()

    def remedy(self, reason: str) -> str:
        work_limit = _MORE_WORK.get(Reason.of(reason).code)
        return "Pass a horizon below that time" + (f", or raise the solver's {work_limit}" if work_limit else "")
