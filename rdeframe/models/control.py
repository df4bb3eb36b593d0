"""Finite-horizon control of dx/dt = Ax + Bu.

Every matrix but `terminal` may be a function of forward time; give the `horizon` then, and the
`breakpoints` at which it jumps. A python-control or scipy.signal state-space object may stand in place of
A and B, as in `regulator(plant, Q, R)`.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from rdeframe.checks import real_number
from rdeframe.errors import InputError
from rdeframe.models.coefficients import Coefficient, matrix, square, state_space, symmetric
from rdeframe.models.linear_quadratic import Weights, control_model


def regulator(
    A: Any,
    B: Coefficient | None = None,
    Q: Coefficient | None = None,
    R: Coefficient | None = None,
    N: Coefficient | None = None,
    *,
    terminal: Coefficient | None = None,
    horizon: float | None = None,
    breakpoints: Sequence[float] = (),
) -> Any:
    """Minimise x(T)ᵀ·terminal·x(T) + ∫ xᵀQx + 2xᵀNu + uᵀRu dt. Returns a `ControlModel`."""
    a, b, q, r, n = _with_plant(A, B, Q, R, N)
    return _model((a, b, q, r, n, None), "", 0.0, terminal, horizon, breakpoints)


def zero_sum_game(
    A: Any,
    B: Coefficient | None = None,
    D: Coefficient | None = None,
    Q: Coefficient | None = None,
    R: Coefficient | None = None,
    *,
    gamma: float,
    terminal: Coefficient | None = None,
    horizon: float | None = None,
    breakpoints: Sequence[float] = (),
) -> Any:
    """The regulator against a disturbance Dw that pays γ²wᵀw, as in H∞ control. Returns a `ControlModel`.

    The worst disturbance is w = DᵀPx/γ². After an escape, longer horizons have no solution.
    """
    a, b, d, q, r = _with_plant(A, B, D, Q, R)
    strength = real_number(gamma, "gamma", above=0) ** -2
    return _model((a, b, q, r, None, d), "D", strength, terminal, horizon, breakpoints)


def risk_sensitive(
    A: Any,
    B: Coefficient | None = None,
    G: Coefficient | None = None,
    Q: Coefficient | None = None,
    R: Coefficient | None = None,
    *,
    theta: float,
    terminal: Coefficient | None = None,
    horizon: float | None = None,
    breakpoints: Sequence[float] = (),
) -> Any:
    """Minimise (2/θ) log E exp(θJ/2), for the regulator's cost J and noise G dW. Returns a `ControlModel`.

    The least value is x0ᵀP(0)x0 + ∫ tr(GGᵀP) dt, and it is infinite after an escape.
    """
    a, b, g, q, r = _with_plant(A, B, G, Q, R)
    return _model((a, b, q, r, None, g), "G", real_number(theta, "theta"), terminal, horizon, breakpoints)


def _with_plant(first: Any, *rest: Any) -> tuple[Any, ...]:
    """The five matrices. After a plant, positional arguments have each landed one place early."""
    if (plant := state_space(first)) is None:
        return first, *rest
    gap = next((index for index, value in enumerate(rest) if value is None), None)
    if gap is None:
        raise InputError("A state-space object already holds B. Leave B out.")
    return plant.A, plant.B, *rest[:gap], *rest[gap + 1 :]


def _model(given: tuple[Any, ...], rival: str, strength: float, *settings: Any) -> Any:
    return control_model(partial(_weights, given, rival, strength), any(map(callable, given)), *settings)


def _weights(given: tuple[Any, ...], rival: str, strength: float, t: float) -> Weights:
    a = square(given[0], "A", t)
    b = matrix(given[1], "B", len(a), t=t)
    if given[2] is None or given[3] is None:
        raise InputError("Q and R are both needed. Pass each as a matrix, or a number for a multiple of I.")
    q, r = symmetric(given[2], "Q", len(a), t), symmetric(given[3], "R", b.shape[1], t)
    if (lowest := np.linalg.eigvalsh(r)[0]) <= 0:
        raise InputError(f"R must be positive definite, but has the eigenvalue {lowest:g}. Weight every input.")
    n = np.zeros(b.shape) if given[4] is None else matrix(given[4], "N", len(a), b.shape[1], t)
    d = matrix(given[5], rival, len(a), t=t) if rival else np.zeros((len(a), 1))
    return Weights(a, b, q, r, n, strength * d @ d.T)
