"""When does each start first escape?"""

import math
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.problems.base import INDEX, NUMBER, TEXT, Column, CompositeProblem, Problem, checked_starts, first_breach
from rdeframe.problems.limited import LimitedProblem, limits_field
from rdeframe.results import EscapeResult, Result
from rdeframe.systems import Limit, RiccatiSystem, TimeVaryingSystem


class _FirstEscape(LimitedProblem):
    """What an answer must satisfy, however the system and the starts are given."""

    __slots__ = ()

    result_type: ClassVar[type[Result]] = EscapeResult
    splits: ClassVar[bool] = True

    horizon: float

    def breach(self, result: EscapeResult) -> str | None:
        time, lower, upper = result.time, result.lower, result.upper
        if self.limits and (breach := self._reached_breach(result.reached, time)):
            return breach
        if len(time) == 1 and 0 <= lower.item() <= time.item() <= upper.item() < math.inf:  # Quick, in plain floats.
            return None
        never = np.isinf(time)
        return first_breach([
            ((lower >= 0) & (lower <= upper), "bounds that are negative, nan or in the wrong order"),
            (~((time < lower) | (time > upper)), "a time outside [lower, upper]"),
            (np.isinf(lower) == never, "lower = inf without time = inf, or the reverse"),
            (all(result.reason[never].tolist()), '"never" without the reason for it'),
        ])  # fmt: skip

    def _column(self, name: str) -> Column:
        return TEXT if name == "reason" else INDEX if name == "reached" else NUMBER

    def _completed(self, result: Any) -> Any:
        result, time = super()._completed(result), result.time
        if self.horizon == result.horizon == math.inf:
            return result
        if self.horizon < math.inf and (late := (result.lower > self.horizon) & (time < np.inf)).any():
            time = np.where(late, np.nan, time)
            result = result._with(reached=np.where(late, -1, result.reached)) if self.limits else result
        return result._with(time=time, horizon=self.horizon)


@attrs.frozen(eq=False)
class EscapeProblem(_FirstEscape):
    """When does each start escape? Answer with an `EscapeResult`.

    Attributes:
        system: The equation.
        states: The starts, finite and read-only, with shape (n, d−k, k).
        horizon: How far to look; inf for no limit.
        limits: Reaching any of these counts as an escape. If there are some, the problem has the feature "limits".
    """

    label: ClassVar[str] = "escape times"

    system: RiccatiSystem
    states: Floats
    horizon: float = math.inf
    limits: tuple[Limit, ...] = limits_field()

    @staticmethod
    def from_frames(
        system: RiccatiSystem | TimeVaryingSystem,
        frames: Floats,
        horizon: float = math.inf,
        *,
        limits: tuple[Limit, ...] = (),
    ) -> Problem:
        """The simplest problem that asks for the first escapes of these frames [U; V], of shape (n, d, k)."""
        if isinstance(system, TimeVaryingSystem):
            return TimeVaryingProblem(system, frames, horizon, limits=limits)
        if (frames[:, : system.k] == np.eye(system.k)).all():
            return EscapeProblem(system, frames[:, system.k :], horizon, limits=limits)
        return SubspaceProblem(system, frames, horizon, limits=limits)

    def validated(self) -> Self:
        return attrs.evolve(self, states=checked_starts(self, RiccatiSystem))


@attrs.frozen(eq=False)
class SubspaceProblem(_FirstEscape, CompositeProblem):
    """When does each start, which may be at infinity, first escape after t = 0? Answer with an `EscapeResult`.

    Attributes:
        system: The equation.
        states: The starts as frames [U; V], with shape (n, d, k). U may be singular.
        horizon: How far to look; inf for no limit.
        limits: As for `EscapeProblem`.
    """

    label: ClassVar[str] = "escape times from infinity"

    system: RiccatiSystem
    states: Floats
    horizon: float = math.inf
    limits: tuple[Limit, ...] = limits_field()

    def validated(self) -> Self:
        return attrs.evolve(self, states=checked_starts(self, RiccatiSystem, frames=True))


@attrs.frozen(eq=False)
class TimeVaryingProblem(_FirstEscape):
    """When does each start first escape after t = 0? Answer with an `EscapeResult`.

    Attributes:
        system: The equation.
        states: The starts as frames [U; V], with shape (n, d, k). U may be singular.
        horizon: How far to look; inf for no limit.
        limits: As for `EscapeProblem`.
    """

    label: ClassVar[str] = "time-varying escape times"

    system: TimeVaryingSystem
    states: Floats
    horizon: float = math.inf
    limits: tuple[Limit, ...] = limits_field()

    def validated(self) -> Self:
        return attrs.evolve(self, states=checked_starts(self, TimeVaryingSystem, frames=True))
