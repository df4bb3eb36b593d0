"""The solver's options and limits."""

import math
from typing import Any

import attrs

import rdeframe as rf
from rdeframe.checks import option, whole_number
from rdeframe.results import Reason
from rdeframe_arb.reasons import REMEDIES

MAX_ORDER = 32
MAX_STARTS = 10_000
MAX_MINORS = 70  # Of a frame, for a limit on several columns of Y, whose function is found exactly from them.
MAX_DIGITS = 10_000
MAX_ORDER_TIMES_DIGITS = 64_000  # Keeps each call into Arb, which Ctrl-C cannot stop, near a second at most.


@attrs.frozen
class Arb(rf.EscapeSolver):
    """Proofs in ball arithmetic, for the given doubles taken as exact, to any number of digits.

    It takes constant systems with d ≤ 32 and d × digits ≤ 64,000, and up to 10,000 starts. A result's details hold
    `decimal`, the times or states as text, `bits`, the precision that was needed, and `proof`, which is True.

    Attributes:
        digits: The significant digits of `decimal`. Its error is below one unit in the last.
        max_work: The limit on operations, for each pole and for each state.
        max_bits: The limit on precision. None is 8,192, or eight times what `digits` needs if that is more.
    """

    name = "arb"
    problems = (rf.EscapeProblem, rf.SubspaceProblem, rf.PoleProblem, rf.TrajectoryProblem)
    supports = frozenset({"limits"})
    chunk_entries = 2**10  # A start takes milliseconds at least, so small chunks repay a worker.

    digits: int = option(16, whole_number, most=MAX_DIGITS)
    max_work: int = option(30_000_000, whole_number)
    max_bits: int | None = option(None, whole_number, least=64, most=2**20)

    def declines(self, problem: Any) -> str | None:
        if not isinstance(problem.system, rf.RiccatiSystem):
            return "it needs constant coefficients"
        if (order := len(problem.system.matrix)) > MAX_ORDER:
            return f"it takes systems up to order {MAX_ORDER}, and this has order {order:,}"
        if order * self.digits > MAX_ORDER_TIMES_DIGITS:
            return f"it gives up to {MAX_ORDER_TIMES_DIGITS // order:,} digits for a system of order {order}"
        if len(problem.states) > MAX_STARTS:
            return f"it takes up to {MAX_STARTS:,} starts in one call, and these are {len(problem.states):,}"
        for limit in getattr(problem, "limits", ()):
            weights, minors = limit.weights_for(problem.system.state_shape), math.comb(order, problem.system.k)
            if weights is not None and weights.any(axis=0).sum() > 1 and minors > MAX_MINORS:
                return f"a limit on several columns of Y needs C(d, k) ≤ {MAX_MINORS}, and that is {minors:,} here"
        return None

    def compute(self, problem: Any) -> rf.Result:
        from rdeframe_arb import answers, passages, trajectories
        from rdeframe_arb.budget import Limits

        limits = Limits(self.digits, self.max_work, self.max_bits)
        if isinstance(problem, rf.TrajectoryProblem):
            return trajectories.trajectories(problem, limits)
        if isinstance(problem, rf.PoleProblem):
            return answers.all_poles(problem, limits)
        return (passages.first_passages if problem.limits else answers.first_escapes)(problem, limits)

    def remedy(self, reason: str) -> str:
        return next((remedy for cause, remedy in REMEDIES.items() if cause.code in Reason.of(reason).codes), "")
