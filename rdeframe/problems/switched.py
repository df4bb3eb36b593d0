"""Questions about a system that switches at random."""

import math
import numbers
from concurrent.futures import Executor
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from rdeframe.checks import Floats, brief, real_array, whole_number
from rdeframe.errors import InputError
from rdeframe.problems.base import FLAG, NUMBER, TEXT, Column, Problem, checked_starts, first_breach
from rdeframe.problems.clocks import CALENDAR, CALENDAR_CLOCK, EQUATION, suits
from rdeframe.problems.limited import LimitedProblem, limits_field
from rdeframe.results import MeanResult, ProbabilityResult, Reason, Result, SamplePaths, Samples
from rdeframe.results.reasons import overruled
from rdeframe.systems import Limit, SwitchedSystem
from rdeframe.systems.levels import reset_of

_ESTIMATE_COLUMNS = {"converged": FLAG, "reason": TEXT}
_RTOL_IGNORED = Reason("the solver does not aim for an rtol. Pass atol, or use auto", "rtol-ignored")


@attrs.frozen(eq=False)
class SwitchedProblem(Problem):
    """What the questions about a switched system share.

    Attributes:
        system: The equation.
        states: The starts, finite and read-only, with shape (n, d−k, k).
        weights: The probability of starting in each mode.
        seed: The source of all randomness.
        executor: Where work may be sent; see `run_in_order`.
    """

    label: ClassVar[str] = "any question about a switched system"

    system: SwitchedSystem
    states: Floats
    weights: Floats
    seed: int = attrs.field(default=0, kw_only=True)
    executor: Executor | None = attrs.field(default=None, kw_only=True)

    def validated(self) -> Self:
        states = checked_starts(self, SwitchedSystem)
        return attrs.evolve(self, states=states, weights=mode_weights(self.weights, len(self.system.modes)))


@attrs.frozen(eq=False)
class MeanProblem(LimitedProblem, SwitchedProblem):
    """What is the mean escape time? Answer with a `MeanResult`.

    Attributes:
        rtol: The relative error that counts as converged; None for the solver's default.
        limits: As for `EscapeProblem`. The result then needs `by_limit` and `by_limit_error`.
    """

    label: ClassVar[str] = "means"
    result_type: ClassVar[type[Result]] = MeanResult

    rtol: float | None = None
    limits: tuple[Limit, ...] = limits_field()

    def breach(self, result: MeanResult) -> str | None:
        time, error, lower, converged = result.time, result.error, result.lower, result.converged
        finite, is_within = np.isfinite(time), self.rtol is None or error <= self.rtol * time
        return self._shares_breach(result) or first_breach([
            (~(time < 0) & ((error >= 0) | ~finite), "a negative mean, or a negative or nan error"),
            ((lower >= 0) & ~(lower > time), "a lower bound that is negative, nan or above the mean"),
            (~(converged & np.isnan(time)), "a mean of nan as converged"),
            (~(converged & finite) | is_within, "converged with an error above rtol"),
        ])  # fmt: skip

    def _column(self, name: str) -> Column:
        return Column(float, self.weights.shape) if name == "by_mode" else _estimate_column(self, name, ())


class _Chance(LimitedProblem, SwitchedProblem):
    """What a probability must satisfy, by one horizon or by many."""

    __slots__ = ()

    result_type: ClassVar[type[Result]] = ProbabilityResult

    atol: float | None
    rtol: float | None
    clock: str

    def tolerance(self, value: Any, default_atol: float) -> Any:
        """The error that counts as converged: max(atol, rtol·value), or `default_atol` if neither was given."""
        if self.rtol is None:
            return default_atol if self.atol is None else self.atol
        return np.maximum(self.atol or 0.0, self.rtol * value)

    def breach(self, result: ProbabilityResult) -> str | None:
        return self._shares_breach(result) or first_breach([
            ((result.value >= 0) & (result.value <= 1), "a probability outside [0, 1]"),
            (result.error >= 0, "an error that is negative or nan"),
        ])  # fmt: skip

    def _features(self) -> frozenset[str]:
        return super()._features() | {CALENDAR_CLOCK} if self.clock == CALENDAR else super()._features()

    def _judged(self, result: Any, horizon: Any) -> Any:
        """A solver that was written before there was an rtol judges by its atol alone."""
        result = result._with(clock=self.clock)
        missed = result.converged & (result.error > self.tolerance(result.value, math.inf)) & (self.rtol is not None)
        reason = overruled(result.reason, missed, _RTOL_IGNORED)
        return super()._completed(result)._with(converged=result.converged & ~missed, reason=reason, horizon=horizon)


@attrs.frozen(eq=False)
class ProbabilityProblem(_Chance):
    """How likely is an escape by the horizon? Answer with a `ProbabilityResult`.

    Attributes:
        horizon: inf asks for the probability of ever escaping.
        clock: On the clock "equation", the modes run along with the equation. On the clock "calendar" they run from
            `weights` at t = 0 to the horizon, and the equation runs back through them from `states` at the horizon.
            That is the feature "calendar clock".
        atol: The absolute error that counts as converged; None for the solver's default.
        rtol: The relative error that counts as converged; see `tolerance`.
        limits: As for `MeanProblem`.
    """

    label: ClassVar[str] = "probabilities"

    horizon: float = math.inf
    clock: str = attrs.field(default=EQUATION, validator=suits("horizon"), kw_only=True)
    atol: float | None = None
    rtol: float | None = attrs.field(default=None, kw_only=True)
    limits: tuple[Limit, ...] = limits_field()

    def _column(self, name: str) -> Column:
        return _estimate_column(self, name, ())

    def _completed(self, result: Any) -> Any:
        return self._judged(result, self.horizon)


@attrs.frozen(eq=False)
class SurvivalProblem(_Chance):
    """How likely is an escape by each of many horizons? Answer with a `ProbabilityResult` at [start, horizon].

    Attributes:
        horizons: In rising order. The last may be inf.
        clock: As for `ProbabilityProblem`. On the clock "calendar", the probabilities need not rise.
        atol: As for `ProbabilityProblem`.
        rtol: As for `ProbabilityProblem`.
        limits: As for `MeanProblem`. The shares are at [start, horizon, limit].
    """

    label: ClassVar[str] = "probabilities by many horizons"

    horizons: Floats
    clock: str = attrs.field(default=EQUATION, validator=suits("horizons"), kw_only=True)
    atol: float | None = None
    rtol: float | None = attrs.field(default=None, kw_only=True)
    limits: tuple[Limit, ...] = limits_field()

    def _column(self, name: str) -> Column:
        return _estimate_column(self, name, self.horizons.shape)

    def _completed(self, result: Any) -> Any:
        return self._judged(result, self.horizons)


@attrs.frozen(eq=False)
class SampleProblem(LimitedProblem, SwitchedProblem):
    """Draw escape times from each start. Answer with `Samples`.

    Attributes:
        count: The number of paths from each start.
        horizon: Where paths are cut off; inf for no limit.
        limits: As for `EscapeProblem`. The result then needs `reached`.
    """

    label: ClassVar[str] = "samples"
    result_type: ClassVar[type[Result]] = Samples

    count: int
    horizon: float = math.inf
    limits: tuple[Limit, ...] = limits_field()

    def breach(self, result: Samples) -> str | None:
        negative = first_breach([(~(result.times < 0) & (result.lower >= 0), "a negative time")])
        return negative or self._reached_breach(result.reached, result.times)

    def _column(self, name: str) -> Column:
        return Column(np.intp if name == "reached" else float, (self.count,))

    def _completed(self, result: Any) -> Any:
        return super()._completed(result)._with(horizon=self.horizon)


@attrs.frozen(eq=False)
class PathProblem(LimitedProblem, SwitchedProblem):
    """Draw whole paths from one start. Answer with `SamplePaths`, whose states are at [path, time].

    Attributes:
        times: Where each path is recorded, rising from zero or later.
        count: The number of paths.
        through_poles: Whether paths go on after a pole: from `reset` if there is one, and else through infinity.
            `escapes` then has each path's first pole.
        limits: As for `SampleProblem`.
    """

    label: ClassVar[str] = "paths"
    result_type: ClassVar[type[Result]] = SamplePaths

    times: Floats
    count: int
    through_poles: bool = attrs.field(default=False, kw_only=True)
    limits: tuple[Limit, ...] = limits_field()

    @property
    def reset(self) -> Floats | None:
        """As for `RateProblem`."""
        return reset_of(self.system)

    def breach(self, result: SamplePaths) -> str | None:
        shape = self.count, len(self.times)
        shapes = [np.shape(getattr(result, name)) for name in ("states", "modes", "escapes", "lower")]
        if shapes != (wanted := [shape + self.system.state_shape, shape, shape[:1], shape[:1]]):
            return f"states, modes, escapes and lower with the shapes {shapes} in place of {wanted}"
        escaped, followed = self.times > result.escapes[:, None], self.times < np.asarray(result.lower)[:, None]
        return self._reached_breach(result.reached, result.escapes) or first_breach([
            (np.array_equal(result.times, self.times), "other times than those asked for"),
            ((result.modes >= -1) & (result.modes < len(self.weights)), "a mode that the system does not have"),
            (~(result.escapes < 0), "a negative time"),
            (self.through_poles or np.isnan(result.states[escaped]), "a state after its path's escape"),
            (not self.through_poles or (result.modes >= 0) | ~followed, "paths that end at a pole"),
        ])  # fmt: skip


def _estimate_column(problem: LimitedProblem, name: str, shape: tuple[int, ...]) -> Column:
    """For a result with numbers of this shape for each start."""
    shares = (len(problem.limits) + 1,) if name in ("by_limit", "by_limit_error") else ()
    column = _ESTIMATE_COLUMNS.get(name, NUMBER)
    return column._replace(row_shape=shape + shares) if shape or shares else column


def mode_weights(mode: Any, count: int) -> Floats:
    """The probability of each starting mode."""
    if isinstance(mode, numbers.Real) or np.ndim(mode) == 0:
        index = whole_number(np.asarray(mode).item(), "mode", least=0, most=count - 1)
        weights = (np.arange(count) == index).astype(float)
    else:
        weights = real_array(mode, "mode")
        if weights.shape != (count,) or (weights < 0).any() or not math.isclose(weights.sum(), 1, rel_tol=1e-9):
            raise InputError(
                f"mode must be an index, or {count} probabilities that sum to one, got {brief(mode)}. "
                "Divide weights by their sum."
            )
        weights = weights / weights.sum()
    weights.setflags(write=False)
    return weights
