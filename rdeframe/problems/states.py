"""The question of how the state of a switched system is distributed."""

import math
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from rdeframe.checks import Floats, brief, real_array
from rdeframe.errors import InputError
from rdeframe.problems.base import FLAG, TEXT, Column, first_breach
from rdeframe.problems.clocks import CALENDAR, CALENDAR_CLOCK, EQUATION, suits
from rdeframe.problems.switched import SwitchedProblem
from rdeframe.results import Result
from rdeframe.results.states import StateResult
from rdeframe.systems.levels import as_given

MAX_TIMES, MAX_LEVELS = 10_000, 1000


@attrs.frozen(eq=False)
class StateProblem(SwitchedProblem):
    """What are the mean and the quantiles of the state? Answer with a `StateResult`.

    Its means are at [start, time, entry], and its quantiles at [start, time, level, entry], for the entries of
    `values`.

    Attributes:
        times: Finite ones in rising order, or inf alone for the long run.
        of: None for Y, weights W of Y's shape for sum(W * Y), or a function of a stack of states.
        levels: The probabilities of the quantiles.
        rtol: The error that counts as converged, over a statistic's largest entry; None for the solver's default.
        clock: As for `ProbabilityProblem`. On the clock "calendar" each time is a horizon, and the state that at t = 0.
    """

    label: ClassVar[str] = "statistics of the state"
    result_type: ClassVar[type[Result]] = StateResult

    times: Floats
    of: Any = None
    levels: Floats = attrs.field(factory=lambda: np.empty(0))
    rtol: float | None = None
    clock: str = attrs.field(default=EQUATION, validator=suits("times"), kw_only=True)

    @property
    def is_long_run(self) -> bool:
        """Whether the average over all time is wanted."""
        return math.isinf(self.times[0])

    @property
    def linear_map(self) -> Floats | None:
        """The matrix that takes a flattened Y to its `values`; None if they are not known to be linear."""
        trial = np.multiply.outer([-2.0, 0.5, 3.0], np.ones(self.system.state_shape))  # Three points fix a chart.
        if callable(self.of) or not np.array_equal(as_given(self.system, trial), trial):
            return None
        return np.eye(math.prod(self.system.state_shape)) if self.of is None else np.reshape(self.of, (1, -1))

    def values(self, states: Floats) -> Floats:
        """What the statistics are of, at [state, entry], for a stack of Y."""
        given = as_given(self.system, states)
        if self.of is None:
            return given.reshape(len(states), math.prod(self.system.state_shape))
        if callable(self.of):
            return np.reshape(self.of(given), (len(states), -1))
        used = self.of != 0  # An entry of weight zero may have overflowed.
        return (given[:, used] @ self.of[used])[:, None]

    def validated(self) -> Self:
        times, levels = read_times(self.times).ravel(), read_levels(self.levels).ravel()
        if len(times) > 1 and math.isinf(times[-1]):
            raise InputError("A StateProblem has either finite times or the long run. Make one for each.")
        of = self.of if self.of is None or callable(self.of) else read_weights(self.of, self.system.state_shape)
        return attrs.evolve(super().validated(), times=times, levels=levels, of=of)

    def breach(self, result: StateResult) -> str | None:
        pairs = (result.mean, result.error), (result.quantiles, result.quantile_errors)
        is_known = [~np.isnan(value).any(axis=tuple(range(1, value.ndim))) for value, _ in pairs]
        return first_breach([
            *(((error >= 0) | np.isnan(value), "an error that is negative or nan") for value, error in pairs),
            (~result.converged | np.all(is_known, axis=0), "nan as converged"),
            (~(result.survival < 0) & ~(result.survival > 1), "a survival outside [0, 1]"),
        ])  # fmt: skip

    def _features(self) -> frozenset[str]:
        return super()._features() | {CALENDAR_CLOCK} if self.clock == CALENDAR else super()._features()

    @np.errstate(all="ignore")
    def _column(self, name: str) -> Column:
        if name in ("converged", "reason"):
            return FLAG if name == "converged" else TEXT
        if name.startswith("survival"):
            return Column(float, self.times.shape)
        levels = self.levels.shape if name.startswith("quantile") else ()
        return Column(float, (*self.times.shape, *levels, self.values(self.states[:1]).shape[1]))

    def _completed(self, result: Any) -> Any:
        return result._with(times=self.times, levels=self.levels, clock=self.clock)


def read_times(times: Any, name: str = "times") -> Floats:
    """One time, or a rising list."""
    given = real_array(times, name, allow_inf=True)
    flat = given.ravel()
    if given.ndim > 1 or not 0 < given.size <= MAX_TIMES or flat[0] < 0 or (flat[1:] <= flat[:-1]).any():
        raise InputError(
            f"{name} must be one time, or a list of up to {MAX_TIMES:,} that rises from zero or later, got "
            f"{brief(times)}. Try [1, 2, inf], where inf is the long run."
        )
    return given


def read_levels(levels: Any) -> Floats:
    """One probability, or a list."""
    given = real_array(levels, "quantiles")
    if given.ndim > 1 or given.size > MAX_LEVELS or not ((given > 0) & (given < 1)).all():
        raise InputError(
            f"quantiles must be up to {MAX_LEVELS:,} probabilities strictly between 0 and 1, got {brief(levels)}. "
            "Try [0.05, 0.5, 0.95]."
        )
    return given


def read_weights(of: Any, state_shape: tuple[int, int]) -> Floats:
    """ "trace", or one weight for each entry of Y."""
    if isinstance(of, str):
        if of != "trace":
            raise InputError(f'of cannot be {brief(of)}. Pass "trace", a matrix of weights, a function, or None for Y.')
        if state_shape[0] != state_shape[1]:
            raise InputError(f"Y has the shape {state_shape}, so it has no trace. Pass a matrix of weights as of.")
        of = np.eye(state_shape[0])
    weights = real_array(of, "of")
    is_flat = 1 in state_shape and weights.ndim < 2 and weights.size == math.prod(state_shape)
    if weights.shape != state_shape and not is_flat:
        raise InputError(f"of must have Y's shape {state_shape}, got {weights.shape}. Give one weight for each entry.")
    return weights.reshape(state_shape)
