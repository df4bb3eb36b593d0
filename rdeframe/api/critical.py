"""The parameter at which the escape time equals a horizon."""

import math
from collections.abc import Callable
from typing import Any

from rdeframe.api.arguments import Solver, Start, Starts, warn
from rdeframe.api.escape import check_deterministic, first_escapes
from rdeframe.checks import EPS, brief, real_array, real_number
from rdeframe.errors import InputError
from rdeframe.results import CriticalResult, EscapeResult
from rdeframe.results.base import shaped
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem

_MAX_TRIALS = 400
_JUMP = 1e-4  # Relative to the horizon: the least change across the final bracket that counts as a jump.


def critical_parameter(
    make_system: Callable[[float], RiccatiSystem | TimeVaryingSystem],
    bracket: tuple[float, float],
    y0: Start | Callable[[float], Start],
    *,
    horizon: float,
    rtol: float = 1e-13,
    solver: Solver = "auto",
) -> CriticalResult:
    """The value of a parameter that separates an escape by `horizon` from none.

    The escape time may be infinite on one side, and may jump. If the bracket holds several crossings,
    one of them is found.

    Args:
        make_system: Builds the system for a value of the parameter.
        bracket: Two values, of which exactly one gives an escape by the horizon.
        y0: One start, or a function that gives it for a value of the parameter.
        horizon: The time that the escape time is to equal.
        rtol: The relative error to aim for. Rounding in the escape times may allow less.
        solver: Finds the escape times.

    Raises:
        InputError: If the bracket holds no crossing.
    """
    if not callable(make_system):
        raise InputError(f"make_system must be a function, got {brief(make_system)}. Pass lambda p: ....")
    ends = real_array(bracket, "bracket")
    if ends.shape != (2,) or ends[0] == ends[1]:
        raise InputError(f"bracket must be two different numbers, got {brief(bracket)}. Pass (low, high).")
    search = _Search(make_system, y0, real_number(horizon, "horizon", above=0), solver)
    rtol = max(real_number(rtol, "rtol", above=0), 4 * EPS)
    low, high = sorted(ends.tolist())
    sides = search.side(low), search.side(high)
    for end in filter(search.is_undecided, (low, high)):
        raise InputError(
            f"The escape time at {end:g} is undecided ({search.describe(end)}). Move that end of the bracket."
        )
    if sides[0] == sides[1]:
        raise InputError(
            f"The bracket holds no crossing of the horizon {horizon:g}: the escape time is "
            f"{search.describe(low)} at {low:g}, and {search.describe(high)} at {high:g}. "
            "Move or widen it until exactly one end escapes by the horizon."
        )
    value, low, high = search.narrow(low, high, rtol)
    if any(search.is_undecided(p) for p in search.tried if low <= p <= high) and high - low > 1e-6 * abs(value):
        warn(f"The escape time is undecided between {low:.6g} and {high:.6g}, so the crossing is no sharper.")
    before, after = (search.tried[end] for end in (low, high))
    return CriticalResult(
        value=value,
        error=max(high - value, value - low),
        jumps=not abs(before.time - after.time) <= _JUMP * horizon and search.is_far(before, after),
        horizon=search.horizon,
        solver=before.solver,
        options=before.options,
    )


class _Search:
    """Escape times for the values tried so far, and a bracket that only certain answers may move."""

    def __init__(self, make_system: Callable[[float], Any], y0: Any, horizon: float, solver: Solver) -> None:
        self.make_system, self.y0, self.horizon, self.solver = make_system, y0, horizon, solver
        self.tried: dict[float, EscapeResult] = {}

    def escape(self, value: float) -> EscapeResult:
        if value not in self.tried:
            system = self.make_system(value)
            check_deterministic(system)
            starts = Starts.read(self.y0(value) if callable(self.y0) else self.y0, system.state_shape)
            if starts.batch:
                raise InputError(f"y0 must be one start, got a batch of shape {starts.batch}. Loop over it.")
            # Times past the horizon help to interpolate, but varying coefficients may end there.
            reach = self.horizon * (2 if isinstance(system, RiccatiSystem) else 1)
            self.tried[value] = shaped(first_escapes(system, starts, reach, self.solver), ())
        return self.tried[value]

    def side(self, value: float) -> int:
        """−1 if the escape is surely before the horizon, +1 if surely not, and 0 if that is unknown."""
        result = self.escape(value)
        upper = result.time if math.isinf(result.upper) else result.upper
        return 1 if result.lower >= self.horizon else -1 if upper < self.horizon else 0

    def is_undecided(self, value: float) -> bool:
        return self.side(value) == 0 and math.isnan(self.tried[value].time)

    def is_far(self, *results: EscapeResult) -> bool:
        """Whether one of them escapes well before the horizon, or is known to last well past it."""
        margin = _JUMP * self.horizon
        return any(r.time < self.horizon - margin or r.lower > self.horizon + margin for r in results)

    def describe(self, value: float) -> str:
        return self.tried[value]._line(())

    def narrow(self, low: float, high: float, rtol: float) -> tuple[float, float, float]:
        """The estimate, and the nearest values on either side of it whose sides are certain."""
        floor = rtol * EPS * (high - low)
        unsure = [end for end in (low, high) if self.side(end) == 0]
        low_side = self.side(low) or -self.side(high)
        widths = [math.inf] * 3
        for _ in range(_MAX_TRIALS):
            tolerance = max(rtol * min(abs(low), abs(high)), floor)
            if unsure:
                trial = _beside(low, min(unsure), max(unsure), high, tolerance)
            elif high - low > 2 * tolerance:
                guess = self._secant() if high - low < widths[-3] / 2 else math.nan
                inside = low - tolerance < guess < high + tolerance
                trial = min(max(guess, low + tolerance), high - tolerance) if inside else _middle(low, high)
                widths.append(high - low)
            else:
                trial = None
            if trial is None:
                break
            side = self.side(trial)
            if side == 0:
                unsure.append(trial)
            low, high = trial if side == low_side else low, trial if side == -low_side else high
            unsure = [value for value in unsure if low <= value <= high]
        guess = self._secant()
        return guess if low <= guess <= high else (low + high) / 2, low, high

    def _secant(self) -> float:
        """Where the two times nearest to the horizon point. Their reciprocals stay bounded."""
        misses = {p: self.horizon / r.time - 1 for p, r in self.tried.items() if 0 < r.time < math.inf}
        nearest = sorted(misses, key=lambda p: abs(misses[p]))[:2]
        if len(nearest) < 2 or misses[nearest[0]] == misses[nearest[1]]:
            return math.nan
        a, b = nearest
        return a - misses[a] * (b - a) / (misses[b] - misses[a])


def _middle(low: float, high: float) -> float:
    """Geometric where the ends are orders of magnitude apart."""
    if 0 < 16 * low < high or low < 16 * high < 0:
        return math.copysign(math.sqrt(abs(low)) * math.sqrt(abs(high)), low)
    return low / 2 + high / 2


def _beside(low: float, first: float, last: float, high: float, tolerance: float) -> float | None:
    """A value just outside the uncertain stretch from `first` to `last`, or None if both sides are tight."""
    step = max(last - first, tolerance)
    if first - low > 3 * step:
        return first - math.sqrt(step * min(first - low, 4 * step))
    if high - last > 3 * step:
        return last + math.sqrt(step * min(high - last, 4 * step))
    return None
