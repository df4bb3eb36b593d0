"""A control problem's solution, turned from time-to-go into forward time."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rdeframe.api import trajectory
from rdeframe.checks import Floats, real_array, real_number
from rdeframe.errors import InputError
from rdeframe.models import coefficients
from rdeframe.results import EscapeResult
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem

if TYPE_CHECKING:
    from rdeframe.models.linear_quadratic import Weights


def terminal_start(terminal: Any, order: int) -> Floats:
    """Y at zero time-to-go."""
    return coefficients.symmetric(terminal, "terminal", order)


@attrs.frozen(eq=False)
class ControlSolution:
    """A control problem's solution in forward time, from t = 0 to the horizon.

    Attributes:
        times: The times.
        P: The Riccati solution at each. It is nan at and before an escape, where none exists.
        K: The gains, for the control u = −K x.
        escape: The escape in time-to-go. Its time is the longest horizon that has a solution.
    """

    times: Floats
    P: Floats = attrs.field(repr=False)
    K: Floats = attrs.field(repr=False)
    escape: EscapeResult

    def cost(self, x0: ArrayLike) -> float:
        """x0ᵀ P x0 at the earliest of the times: the cost from there on, or inf beyond an escape."""
        p = self.P[self.times.argmin()]
        x = coefficients.matrix(x0, "x0", len(p), 1)[:, 0]
        return np.inf if np.isnan(p).any() and np.isfinite(self.escape.time) else float(x @ p @ x)


class ControlModel:
    """A control problem. It is also a system, in time-to-go, that every function of rdeframe takes.

    Attributes:
        start: The terminal weight, which is Y at zero time-to-go.
        horizon: The final time, if one was given.
    """

    start: Floats
    horizon: float | None
    _weights_at: Callable[[float], "Weights"]

    def solve(self, times: ArrayLike | None = None, *, horizon: float | None = None) -> ControlSolution:
        """P(t) and K(t) at times from 0 to the horizon; by default, 201 evenly spaced ones."""
        if horizon is None and self.horizon is None:
            raise InputError("The final time is missing. Pass horizon=T.")
        end = real_number(self.horizon if horizon is None else horizon, "horizon", least=0)
        if isinstance(self, TimeVaryingSystem) and end != self.horizon:
            raise InputError(f"This model was built for the horizon {self.horizon:g}. Build another for {end:g}.")
        moments = np.linspace(0, end, 201) if times is None else real_array(times, "times").ravel()
        if not len(moments) or moments.min() < 0 or moments.max() > end:
            raise InputError(f"times must lie from 0 to the horizon {end:g}. Give them in forward time.")
        assert isinstance(self, RiccatiSystem | TimeVaryingSystem)
        path = trajectory(self, self.start, end - moments)
        varies = isinstance(self, TimeVaryingSystem)
        pairs = zip(moments.tolist(), path.states, strict=True)
        gains = (
            np.array([self._weights_at(t).gain(p) for t, p in pairs])
            if varies
            else self._weights_at(0.0).gain(path.states)
        )
        return ControlSolution(moments, path.states, gains, path.escape)
