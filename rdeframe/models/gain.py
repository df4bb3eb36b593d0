"""The L2 gain of a linear system over a finite horizon.

By the bounded real lemma, the gain is below γ exactly if γ exceeds every ‖D(t)‖ and a Riccati equation has no
pole up to the horizon (Green and Limebeer, "Linear Robust Control", 1995). The search is over the excess of γ.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.api import critical_parameter
from rdeframe.api.arguments import Starts
from rdeframe.api.escape import first_escapes
from rdeframe.api.solving import warn
from rdeframe.checks import Floats, real_number
from rdeframe.errors import InputError
from rdeframe.flow.invariance.reduction import smaller_problems
from rdeframe.models.coefficients import Coefficient, Schedule, Timing, matrix, square, timing
from rdeframe.models.linear_quadratic import control_model
from rdeframe.models.parameters import snapshot
from rdeframe.models.plant_bounds import PlantBounds, plant_bounds
from rdeframe.models.plants import is_plant, state_space
from rdeframe.models.weights import Weights
from rdeframe.systems.rationals import rationals

# All of these are tuning.
_MAX_TRIALS = 40
_MAX_SURPRISES = 8  # The times at which a trial may find a larger ‖D‖ than the samples before it did.
_LEAST_EXCESS = 1e-13  # Relative to ‖D‖.
_VAGUE = 1e-9, 1e-6  # The relative error above which a gain near ‖D‖ has a warning: if D is constant, and if not.


class Gain(float):
    """A float that knows its `error`. `value` is the plain number."""

    error: float

    def __new__(cls, value: float, error: float = 0.0) -> Self:
        gain = super().__new__(cls, value)
        gain.error = float(error)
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
    horizon: float | None = None,
    breakpoints: Sequence[float] = (),
    times: ArrayLike | None = None,
    interpolation: str | None = None,
) -> Gain:
    """The largest ‖y‖/‖u‖ on [0, horizon], for dx/dt = Ax + Bu, y = Cx + Du and x(0) = 0.

    Args:
        A: Shape (n, n): a matrix, a function of time, or samples along a first axis. A python-control or
            scipy.signal model may stand for all four. The system need not be stable.
        B: Shape (n, m), given likewise.
        C: Shape (p, n).
        D: Shape (p, m). None is zero.
        horizon: The final time. With samples, it defaults to the last of their times.
        breakpoints: Where functions jump. A pulse that is not declared here may go unseen.
        times: Those of the samples.
        interpolation: "hold", "linear" or "cubic", between the samples. None is "linear".

    Returns:
        The gain, with its `error`.

    Warns:
        AccuracyWarning: If the gain is known only roughly, or a function B or C was zero wherever it was sampled.

    Examples:
        >>> round(rf.models.finite_horizon_gain(0, 1, 1, horizon=np.pi / 2), 9)  # An integrator's is 2T/π.
        1.0
    """
    given = (A, B, C, D)
    if is_plant(A):
        if any(part is not None for part in given[1:]):
            raise InputError("A state-space object already holds B, C and D. Leave them out.")
        plant = state_space(A)
        given = (plant.A, plant.B, plant.C, plant.D)
    matrices = {name: snapshot(value, name) for name, value in zip("ABCD", given, strict=True)}
    timed = timing(matrices, times, interpolation, horizon, breakpoints)
    if timed.horizon is None:
        raise InputError("The final time is missing. Pass horizon=T.")
    real_number(timed.horizon, "horizon", above=0)
    checked = _Plant(timed.matrices)
    for _ in range(_MAX_SURPRISES):
        bounds = plant_bounds(checked, timed)
        if not bounds.is_complete:
            raise InputError("The matrices are singular, or too rough to follow. Smooth them, or shorten the horizon.")
        if not bounds.sizes[1] * bounds.sizes[2]:
            if not any(bounds.sizes[i] == 0 and not callable(given[i]) for i in (1, 2)):
                warn("B or C was zero wherever it was sampled. If it has a pulse, give its ends as breakpoints.")
            return _between(bounds.least, bounds.most)
        try:
            return _search(checked, timed._replace(breakpoints=np.union1d(timed.breakpoints, bounds.cuts)), bounds)
        except _UnseenFeedthroughError as surprise:
            timed = timed._replace(breakpoints=np.append(timed.breakpoints, surprise.args[0]))
    raise InputError("D has pulses that samples keep missing. Give their ends as breakpoints.")


def _search(plant: "_Plant", timed: Timing, bounds: PlantBounds) -> Gain:
    (drift, into, out), through, end = bounds.sizes, bounds.most, timed.horizon
    assert end is not None

    def model(gamma: float) -> Any:
        return control_model(partial(plant.weights, gamma), partial(plant.exact_weights, gamma), timed, None)

    start = Starts.read(np.zeros(plant.a.shape), plant.a.shape)
    guess = into * out * end / (1 + drift * end)
    excess, stride, exceeded, spared = max(guess, 1e-6 * through), 2.0, 0.0, np.inf
    if not timed.varies and _has_no_feedback(model(through + excess)):
        return _between(bounds.least, bounds.most)
    for _ in range(_MAX_TRIALS):
        escape = first_escapes(model(through + excess), start, end, "auto")
        if escape.upper[0] < end:
            exceeded = excess
        elif escape.lower[0] >= end:
            spared = excess
        elif plant.d.function is not None and spared < np.inf and not exceeded:
            # Nearer to the peak of ‖D‖, rounding only gets worse. One shorter stride may still gain digits.
            if spared <= 10 * excess:
                break
            excess, stride = spared, 8.0
        if (exceeded and spared < np.inf) or spared < _LEAST_EXCESS * (through or 1e-20 * guess) or excess > 1e140:
            break
        excess = excess * stride if exceeded else max(excess / stride, _LEAST_EXCESS * through / 2)
        stride = min(2 * stride, 1e8)
    if exceeded and spared < np.inf:
        found = critical_parameter(model, (through + exceeded, through + spared), start.states[0], horizon=end)
        return Gain(found.value, found.error)
    least, most = through + exceeded if exceeded else bounds.least, through + spared
    if most - least > _VAGUE[plant.d.function is not None] * (through or guess):
        warn(f"The gain is only known to lie from {least:.6g} to {most:.6g}. Shorten the horizon.")
    return Gain(least, most - least)


def _has_no_feedback(model: Any) -> bool:
    """Whether the output sees nothing that the input reaches, so that only D is left."""
    return smaller_problems(model.matrix, model.start, model.exact_matrix) == []


def _between(least: float, most: float) -> Gain:
    return Gain(least / 2 + most / 2, (most - least) / 2 and (most - least) / 2 + np.spacing(most))


class _UnseenFeedthroughError(Exception):
    """‖D‖ reaches γ at a time that no sample had shown. The argument is that time."""


class _Plant:
    """Gives the checked A, B, C and D at a time or a vector of times."""

    def __init__(self, given: dict[str, Any]) -> None:
        self.a = Schedule(given["A"], "A", square)
        order, through = self.a.shape[0], given["D"]
        self.b, self.c = Schedule(given["B"], "B", matrix, order), Schedule(given["C"], "C", matrix, None, order)
        shape = self.c.shape[0], self.b.shape[1]
        is_zero = through is None or (np.isscalar(through) and through == 0)
        self.d = Schedule(np.zeros(shape) if is_zero else through, "D", matrix, *shape)

    def __call__(self, times: Any) -> tuple[Floats, Floats, Floats, Floats]:
        return self.a(times), self.b(times), self.c(times), self.d(times)

    def weights(self, gamma: float, times: Any) -> Weights:
        """The input maximises ‖y‖² − γ²‖u‖², which is a regulator whose R is negative."""
        a, b, c, d = self(times)
        r = d.mT @ d - gamma**2 * np.eye(b.shape[-1])
        if self.d.function is not None and (peaks := np.linalg.eigvalsh(r)[..., -1]).max() >= 0:
            raise _UnseenFeedthroughError(np.ravel(times)[peaks.argmax()])
        return Weights(a, b, c.mT @ c, r, c.mT @ d, np.zeros(self.a.shape))

    def exact_weights(self, gamma: float) -> Weights:
        """Those of a constant plant, as fractions."""
        a, b, c, d, level = (rationals(part) for part in (*self(0.0), gamma * np.eye(self.b.shape[1])))
        return Weights._make([a, b, c.T @ c, d.T @ d - level @ level, c.T @ d, 0 * a])
