"""The questions about a family, row by row. They are types of their own, so no solver of one system is handed them."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.errors import InputError
from rdeframe.problems.base import CompositeProblem, Problem, checked_starts, first_breach
from rdeframe.problems.critical import CriticalProblem
from rdeframe.problems.escape import EscapeProblem, _FirstEscape
from rdeframe.problems.limited import limits_field
from rdeframe.results import EscapeResult, Result
from rdeframe.results.family import CriticalFamilyResult
from rdeframe.systems import Limit
from rdeframe.systems.family import FAMILIES, Family


@attrs.frozen(eq=False)
class FamilyProblem(_FirstEscape, CompositeProblem):
    """When does each system first escape from its own start? Answer with an `EscapeResult`.

    It has the feature "families". A row that is not `system.is_plain` must be answered as its `row` is.

    Attributes:
        system: The family, with shape (n,). `escape_time` hands over a large one in chunks.
        states: The starts as frames [U; V], with shape (n, d, k).
        horizon: How far to look; inf for no limit.
        limits: As for `EscapeProblem`.
    """

    label: ClassVar[str] = "escape times of families"
    splits: ClassVar[bool] = False

    system: Family
    states: Floats
    horizon: float = math.inf
    limits: tuple[Limit, ...] = limits_field()

    def row(self, index: int) -> Problem:
        """The same question about one of the systems."""
        return EscapeProblem.from_frames(self.system[index], self.states[index, None], self.horizon, limits=self.limits)

    def validated(self) -> Self:
        states = checked_starts(self, Family, frames=True)
        if self.system.shape != (len(states),):
            raise InputError(
                f"The family must have shape {(len(states),)}, got {self.system.shape}. Give each a start."
            )
        return attrs.evolve(self, states=states)


@attrs.frozen(eq=False)
class CriticalFamilyProblem(CompositeProblem):
    """`CriticalProblem` for each of n rows. Answer with a `CriticalFamilyResult`.

    Attributes:
        ask: `ask(values, rows, horizon, escape_solver)` gives the escape times of some rows, and no warning. `values`
            has the parameter of all n rows.
        member: `member(row, value)` gives one system and its start, as `CriticalProblem.family` does.
        bracket: The lowest and the highest value of each row. One without a crossing gets nan, and a reason.
        horizon: The time that the escape times are to equal.
        rtol: The relative error to aim for.
        pole: As for `CriticalProblem`. `ask` tells only of the first.
        limits: Likewise. `ask` knows of them.
    """

    label: ClassVar[str] = "critical parameters of families"
    result_type: ClassVar[type[Result]] = CriticalFamilyResult

    ask: Callable[..., EscapeResult]
    member: Callable[[int, float], Any]
    bracket: tuple[Floats, Floats]
    horizon: float
    rtol: float = 1e-13
    pole: int = 1
    limits: tuple[Limit, ...] = limits_field()

    def row(self, index: int) -> CriticalProblem:
        """The same question about one row."""
        low, high = (float(end[index]) for end in self.bracket)
        return CriticalProblem(
            lambda value: self.member(index, value),
            (low, high),
            self.horizon,
            self.rtol,
            self.pole,
            limits=self.limits,
            escape_solver=self.escape_solver,
        )

    def breach(self, result: CriticalFamilyResult) -> str | None:
        low, high = self.bracket
        if any(np.shape(getattr(result, name)) != low.shape for name in result.per_start):
            return f"a field without a row for each of {len(low)} systems"
        return first_breach([
            (~((result.value < low) | (result.value > high)), "a value outside the bracket"),
            (result.error >= 0, "an error that is negative or nan"),
            (all(result.reason[np.isnan(result.value)].tolist()), "nan without the reason for it"),
        ])  # fmt: skip

    def _features(self) -> frozenset[str]:
        return frozenset({FAMILIES})

    def _completed(self, result: Any) -> Any:
        return result._with(horizon=self.horizon, target=self.horizon)
