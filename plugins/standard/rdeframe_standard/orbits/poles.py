"""All the poles of constant systems. The first escape comes first, as it often shows that there is none."""

import math
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import EPS, Floats
from rdeframe.flow import OUT_OF_STEPS, Orbit, ScalarEquation
from rdeframe_standard.orbits.stops import placed

_MAX_SCALAR_POLES = 10**6
_PERIOD_ERROR = 4 * EPS  # Proof: the relative error of a multiple of a scalar equation's period, and of a sum with it.


@attrs.frozen
class Found:
    """The poles of one start, with the fields of a `PoleResult`."""

    times: Floats
    lower: Floats
    upper: Floats
    multiplicities: Any
    complete_to: float
    reason: str

    @classmethod
    def first(cls, escape: rf.EscapeResult) -> "Found":
        """What a first escape tells, if that is all that is wanted."""
        if math.isfinite(escape.time):
            time, lower, upper = np.array([[escape.time], [escape.lower], [escape.upper]])
            return cls(time, lower, upper, np.ones(1), escape.lower, "")
        reason = (escape.reason or "the solver gave up") if escape.lower < escape.horizon else ""
        return cls(np.empty(0), np.empty(0), np.empty(0), np.empty(0), escape.lower, reason)


def pole_result(problem: rf.PoleProblem) -> rf.PoleResult:
    """The answer for a constant system."""
    system = problem.system
    assert isinstance(system, rf.RiccatiSystem)
    escapes = first_escapes(system, problem.states, problem.horizon, problem.escape_solver)
    pairs = zip(problem.states, escapes, strict=True)
    rows = [all_poles(system, Orbit(system, frame), first, problem.count) for frame, first in pairs]
    columns: dict[str, Any] = {name: [getattr(row, name) for row in rows] for name in attrs.fields_dict(Found)}
    return rf.PoleResult(**columns)


def first_escapes(system: rf.RiccatiSystem, frames: Floats, horizon: float, solver: Any) -> Any:
    """An `EscapeResult` with a row for each frame."""
    return rf.solve(rf.EscapeProblem.from_frames(system, frames, horizon), solver, warn=False)


def all_poles(system: rf.RiccatiSystem, orbit: Orbit, first: rf.EscapeResult, count: int | None = None) -> Found:
    """The poles up to the horizon of the `first` escape, or the first `count` of them."""
    if first.lower >= first.horizon and not math.isfinite(first.time):
        return Found.first(first)
    if system.state_shape == (1, 1) and math.isfinite(first.upper):
        return _scalar_poles(ScalarEquation.of(system.matrix), first, count or math.inf)
    found = Found(*orbit.poles(first.horizon, count))
    if found.complete_to >= first.horizon:
        return attrs.evolve(found, reason="")
    # Exact arguments can take the first escape farther than errors from the start allow.
    end = found.complete_to if len(found.times) else max(found.complete_to, first.lower)
    return attrs.evolve(found, complete_to=end, reason=placed(found.reason, end, math.inf))


def _scalar_poles(equation: ScalarEquation, first: rf.EscapeResult, count: float) -> Found:
    """With an equilibrium there is no second pole. Without, they repeat after 2π/√(−discriminant)."""
    if (discriminant := equation.discriminant) >= 0:
        return attrs.evolve(Found.first(first), complete_to=math.inf)
    exponent = (discriminant.numerator.bit_length() - discriminant.denominator.bit_length()) // 2
    period = math.ldexp(2 * math.pi / math.sqrt(-discriminant / Fraction(4) ** exponent), -exponent)
    listed = int(min((first.horizon - first.lower) / period + 2, count, _MAX_SCALAR_POLES))
    shifts = period * np.arange(listed + 1)
    rounding = _PERIOD_ERROR * (first.upper + shifts) * (shifts > 0)
    times, lower, upper = first.time + shifts, first.lower + shifts - rounding, first.upper + shifts + rounding
    kept = slice(min(listed, int(np.searchsorted(lower, first.horizon, side="right"))))
    reason = OUT_OF_STEPS if lower[kept.stop] < first.horizon and listed < count else ""
    return Found(times[kept], lower[kept], upper[kept], np.ones(kept.stop, int), lower[kept.stop], reason)
