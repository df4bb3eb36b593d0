"""Which states escape when?"""

import math
from typing import ClassVar

import attrs
import numpy as np

from rdeframe.problems.base import CompositeProblem, first_breach
from rdeframe.results import EscapeMap, Result
from rdeframe.systems import RiccatiSystem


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
