"""The L2 gain of a linear system over a finite horizon."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from rdeframe.api import critical_parameter
from rdeframe.api.arguments import Starts
from rdeframe.api.escape import first_escapes
from rdeframe.api.solving import warn
from rdeframe.checks import Floats, real_number
from rdeframe.errors import InputError
from rdeframe.models.coefficients import Coefficient, matrix, square
from rdeframe.models.linear_quadratic import Weights, control_model
from rdeframe.models.plants import is_plant, state_space

_SAMPLES = 257
_MAX_TRIALS = 40


class Gain(float):
    """A float that knows its `error`. `value` is the plain number."""

    error: float

    def __new__(cls, value: float, error: float = 0.0) -> Self:
        gain = super().__new__(cls, value)
        gain.error = error
        return gain

    @property
    def value(self) -> float:
        return float(self)


def finite_horizon_gain(
    A: Any,
    B: Coefficient | None = None,
    C: Coefficient | None = None,
    D: Coefficient | None = None,
    *,
    horizon: float,
    breakpoints: Sequence[float] = (),
) -> Gain:
    """The largest ‖y‖/‖u‖ on [0, horizon], for dx/dt = Ax + Bu, y = Cx + Du and x(0) = 0.

    The matrices may be functions of time, with `breakpoints` where they jump. A python-control or
    scipy.signal model may stand for them all. The system need not be stable.
    """
    given = (A, B, C, D)
    if is_plant(A):
        if any(part is not None for part in given[1:]):
            raise InputError("A state-space object already holds B, C and D. Leave them out.")
        plant = state_space(A)
        given = (plant.A, plant.B, plant.C, plant.D)
    end, varies = real_number(horizon, "horizon", above=0), any(map(callable, given))
    samples = [_plant(given, t) for t in (np.linspace(0, end, _SAMPLES).tolist() if varies else [0.0])]
    drift, into, out, through = np.max([[np.linalg.norm(part, 2) for part in parts] for parts in samples], axis=0)
    if not into * out:
        return Gain(through)

    def model(gamma: float) -> Any:
        return control_model(partial(_weights, given, gamma), varies, None, end, breakpoints)

    # The gain is at least ‖D‖, so the search is over the excess.
    start = Starts.read(np.zeros_like(samples[0][0]), samples[0][0].shape)
    guess = into * out * end / (1 + drift * end)
    excess, stride, exceeded, spared = max(guess, 1e-6 * through), 2.0, 0.0, np.inf
    for _ in range(_MAX_TRIALS):
        escape = first_escapes(model(through + excess), start, end, "auto")
        if escape.upper[0] < end:
            exceeded = excess
        elif escape.lower[0] >= end:
            spared = excess
        if (exceeded and spared < np.inf) or spared < 1e-13 * (through or 1e-20 * guess) or excess > 1e140:
            break
        excess, stride = excess * stride if exceeded else excess / stride, min(2 * stride, 1e8)
    if exceeded and spared < np.inf:
        found = critical_parameter(model, (through + exceeded, through + spared), start.states[0], horizon=end)
        return Gain(found.value, found.error)
    if spared > 1e-9 * (through or guess):
        warn(
            f"The gain is only known to lie from {through + exceeded:.6g} to {through + spared:.6g}. "
            "Shorten the horizon."
        )
    return Gain(through + exceeded, spared - exceeded)


def _plant(given: tuple[Any, ...], t: float) -> tuple[Floats, Floats, Floats, Floats]:
    a = square(given[0], "A", t)
    b, c = matrix(given[1], "B", len(a), t=t), matrix(given[2], "C", None, len(a), t)
    shape = len(c), b.shape[1]
    no_feedthrough = given[3] is None or (np.isscalar(given[3]) and given[3] == 0)
    return a, b, c, np.zeros(shape) if no_feedthrough else matrix(given[3], "D", *shape, t=t)


def _weights(given: tuple[Any, ...], gamma: float, t: float) -> Weights:
    """The input maximises ‖y‖² − γ²‖u‖², which is a regulator whose R is negative."""
    a, b, c, d = _plant(given, t)
    return Weights(a, b, c.T @ c, d.T @ d - gamma**2 * np.eye(b.shape[1]), c.T @ d, np.zeros_like(a))
