"""The parameter at which a quantity of a switched system equals a target.

Rough readings, all with the same random numbers, search until one is near the target. If none ever is, the quantity
jumps. A quantity that is sampled then goes to `stages`. One that is computed has its bracket narrowed as an escape time
would, and so has a sampled one that proves not to be smooth.
"""

import itertools
import math
from contextlib import closing

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.results import Reason
from rdeframe_standard.critical.gauge import Gauge, is_sampled
from rdeframe_standard.critical.search import JUMP_WIDTH, OUT_OF_TRIALS, UNDECIDED
from rdeframe_standard.critical.stages import Root, fitted, in_stages

# All tuning.
_AIM = 1e-11  # Relative. A computed quantity's root costs only a step or two more to this accuracy.
_WIDEST_JUMP = 1e-6  # Relative: the bracket across which a computed quantity is taken to jump…
_SAMPLED_JUMP = 2.0**-8  # …and for a sampled one, as a share of the tolerance.
_MAX_PASSES, _SHARPER = 4, 4.0  # Each pass asks for less noise than the last.
_SPARE, _SAMPLED_SPARE = 8.0, 1.5  # It asks for this much less than the root needs.
_TIGHT = 0.25  # The slack around a stretch of unknown sides, if that decides the error.
_STEP = 1e-4  # Relative: of the differences for a computed quantity's slope.


@attrs.frozen
class Targeting(rf.EscapeSolver):
    """Critical parameters of switched systems, with a 95 % interval where the quantity is sampled.

    The tolerance defaults to 1 % of the root or, in a bracket around zero, of its nearer end if that is more. For an
    earliest escape it is 5 %. The result names the solver that found the quantity, and counts the `evaluations` and
    the `paths` that they report.
    """

    name = "targeting"
    problems = (rf.TargetProblem,)
    supports = frozenset({"*"})  # It reads no system itself.

    def compute(self, problem: rf.TargetProblem) -> rf.CriticalResult:
        with closing(rf.run_in_order(int, itertools.count(1))) as counter:  # It shows the progress.
            return _crossing(Gauge(problem, counter))

    def remedy(self, reason: str) -> str:
        return "Search again in that bracket" if Reason.of(reason).code == OUT_OF_TRIALS else ""


def _crossing(gauge: Gauge) -> rf.CriticalResult:
    problem, search, root = gauge.problem, gauge.search, None
    _check_ends(gauge)
    if (near := _approach(gauge)) is not None and is_sampled(search[near]):
        if not (root := in_stages(gauge, near)):
            _in_passes(gauge, gauge.rtol / _SHARPER, gauge.atol / _SHARPER, _SAMPLED_SPARE)
    elif near is not None:
        if problem.rtol is None and problem.atol is None and gauge.quantity.is_tunable:
            gauge.restart(None)
        _in_passes(gauge, min(_AIM, gauge.rtol / _SPARE) or _AIM, _AIM * gauge.atol, _SPARE)
    jumps = not root and (near is None or _approach(gauge) is None)  # What was near may have been a jump's edge.
    value, error = (root.value, root.error) if root else search.estimate()
    reason, found = _doubt(gauge, value, error, is_fitted=bool(root)), gauge.last
    if not (jumps or reason or any(map(is_sampled, search.within)) or problem.quantity == "earliest escape"):
        root = _differences(gauge, value, error)
    jumps, unit = jumps and not reason, gauge.quantity.unit(problem.target)
    return rf.CriticalResult(
        value=value,
        error=error,
        jumps=jumps,
        across=np.array([gauge.value_at(search.low), gauge.value_at(search.high)]) if jumps else None,
        slope=root.slope * unit if root else math.nan,
        slope_error=root.slope_error * unit if root else math.nan,
        reason=reason,
        solver=found.solver,
        options=found.options,
        seed=problem.seed if gauge.has_sampled else None,
        details={"evaluations": gauge.evaluations, "paths": gauge.paths},
    )


def _check_ends(gauge: Gauge) -> None:
    """Noise may hide the sides of both."""
    for _ in range(_MAX_PASSES - 1):
        ends = [gauge.search[end] for end in gauge.problem.bracket]
        if any(end.side or not (end.result.converged and 0 < end.noise < math.inf) for end in ends):
            break
        gauge.restart(min(end.noise for end in ends) / _SHARPER)
    gauge.require_crossing()


def _approach(gauge: Gauge) -> float | None:
    """A value whose reading is near the target; None if there is none, however narrow the bracket."""
    search = gauge.search
    for value, reading in search.tried.items():
        if search.low <= value <= search.high and gauge.is_near(reading):
            return value
    if any(map(is_sampled, search.within)):
        return search.narrow(_SAMPLED_JUMP * gauge.rtol, _SAMPLED_JUMP * gauge.atol, gauge.is_near)
    width = min(_WIDEST_JUMP, gauge.problem.rtol / _SPARE) if gauge.problem.rtol else JUMP_WIDTH
    return search.narrow(width, until=gauge.is_near)


def _in_passes(gauge: Gauge, rtol: float, atol: float, spare: float) -> None:
    """Narrow the bracket by certain readings alone, and ask for less noise where that keeps it wide."""
    search = gauge.search
    for left in reversed(range(_MAX_PASSES)):
        search.narrow(rtol, atol, lambda reading: is_sampled(reading) and gauge.excess() <= 1)
        noise = min((each.noise * each.result.converged for each in search.within if not each.side), default=0.0)
        is_last = not (left and gauge.quantity.is_tunable and 0 < noise < math.inf)
        if gauge.excess() > 1 and (is_last or gauge.excess() < _SHARPER):
            search.narrow(rtol, atol, lambda _: gauge.excess() <= 1, _TIGHT)
        if is_last or gauge.excess() <= 1:
            return
        gauge.restart(noise * max(1 / gauge.excess() / spare, _AIM))
        gauge.require_crossing()


def _differences(gauge: Gauge, value: float, error: float) -> Root | None:
    """The slope of a computed quantity."""
    low, high = gauge.problem.bracket
    step = max(_STEP * (abs(value) if abs(value) > error else high - low), _SPARE * error)
    values = np.linspace(max(value - step, low), min(value + step, high), 3).tolist()
    readings = [gauge.read(each) for each in values]
    is_fit = values[0] < values[1] < values[2] and all(math.isfinite(each.noise) for each in readings)
    return fitted(values, readings) if is_fit else None


def _doubt(gauge: Gauge, value: float, error: float, *, is_fitted: bool) -> str:
    """Why the answer is not as good as was asked for; empty if it is."""
    problem, search = gauge.problem, gauge.search
    if is_fitted:
        low, high, results = value - error, value + error, [] if gauge.last.converged else [gauge.last]
        is_sound = all(result.reason_code == "out-of-budget" for result in results)
    else:
        low, high = search.low, search.high
        results = [each.result for each in search.within if not gauge.is_settled(each)]
        is_sound = gauge.is_settled(search[low]) and gauge.is_settled(search[high])
    if is_sound and error <= gauge.tolerance(value):
        return ""
    causes = [result.reason for result in results[-1:] if result.reason]
    words = f"the {problem.quantity} cannot be told from {problem.target:g} between {low:.6g} and {high:.6g}"
    words += f", where {causes[0]}" if causes else ". Raise rtol, or pass atol for a value near zero"
    return search.out_of_trials() or Reason(words, UNDECIDED, causes=causes)
