"""The parameter at which the escape time crosses a horizon, by a `Search` on horizon/time − 1."""

import math
from functools import partial

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.results import Reason
from rdeframe_standard.critical.search import JUMP, JUMP_WIDTH, OUT_OF_TRIALS, UNDECIDED, Reading, Search

_SHARP = 1e-6  # Tuning, relative. An undecided stretch that is narrower than this needs no warning.


@attrs.frozen
class Bracketing(rf.EscapeSolver):
    """Critical parameters by secant steps and bisection, where only certain answers move the bracket.

    The result names the solver that found the escape times.
    """

    name = "bracketing"
    problems = (rf.CriticalProblem,)
    supports = frozenset({"*"})  # It reads no system itself.

    def compute(self, problem: rf.CriticalProblem) -> rf.CriticalResult:
        search = Search(partial(_read, problem), problem.bracket)
        _require_crossing(problem, search)
        search.narrow(problem.rtol)
        if _jumps(search, problem.horizon):  # A smooth time differs across a wide bracket too.
            search.narrow(JUMP_WIDTH)
        (value, error), low, high = search.estimate(), search.low, search.high
        reason = ""
        if high - low > max(_SHARP, 2 * problem.rtol) * abs(value):
            undecided = Reason(f"the escape time is undecided between {low:.6g} and {high:.6g}", UNDECIDED)
            reason = undecided if any(map(_is_undecided, search.within)) else search.out_of_trials()
        found = search[low].result
        return rf.CriticalResult(
            value=value,
            error=error,
            jumps=_jumps(search, problem.horizon),
            reason=reason,
            solver=found.solver,
            options=found.options,
        )

    def remedy(self, reason: str) -> str:
        return "Search again in that bracket" if Reason.of(reason).code == OUT_OF_TRIALS else ""


def _read(problem: rf.CriticalProblem, value: float) -> Reading:
    (system, frame), horizon = problem.family(value), problem.horizon
    # Times past the horizon help to interpolate, but varying coefficients may end there.
    result = _nth_pole(problem, system, frame, horizon * (2 if isinstance(system, rf.RiccatiSystem) else 1))
    upper = result.time if math.isinf(result.upper) else result.upper
    side = 1 if result.lower >= horizon else -1 if upper < horizon else 0
    return Reading(result, side, math.inf if result.time in (0, math.inf) else horizon / result.time - 1)


def _is_undecided(reading: Reading) -> bool:
    return not reading.side and math.isnan(reading.miss)


def _jumps(search: Search, horizon: float) -> bool:
    """Whether the ends' times differ, and one is well before the horizon or is known to be well past it."""
    before, after, margin = search[search.low].result, search[search.high].result, JUMP * horizon
    is_far = any(end.time < horizon - margin or end.lower > horizon + margin for end in (before, after))
    return is_far and not abs(before.time - after.time) <= margin


def _require_crossing(problem: rf.CriticalProblem, search: Search) -> None:
    subject, (low, high) = "escape time" if problem.pole == 1 else f"time of pole {problem.pole}", problem.bracket
    for end in low, high:
        if _is_undecided(search[end]):
            raise rf.InputError(
                f"The {subject} at {end:g} is undecided ({_described(search[end].result)}). "
                "Move that end of the bracket."
            )
    if search[low].side == search[high].side:
        raise rf.InputError(
            f"The bracket holds no crossing of the horizon {problem.horizon:g}: the {subject} is "
            f"{_described(search[low].result)} at {low:g}, and {_described(search[high].result)} at {high:g}. "
            "Move or widen it until that is before the horizon at exactly one end."
        )


def _described(result: rf.EscapeResult) -> str:
    if result.status == rf.Status.UNDECIDED:
        return f"none before {result.lower:.6g}; {result.reason}"
    return f"none up to {result.horizon:g}" if math.isnan(result.time) else f"{result.time:.6g}"


def _nth_pole(
    problem: rf.CriticalProblem, system: rf.RiccatiSystem | rf.TimeVaryingSystem, frame: Floats, reach: float
) -> rf.EscapeResult:
    """The pole that the problem asks about, as if it were the escape."""
    if problem.pole == 1:
        asked = rf.EscapeProblem.from_frames(system, frame[None], reach, limits=problem.limits)
        return rf.solve(asked, problem.escape_solver, warn=False)[0]
    poles = rf.solve(rf.PoleProblem(system, frame[None], reach, problem.pole), problem.escape_solver, warn=False)[0]
    at = int(np.searchsorted(np.cumsum(poles.multiplicities), problem.pole))
    found = at < len(poles.times)
    return rf.EscapeResult(
        time=float(poles.times[at]) if found else math.nan,
        lower=poles.lower[at] if found else poles.complete_to,
        upper=poles.upper[at] if found else math.inf,
        reason=poles.reason,
        horizon=reach,
        solver=poles.solver,
        options=poles.options,
    )
