"""What the control models share: a Riccati equation in time-to-go."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rdeframe.checks import Floats
from rdeframe.models.coefficients import Timing
from rdeframe.models.solution import ControlModel, terminal_start
from rdeframe.models.time_to_go import TimeToGo
from rdeframe.systems import RiccatiSystem
from rdeframe.systems.rationals import Rationals, solved_exactly


class Weights(NamedTuple):
    """The data of −dP/dt = Q + AᵀP + PA − (PB + N)R⁻¹(BᵀP + Nᵀ) + PWP. Each is one matrix, or a stack over times."""

    a: Floats
    b: Floats
    q: Floats
    r: Floats
    n: Floats
    w: Floats

    def matrix(self, solve: Callable[[Any, Any], Any] = np.linalg.solve) -> Any:
        """That of the equation in time-to-go. Weights that are fractions need a `solve` for those."""
        by_input, by_cross = solve(self.r, self.b.mT), solve(self.r, self.n.mT)
        drift, reach, cost = self.a - self.b @ by_cross, self.b @ by_input - self.w, self.q - self.n @ by_cross
        k = drift.shape[-1]
        blocks = np.empty((*np.broadcast_shapes(drift.shape, reach.shape, cost.shape)[:-2], 2 * k, 2 * k), drift.dtype)
        blocks[..., :k, :k], blocks[..., :k, k:] = -drift, (reach + reach.mT) / 2
        blocks[..., k:, :k], blocks[..., k:, k:] = (cost + cost.mT) / 2, drift.mT
        return blocks


class _Constant(RiccatiSystem, ControlModel):
    def exact_matrix(self) -> Rationals:
        """Formed from the weights without rounding, which would spoil the rank of BR⁻¹Bᵀ."""
        return self._exact_weights().matrix(solved_exactly)


class _Varying(TimeToGo, ControlModel):
    pass


def control_model(weights_at: Callable[[Any], Weights], timed: Timing, terminal: Any) -> Any:
    """The system for weights that are given at a forward time or a vector of them."""
    first = weights_at(0.0 if timed.horizon is None or not timed.varies else timed.horizon / 2)
    model: _Constant | _Varying
    if timed.varies:
        model = _Varying(partial(_matrices, weights_at), first.a.shape, timed.horizon, timed.breakpoints)
    else:
        model = _Constant(first.matrix(), k=len(first.a))
    model.start, model.horizon = terminal_start(terminal, len(first.a)), timed.horizon
    model._weights_at = weights_at
    return model


def _matrices(weights_at: Callable[[Any], Weights], times: Floats) -> Floats:
    return weights_at(times).matrix()
