"""What the control models share: a Riccati equation in time-to-go."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rdeframe.checks import Floats
from rdeframe.models.coefficients import Timing, unbounded_start
from rdeframe.models.solution import ControlModel
from rdeframe.models.time_to_go import TimeToGo
from rdeframe.models.weights import Weights
from rdeframe.systems import RiccatiSystem
from rdeframe.systems.rationals import Rationals, solved_exactly


class _Constant(RiccatiSystem, ControlModel):
    def exact_matrix(self) -> Rationals:
        """Formed from the weights without rounding, which would spoil the rank of BR⁻¹Bᵀ."""
        return self._exact_weights().matrix(solved_exactly)


class _Varying(TimeToGo, ControlModel):
    pass


def control_model(
    weights_at: Callable[[Any], Weights], exact: Callable[[], Weights], timed: Timing, terminal: Any
) -> Any:
    """The system for weights that are given at a forward time or a vector of them, and `exact` if constant."""
    first = weights_at(0.0 if timed.horizon is None or not timed.varies else timed.horizon / 2)
    model: _Constant | _Varying
    if timed.varies:
        model = _Varying(partial(_matrices, weights_at), first.a.shape, timed.horizon, timed.breakpoints)
    else:
        model = _Constant(first.matrix(), k=len(first.a))
    model.start, model.horizon = unbounded_start(terminal, "terminal", len(first.a)), timed.horizon
    model._weights_at, model._exact_weights = weights_at, exact
    return model


def _matrices(weights_at: Callable[[Any], Weights], times: Floats) -> Floats:
    return weights_at(times).matrix()
