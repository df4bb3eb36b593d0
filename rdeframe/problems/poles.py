"""Where are all the poles up to a horizon?"""

from typing import Any, ClassVar, Self

import attrs
import numpy as np

from rdeframe.checks import Floats, real_number, whole_number
from rdeframe.problems.base import NUMBER, TEXT, Column, CompositeProblem, checked_starts, first_breach
from rdeframe.results import PoleResult, Result
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem


@attrs.frozen(eq=False)
class PoleProblem(CompositeProblem):
    """Where is U singular, after t = 0 and up to the horizon? Answer with a `PoleResult`.

    Attributes:
        system: The equation.
        states: The starts as frames [U; V], with shape (n, d, k). U may be singular.
        horizon: How far to look. It is finite.
        count: A solver may stop, and need give no reason, once the multiplicities add up to this. None wants all.
    """

    label: ClassVar[str] = "poles"
    result_type: ClassVar[type[Result]] = PoleResult

    system: RiccatiSystem | TimeVaryingSystem
    states: Floats
    horizon: float
    count: int | None = None

    def validated(self) -> Self:
        return attrs.evolve(
            self,
            states=checked_starts(self, RiccatiSystem | TimeVaryingSystem, frames=True),
            horizon=real_number(self.horizon, "horizon", least=0),
            count=None if self.count is None else whole_number(self.count, "count"),
        )

    def breach(self, result: PoleResult) -> str | None:
        rows = zip(*(getattr(result, name) for name in PoleResult.per_start), strict=True)
        return next(filter(None, (self._row_breach(*row) for row in rows)), None)

    def _row_breach(self, times: Any, lower: Any, upper: Any, counts: Any, end: float, reason: str) -> str | None:
        if np.ndim(times) != 1 or any(np.shape(column) != np.shape(times) for column in (lower, upper, counts)):
            return "times, lower, upper and multiplicities that are not vectors of one length"
        has_enough = self.count is not None and np.sum(counts) >= self.count
        return first_breach([
            ((lower >= 0) & (lower <= times) & (times <= upper) & (upper < np.inf), "a pole outside [lower, upper]"),
            (upper[:-1] <= lower[1:], "brackets that overlap or are out of order"),
            ((counts >= 1) & (counts % 1 == 0), "a multiplicity that is not a whole number from 1"),
            (end >= 0, "a complete_to that is negative or nan"),
            (lower <= min(end, self.horizon), "a pole beyond complete_to or the horizon"),
            (end >= self.horizon or has_enough or reason != "", "an incomplete list without the reason for it"),
        ])  # fmt: skip

    def _column(self, name: str) -> Column:
        return NUMBER if name == "complete_to" else TEXT

    def _completed(self, result: Any) -> Any:
        counts = np.fromiter((own.astype(int) for own in result.multiplicities), object, len(self.states))
        end = np.minimum(result.complete_to, self.horizon)
        return result._with(multiplicities=counts, complete_to=end, horizon=self.horizon)
