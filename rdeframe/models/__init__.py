"""Users' problems in their own terms. Each model has a `start`, the initial state that goes with it."""

from rdeframe.models.control import regulator, risk_sensitive, zero_sum_game
from rdeframe.models.filters import kalman_filter, sampled_filter, switched_filter
from rdeframe.models.finance import Heston, Wishart
from rdeframe.models.gain import Gain, finite_horizon_gain
from rdeframe.models.geometry import jacobi_field
from rdeframe.models.neuron import Neuron
from rdeframe.models.solution import ControlModel, ControlSolution

__all__ = [
    "ControlModel",
    "ControlSolution",
    "Gain",
    "Heston",
    "Neuron",
    "Wishart",
    "finite_horizon_gain",
    "jacobi_field",
    "kalman_filter",
    "regulator",
    "risk_sensitive",
    "sampled_filter",
    "switched_filter",
    "zero_sum_game",
]
