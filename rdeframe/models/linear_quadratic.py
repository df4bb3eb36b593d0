"""What the control models share: a Riccati equation in time-to-go."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rdeframe.checks import Floats, real_array, real_number
from rdeframe.errors import InputError
from rdeframe.models.solution import ControlModel, terminal_start
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem


class Weights(NamedTuple):
    """The data of −dP/dt = Q + AᵀP + PA − (PB + N)R⁻¹(BᵀP + Nᵀ) + PWP, at one time."""

    a: Floats
    b: Floats
    q: Floats
    r: Floats
    n: Floats
    w: Floats

    def matrix(self) -> Floats:
        by_input, by_cross = np.linalg.solve(self.r, self.b.T), np.linalg.solve(self.r, self.n.T)
        drift, reach, cost = self.a - self.b @ by_cross, self.b @ by_input - self.w, self.q - self.n @ by_cross
        return np.block([[-drift, (reach + reach.T) / 2], [(cost + cost.T) / 2, drift.T]])

    def gain(self, p: Floats) -> Floats:
        return np.asarray(np.linalg.solve(self.r, self.b.T @ p + self.n.T), dtype=float)


class _Constant(RiccatiSystem, ControlModel):
    pass


class _Varying(TimeVaryingSystem, ControlModel):
    def matrix_at(self, t: float) -> Floats:
        assert self.horizon is not None
        if t > self.horizon:
            raise InputError(f"This model's coefficients end at its horizon. Pass horizon={self.horizon:g}.")
        return self._weights_at(self.horizon - t).matrix()


def control_model(
    weights_at: Callable[[float], Weights], varies: bool, terminal: Any, horizon: Any, breakpoints: Sequence[float]
) -> Any:
    """The system for weights that are given in forward time."""
    first = weights_at(0.0)
    end = None if horizon is None else real_number(horizon, "horizon", least=0)
    model: _Constant | _Varying
    if not varies:
        model = _Constant(first.matrix(), k=len(first.a))
    elif end is None:
        raise InputError("Coefficients that vary need a final time, to count back from. Pass horizon=T.")
    else:
        model = _Varying(k=len(first.a), breakpoints=end - real_array(breakpoints, "breakpoints"))
    model.start, model.horizon = terminal_start(terminal, len(first.a)), end
    model._weights_at = weights_at
    return model
