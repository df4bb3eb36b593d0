"""How soon can a switched system escape?"""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from rdeframe.problems.base import FLAG, INDEX, NUMBER, TEXT, Column, first_breach
from rdeframe.problems.limited import LimitedProblem, limits_field
from rdeframe.problems.switched import SwitchedProblem
from rdeframe.results import EarliestResult, Result
from rdeframe.systems import Limit

_SLACK = 1e-9  # Rounding model: relative, of a sum of durations.


@attrs.frozen(eq=False)
class EarliestProblem(LimitedProblem, SwitchedProblem):
    """What is the least escape time over all the switching that the system allows? Answer with an `EarliestResult`.

    A path may begin in any mode with a positive weight, and make any switch that has a positive probability. Each stay
    may have any length within the `bounds` of its law; the last ends early, with the escape.

    Attributes:
        horizon: How far to look; inf for no limit.
        rtol: The gap between `lower` and `time`, over `time`, that counts as converged; None for the solver's default.
        limits: As for `EscapeProblem`. The result then needs `reached`.
    """

    label: ClassVar[str] = "earliest escapes"
    result_type: ClassVar[type[Result]] = EarliestResult
    splits: ClassVar[bool] = True

    horizon: float = math.inf
    rtol: float | None = None
    limits: tuple[Limit, ...] = limits_field()

    def breach(self, result: EarliestResult) -> str | None:
        time, lower = result.time, result.lower
        is_close = np.isfinite(time) & (self.rtol is None or np.nan_to_num(time, posinf=0.0) * (1 - self.rtol) <= lower)
        return self._reached_breach(result.reached, time) or first_breach([
            ((lower >= 0) & ~(lower > time), "a lower bound that is negative, nan or above the time"),
            (np.isinf(lower) == np.isinf(time), "lower = inf without time = inf, or the reverse"),
            (~result.converged | is_close | (lower >= self.horizon), "converged with a gap above rtol"),
            *((self._allows(*row), "a schedule that is not allowed, or does not last its time")
              for row in zip(result.schedule, time, strict=True) if math.isfinite(row[1])),
        ])  # fmt: skip

    def _allows(self, schedule: list[tuple[int, float]], time: float) -> bool:
        if not schedule or not all(0 <= mode < len(self.weights) for mode, _ in schedule):
            return False
        modes, durations = map(np.array, zip(*schedule, strict=True))
        shortest, longest = np.array([self.system.stay_laws[mode].bounds for mode in modes]).T
        shortest[-1] = 0.0
        return bool(
            self.weights[modes[0]] > 0
            and (self.system.jump_probabilities[modes[:-1], modes[1:]] > 0).all()
            and ((shortest <= durations) & (durations <= longest)).all()
            and math.isclose(durations.sum(), time, rel_tol=_SLACK)
        )

    def _column(self, name: str) -> Column:
        return {"converged": FLAG, "reason": TEXT, "schedule": TEXT, "reached": INDEX}.get(name, NUMBER)

    def _completed(self, result: Any) -> Any:
        return super()._completed(result)._with(horizon=self.horizon)
