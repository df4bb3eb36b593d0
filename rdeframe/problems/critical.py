"""At which value of a parameter does the escape time cross a horizon, or another quantity a target?"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Literal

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
        return _breach(self.bracket, result)

    def _features(self) -> frozenset[str]:
        return frozenset([LIMITS] if self.limits else []).union(
            *(self.family(end)[0]._features() for end in self.bracket)
        )

    def _completed(self, result: Any) -> Any:
        return result._with(horizon=self.horizon, target=self.horizon)


@attrs.frozen(eq=False)
class TargetProblem(CompositeProblem):
    """At which value does a quantity of a switched system equal a target? Answer with a `CriticalResult`.

    It has no `features`, since only the solvers behind `ask` see the systems.

    Attributes:
        ask: `ask(value, solver=escape_solver, rng=...)` gives the quantity's result for one start, and no warning.
            It takes other arguments of the quantity's own function too, such as its tolerances.
        quantity: What that is.
        target: The number that it is to equal.
        bracket: The lowest and the highest value. Raise `InputError` if both lie on one side of the target.
        horizon: That of a probability or of an earliest escape; else inf.
        rtol: The relative error of the value that counts as converged.
        atol: The absolute error that does. Meeting either is enough; if both are None, take the solver's default.
        seed: The source of all randomness.
    """

    label: ClassVar[str] = "critical parameters under switching"
    result_type: ClassVar[type[Result]] = CriticalResult

    ask: Callable[..., Any]
    quantity: Literal["probability", "mean", "exponent", "earliest escape"]
    target: float
    bracket: tuple[float, float]
    horizon: float = attrs.field(default=math.inf, kw_only=True)
    rtol: float | None = attrs.field(default=None, kw_only=True)
    atol: float | None = attrs.field(default=None, kw_only=True)
    seed: int = attrs.field(default=0, kw_only=True)

    def breach(self, result: CriticalResult) -> str | None:
        return _breach(self.bracket, result)

    def _completed(self, result: Any) -> Any:
        return result._with(horizon=self.horizon, quantity=self.quantity, target=self.target)


def _breach(bracket: tuple[float, float], result: CriticalResult) -> str | None:
    return first_breach([
        (bracket[0] <= result.value <= bracket[1], "a value outside the bracket"),
        (result.error >= 0 and not result.slope_error < 0, "an error that is negative or nan"),
    ])  # fmt: skip
