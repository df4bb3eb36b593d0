"""What the questions that can have limits share."""

from typing import Any

import attrs
import numpy as np

from rdeframe.checks import brief
from rdeframe.errors import InputError
from rdeframe.problems.base import Problem, first_breach
from rdeframe.systems import Limit

LIMITS = "limits"  # The feature.


def _as_limits(value: Any) -> tuple[Limit, ...]:
    if type(value) is tuple and not value:
        return value
    if isinstance(value, list | tuple) and all(isinstance(each, Limit) for each in value):
        return tuple(value)
    raise InputError(f"limits must be a list of Limit, got {brief(value)}. Pass, say, [rf.Limit.trace(level)].")


def limits_field() -> Any:
    """For each attrs subclass of `LimitedProblem`. Two bases with slots could not be combined."""
    return attrs.field(default=(), converter=_as_limits, kw_only=True)


class LimitedProblem(Problem):
    """A question in which the escape is the first of some `limits` and the pole."""

    __slots__ = ()

    limits: tuple[Limit, ...]

    def _features(self) -> frozenset[str]:
        return super()._features() | {LIMITS} if self.limits else super()._features()

    def _completed(self, result: Any) -> Any:
        return result._with(limits=self.limits) if self.limits else result

    def _reached_breach(self, reached: Any, times: Any) -> str | None:
        """Of the field that says what ended each of these times."""
        if not self.limits:
            return None
        if np.shape(reached) != np.shape(times):
            return f"{brief(reached)} as reached, though the problem has limits"
        is_named = np.where(np.isfinite(times), np.isin(reached, range(len(self.limits) + 1)), np.equal(reached, -1))
        return first_breach([(is_named, "a `reached` that names no limit or pole for an escape, or one without it")])

    def _shares_breach(self, result: Any) -> str | None:
        if not self.limits:
            return None
        if result.by_limit is None or result.by_limit_error is None:
            return "no by_limit or no by_limit_error, though the problem has limits"
        is_valid = ~((result.by_limit < 0) | (result.by_limit > 1) | (result.by_limit_error < 0))
        return first_breach([(is_valid, "a share outside [0, 1] in by_limit, or a negative error")])
