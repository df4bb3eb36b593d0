"""At which value of a parameter does the escape time cross a horizon?"""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs

from rdeframe.checks import Floats
from rdeframe.problems.base import CompositeProblem, first_breach
from rdeframe.problems.limited import LIMITS, limits_field
from rdeframe.results import CriticalResult, Result
from rdeframe.systems import Limit, RiccatiSystem, TimeVaryingSystem


@attrs.frozen(eq=False)
class CriticalProblem(CompositeProblem):
    """Which value separates an escape by the horizon from none? Answer with a `CriticalResult`.

    Its `features` are those of the systems at the two ends of the bracket, and "limits" if it has some.

    Attributes:
        family: For a value of the parameter, gives the system and its start, as a frame [U; V] of shape (d, k).
        bracket: The lowest and the highest value. Raise `InputError` unless exactly one escapes by the horizon.
        horizon: The time that the escape time is to equal.
        rtol: The relative error to aim for.
        pole: Which pole stands for the escape, counted from 1 and with multiplicity.
        limits: As for `EscapeProblem`. They need `pole` to be 1.
    """

    label: ClassVar[str] = "critical parameters"
    result_type: ClassVar[type[Result]] = CriticalResult

    family: Callable[[float], tuple[RiccatiSystem | TimeVaryingSystem, Floats]]
    bracket: tuple[float, float]
    horizon: float
    rtol: float = 1e-13
    pole: int = 1
    limits: tuple[Limit, ...] = limits_field()

    def breach(self, result: CriticalResult) -> str | None:
        return first_breach([
            (self.bracket[0] <= result.value <= self.bracket[1], "a value outside the bracket"),
            (result.error >= 0, "an error that is negative or nan"),
        ])  # fmt: skip

    def _features(self) -> frozenset[str]:
        return frozenset([LIMITS] if self.limits else []).union(
            *(self.family(end)[0]._features() for end in self.bracket)
        )

    def _completed(self, result: Any) -> Any:
        return result._with(horizon=self.horizon)
