"""Questions whose answers hold states: trajectories and escape maps."""

import math
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from rdeframe.checks import Floats, real_array
from rdeframe.problems.base import TEXT, Column, CompositeProblem, checked_starts, first_breach
from rdeframe.results import EscapeMap, EscapeResult, Result, Trajectory
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem


@attrs.frozen(eq=False)
class TrajectoryProblem(CompositeProblem):
    """Where is Y at some times? Answer with a `Trajectory`, whose states are at [start, time].

    Attributes:
        system: The equation.
        states: The starts as frames [U; V], with shape (n, d, k). U is I for a finite start, and may be singular.
        times: A vector, in any order. Negative times run the equation backward.
        through_poles: Whether to go on through poles, and list them all.
    """

    label: ClassVar[str] = "trajectories"
    result_type: ClassVar[type[Result]] = Trajectory

    system: RiccatiSystem | TimeVaryingSystem
    states: Floats
    times: Floats
    through_poles: bool = False

    def validated(self) -> Self:
        frames = checked_starts(self, RiccatiSystem | TimeVaryingSystem, frames=True)
        return attrs.evolve(self, states=frames, times=real_array(self.times, "times").ravel())

    def breach(self, result: Trajectory) -> str | None:
        if not isinstance(result.escape, EscapeResult) or np.shape(result.escape.time) != (len(self.states),):
            return "an escape that is no EscapeResult with one row for each start"
        conditions: list[tuple[Any, str]] = [
            (np.array_equal(result.times, self.times), "other times than those asked for"),
            (all(np.ndim(own) == 1 and (np.diff(own) >= 0).all() for own in result.poles), "poles out of order"),
        ]
        if not self.through_poles and self.times.max(initial=0.0) > 0:
            beyond = self.times > result.escape.upper[:, None]
            conditions.append((np.isnan(result.states[beyond]), "a state beyond the first pole"))
        return first_breach(conditions)

    def _column(self, name: str) -> Column:
        return Column(float, (len(self.times), *self.system.state_shape)) if name == "states" else TEXT


@attrs.frozen(eq=False)
class MapProblem(CompositeProblem):
    """Cover the space with states, and label each with its escape time. Answer with an `EscapeMap`.

    Attributes:
        system: The equation.
        samples: The least number of states.
        spacing: Go on until the map's `spacing` is at most this.
        max_samples: Where to give up on that.
        horizon: How far to look from each orbit's start.
        seed: The source of all randomness.
    """

    label: ClassVar[str] = "escape maps"
    result_type: ClassVar[type[Result]] = EscapeMap

    system: RiccatiSystem
    samples: int
    spacing: float = math.inf
    max_samples: int = 200_000
    horizon: float = math.inf
    seed: int = attrs.field(default=0, kw_only=True)

    def breach(self, result: EscapeMap) -> str | None:
        if np.shape(result.states) != (*np.shape(result.times), *self.system.state_shape):
            return f"states with shape {np.shape(result.states)} for times with shape {np.shape(result.times)}"
        return first_breach([
            (len(result.times) >= self.samples, "fewer states than were asked for"),
            (np.isfinite(result.states), "a state that is not finite"),
            (~(result.times < 0), "a negative time"),
            (result.spacing <= self.spacing or result.reason != "", "too wide a spacing without the reason for it"),
        ])  # fmt: skip
