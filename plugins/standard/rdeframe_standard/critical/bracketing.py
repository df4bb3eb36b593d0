"""The parameter at which the escape time crosses a horizon, by a secant method with a bisection safeguard.

It is Dekker's method on horizon/time − 1, except that only a bracket [lower, upper] that lies wholly on one
side of the horizon may move an end.
"""

import math

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.results import Reason

_OUT_OF_TRIALS = "out-of-trials"

# All of these are tuning.
_MAX_TRIALS = 400
_JUMP = 1e-4  # Relative to the horizon: the least change across the final bracket that counts as a jump.
_SHARP = 1e-6  # Relative. An undecided stretch that is narrower than this needs no warning.
_NEAR_ZERO = 1e-100  # Relative to the bracket, or to 1 if that is wider: a crossing below this counts as zero.
_WIDE = 16  # Ends that differ by more than this factor are bisected by their exponents.
_PLAIN_BISECTIONS = 4  # Of a bracket around zero, before zero itself is tried.


@attrs.frozen
class Bracketing(rf.EscapeSolver):
    """Critical parameters by secant steps and bisection, where only certain answers move the bracket.

    The result names the solver that found the escape times.
    """

    name = "bracketing"
    problems = (rf.CriticalProblem,)
    supports = frozenset({"*"})  # It reads no system itself.

    def compute(self, problem: rf.CriticalProblem) -> rf.CriticalResult:
        search = _Search(problem)
        search.require_crossing(*problem.bracket)
        value, low, high = search.narrow(*problem.bracket, problem.rtol)
        is_wide = high - low > max(_SHARP, 2 * problem.rtol) * abs(value)
        reason = ""
        if is_wide and any(search.is_undecided(p) for p in search.tried if low <= p <= high):
            reason = Reason(f"the escape time is undecided between {low:.6g} and {high:.6g}", "undecided-escapes")
        elif is_wide and len(search.tried) > _MAX_TRIALS:
            reason = Reason(f"{_MAX_TRIALS} trials left it between {low:.6g} and {high:.6g}", _OUT_OF_TRIALS)
        before, after = (search.tried[end] for end in (low, high))
        return rf.CriticalResult(
            value=float(value),
            error=float(max(high - value, value - low)),
            jumps=not abs(before.time - after.time) <= _JUMP * problem.horizon and search.is_far(before, after),
            reason=reason,
            solver=before.solver,
            options=before.options,
        )

    def remedy(self, reason: str) -> str:
        return "Search again in that bracket" if Reason.of(reason).code == _OUT_OF_TRIALS else ""


class _Search:
    """Escape times for the values tried so far, and a bracket that only certain answers may move."""

    def __init__(self, problem: rf.CriticalProblem) -> None:
        self.problem, self.horizon = problem, problem.horizon
        self.tried: dict[float, rf.EscapeResult] = {}
        self.subject = "escape time" if problem.pole == 1 else f"time of pole {problem.pole}"
        self.bisections, self.descent = 0, 1.0

    def escape(self, value: float) -> rf.EscapeResult:
        if value not in self.tried:
            system, frame = self.problem.family(value)
            # Times past the horizon help to interpolate, but varying coefficients may end there.
            reach = self.horizon * (2 if isinstance(system, rf.RiccatiSystem) else 1)
            self.tried[value] = _nth_pole(self.problem, system, frame, reach)
        return self.tried[value]

    def side(self, value: float) -> int:
        """−1 if the escape is surely before the horizon, +1 if surely not, and 0 if that is unknown."""
        result = self.escape(value)
        upper = result.time if math.isinf(result.upper) else result.upper
        return 1 if result.lower >= self.horizon else -1 if upper < self.horizon else 0

    def is_undecided(self, value: float) -> bool:
        return self.side(value) == 0 and math.isnan(self.tried[value].time)

    def is_far(self, *results: rf.EscapeResult) -> bool:
        """Whether one of them escapes well before the horizon, or is known to last well past it."""
        margin = _JUMP * self.horizon
        return any(r.time < self.horizon - margin or r.lower > self.horizon + margin for r in results)

    def describe(self, value: float) -> str:
        result = self.tried[value]
        if result.status == rf.Status.UNDECIDED:
            return f"none before {result.lower:.6g}; {result.reason}"
        return f"none up to {result.horizon:g}" if math.isnan(result.time) else f"{result.time:.6g}"

    def require_crossing(self, low: float, high: float) -> None:
        for end in filter(self.is_undecided, (low, high)):
            raise rf.InputError(
                f"The {self.subject} at {end:g} is undecided ({self.describe(end)}). Move that end of the bracket."
            )
        if self.side(low) == self.side(high):
            raise rf.InputError(
                f"The bracket holds no crossing of the horizon {self.horizon:g}: the {self.subject} is "
                f"{self.describe(low)} at {low:g}, and {self.describe(high)} at {high:g}. "
                "Move or widen it until that is before the horizon at exactly one end."
            )

    def narrow(self, low: float, high: float, rtol: float) -> tuple[float, float, float]:
        """The estimate, and the nearest values on either side of it whose sides are certain."""
        floor = _NEAR_ZERO * min(high - low, 1.0)
        unsure = [end for end in (low, high) if self.side(end) == 0]
        low_side = self.side(low) or -self.side(high)
        widths, misses = [math.inf] * 3, [math.inf] * 2
        for _ in range(_MAX_TRIALS):
            tolerance = max(rtol * min(abs(low), abs(high)), floor)
            if unsure:
                trial = _beside(low, unsure, high, tolerance)
            elif high - low > 2 * tolerance:
                # Times from one side alone close in without moving the far end, which is progress too.
                miss = min((abs(miss) for miss in self._misses().values()), default=math.inf)
                converges = high - low < widths[-3] / 2 or miss < misses[-2] / 4
                guess = self._guess(low, high, tolerance) if converges else math.nan
                trial = self._middle(low, high) if math.isnan(guess) else guess
                trial = min(max(trial, low + tolerance), high - tolerance)
                widths.append(high - low)
                misses.append(miss)
            else:
                trial = None
            if trial is None:
                break
            side = self.side(trial)
            if side == 0:
                unsure.append(trial)
            low, high = trial if side == low_side else low, trial if side == -low_side else high
            unsure = [value for value in unsure if low <= value <= high]
        guess = self._secant()[0]
        return guess if low <= guess <= high else low / 2 + high / 2, low, high

    def _misses(self) -> dict[float, float]:
        """horizon/time − 1 for the values that gave a time. It stays bounded where times do not."""
        return {p: self.horizon / r.time - 1 for p, r in self.tried.items() if 0 < r.time < math.inf}

    def _secant(self) -> tuple[float, float]:
        """Where the two times nearest to the horizon point, and the larger of their misses."""
        misses = self._misses()
        nearest = sorted(misses, key=lambda p: abs(misses[p]))[:2]
        if len(nearest) < 2 or misses[nearest[0]] == misses[nearest[1]]:
            return math.nan, math.nan
        a, b = nearest
        return a - misses[a] * (b - a) / (misses[b] - misses[a]), abs(misses[b])

    def _guess(self, low: float, high: float, tolerance: float) -> float:
        """The secant's value if it lies in the bracket; nan if it tells nothing."""
        guess, miss = self._secant()
        for end, other in (low, high), (high, low):
            # It was tried and gave no time. It overshot by about `miss` times its step, so go back by more than that.
            if abs(guess - end) <= tolerance and math.isnan(self.tried[end].time):
                return end + (other - end) * min(math.sqrt(miss), 0.5)
        return guess if low - tolerance < guess < high + tolerance else math.nan

    def _middle(self, low: float, high: float) -> float:
        """Geometric where the ends are orders of magnitude apart. Toward zero, the exponent's step doubles."""
        self.bisections += 1
        if 0 < _WIDE * low < high or low < _WIDE * high < 0:
            return math.copysign(math.sqrt(abs(low)) * math.sqrt(abs(high)), low)
        if low < 0 < high and self.bisections > _PLAIN_BISECTIONS:
            return 0.0
        if low == 0 or high == 0:
            self.descent = max(self.descent**2, _NEAR_ZERO) if self.descent < 1 else 0.5
            return (low + high) * self.descent
        return low / 2 + high / 2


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


def _beside(low: float, unsure: list[float], high: float, tolerance: float) -> float | None:
    """A value outside the uncertain stretch, farther the more trials fell in it; None if both sides are tight."""
    first, last = min(unsure), max(unsure)
    step = max(last - first, tolerance)
    for edge, gap in (first, low - first), (last, high - last):
        if abs(gap) > 3 * step:
            return edge + math.copysign(min(math.sqrt(step) * math.sqrt(abs(gap)), step * 2.0 ** len(unsure)), gap)
    return None
