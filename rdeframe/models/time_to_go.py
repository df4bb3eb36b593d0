"""Systems that run backward from a final time, while their coefficients are given in forward time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rdeframe.checks import Floats, real_array, real_number
from rdeframe.errors import InputError
from rdeframe.systems import TimeVaryingSystem
from rdeframe.systems.retimed import TimeChange


class TimeToGo(TimeVaryingSystem):
    """The system whose matrix at the time-to-go τ is `forward(horizon − τ)`, for a vector of times.

    The `breakpoints` are given in forward time, and kept in time-to-go.
    """

    time_to_go = True
    horizon: float | None

    def __init__(
        self, forward: Callable[[Floats], Floats], state_shape: tuple[int, int], horizon: Any, breakpoints: Any
    ) -> None:
        if horizon is None:
            raise InputError("Coefficients that vary need a final time, to count back from. Pass horizon=T.")
        end = real_number(horizon, "horizon", least=0)
        change = TimeChange(end, -1.0, real_array(breakpoints, "breakpoints").ravel().tolist())
        super().__init__(k=state_shape[1], breakpoints=change.breakpoints, vectorized=True)
        self.horizon, self._forward, self._change, self._domain, self._time_offset = (
            end,
            forward,
            change,
            (0.0, end),
            end,
        )
        self._fix(state_shape=state_shape)

    def matrix_at(self, t: Any) -> Floats:
        if np.max(t) > self._domain[1]:
            raise InputError(
                f"This model's coefficients end at its horizon={self.horizon:g}. "
                "Ask for no later time to go, or build it for a longer one."
            )
        matrices = self._forward(self._change(np.atleast_1d(t)))
        return matrices if np.ndim(t) else matrices[0]
