"""The user's clock, which starts at t0, and the solvers' clock, which starts at zero."""

import math
from typing import Any

import numpy as np

from rdeframe.api.arguments import Start, Starts, own_start, read_horizon
from rdeframe.checks import Floats, real_number
from rdeframe.errors import InputError
from rdeframe.results import EscapeResult, PoleResult, Trajectory
from rdeframe.results.poles import ragged
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem
from rdeframe.systems.retimed import RetimedSystem


class Clock:
    """Puts a question on the solvers' clock, and its answer back on the user's, with bounds rounded outward.

    Attributes:
        t0: The time of the start.
        system: The system that solvers get, which starts at zero.
    """

    def __init__(self, system: RiccatiSystem | TimeVaryingSystem, t0: float | None) -> None:
        first, self._last = system._domain if isinstance(system, TimeVaryingSystem) else (-math.inf, math.inf)
        default = 0.0 if first <= 0 <= self._last else first
        self.t0 = default if t0 is None else real_number(t0, "t0")
        if not first <= self.t0 <= self._last:
            raise InputError(f"t0 must lie from {first:g} to {self._last:g}, where the system is defined, got {t0}.")
        self._given = system
        self.system = RetimedSystem(system, self.t0) if self.t0 and isinstance(system, TimeVaryingSystem) else system

    def starts(self, y0: Start | None) -> Starts:
        """`y0`, or the system's own start if that is None."""
        return Starts.of(self.system, own_start(self._given) if y0 is None else y0)

    def horizon(self, horizon: Any) -> float:
        """The checked horizon on the user's clock. None is the end of the coefficients, or inf."""
        if horizon is None:
            return self._last
        if not self.t0:
            return read_horizon(horizon)
        if (end := real_number(horizon, "horizon", allow_inf=True)) < self.t0:
            raise InputError(f"horizon must not lie before t0 = {self.t0:g}, got {end:g}. It is a time, not a length.")
        return end

    def duration(self, horizon: float) -> float:
        """The horizon on the solvers' clock."""
        return float(_rounded_sum(horizon, -self.t0, math.inf)) if self.t0 else horizon

    def elapsed(self, times: Floats) -> Floats:
        """Times on the solvers' clock."""
        return times - self.t0

    def escape(self, result: EscapeResult, horizon: float, direction: float = 1.0) -> EscapeResult:
        """A solver's result on the user's clock, or on its mirror image for a run backward."""
        if not (origin := direction * self.t0):
            return result
        lower = _rounded_sum(result.lower, origin, -math.inf)
        lower = np.where(result.lower >= result.horizon, np.maximum(lower, horizon), lower)
        upper = _rounded_sum(result.upper, origin, math.inf)
        return result._with(time=np.maximum(result.time + origin, lower), lower=lower, upper=upper, horizon=horizon)

    def trajectory(self, path: Trajectory, times: Floats) -> Trajectory:
        """A solver's trajectory on the user's clock, at the `times` that the user gave."""
        if not self.t0:
            return path
        direction = -1.0 if (path.times < 0).any() and not (path.times > 0).any() else 1.0
        escape = self.escape(path.escape, float((direction * times).max(initial=direction * self.t0)), direction)
        return path._with(times=times, escape=escape, poles=ragged([own + self.t0 for own in path.poles]))

    def poles(self, result: PoleResult, horizon: float) -> PoleResult:
        """A solver's poles on the user's clock."""
        if not self.t0:
            return result
        reached = _rounded_sum(result.complete_to, self.t0, -math.inf)
        return result._with(
            times=ragged([own + self.t0 for own in result.times]),
            lower=ragged([_rounded_sum(own, self.t0, -math.inf) for own in result.lower]),
            upper=ragged([_rounded_sum(own, self.t0, math.inf) for own in result.upper]),
            complete_to=np.where(result.complete_to >= result.horizon, horizon, reached),
            horizon=horizon,
        )


def _rounded_sum(a: Any, b: float, toward: float) -> Floats:
    """a + b, rounded toward ±inf. Knuth's two-sum gives the exact error of rounding to nearest."""
    with np.errstate(invalid="ignore"):
        total = np.add(a, b)
        part = total - a
        error = (a - (total - part)) + (b - part)
        return np.where(error * toward > 0, np.nextafter(total, toward), total)
