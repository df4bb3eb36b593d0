"""Finite-horizon control of dx/dt = Ax + Bu.

Every matrix but `terminal` may be a function of forward time; give the `horizon` then, and the
`breakpoints` at which it jumps. A python-control or scipy.signal state-space object may stand in place of
A and B, as in `regulator(plant, Q, R)`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from rdeframe.checks import real_number
from rdeframe.errors import InputError
from rdeframe.models.coefficients import Coefficient, matrix, square, symmetric
from rdeframe.models.linear_quadratic import Weights, control_model
from rdeframe.models.parameters import built_by, snapshot, times_of
from rdeframe.models.plants import takes_plant


@takes_plant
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
    matrices = _snapshots(A=A, B=B, Q=Q, R=R, N=N)
    return _model(regulator, matrices, 0.0, terminal, horizon, breakpoints)


@takes_plant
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
    matrices = _snapshots(A=A, B=B, D=D, Q=Q, R=R)
    strength = real_number(gamma, "gamma", above=0) ** -2
    return _model(zero_sum_game, matrices, strength, terminal, horizon, breakpoints, gamma=gamma)


@takes_plant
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
    matrices = _snapshots(A=A, B=B, G=G, Q=Q, R=R)
    return _model(risk_sensitive, matrices, real_number(theta, "theta"), terminal, horizon, breakpoints, theta=theta)


def _snapshots(**matrices: Any) -> dict[str, Any]:
    return {name: snapshot(value, name) for name, value in matrices.items()}


def _model(
    build: Callable[..., Any],
    matrices: dict[str, Any],
    strength: float,
    terminal: Any,
    horizon: Any,
    breakpoints: Any,
    **others: float,
) -> Any:
    """`strength` weights the disturbance, which enters through D or G."""
    varies = any(map(callable, matrices.values()))
    model = control_model(partial(_weights, matrices, strength), varies, terminal, horizon, breakpoints)
    settings = {
        "terminal": snapshot(terminal, "terminal"),
        "horizon": model.horizon,
        "breakpoints": times_of(breakpoints),
    }
    return built_by(build, model, **matrices, **settings, **others)


def _weights(given: dict[str, Any], strength: float, t: float) -> Weights:
    a = square(given["A"], "A", t)
    b = matrix(given["B"], "B", len(a), t=t)
    if given["Q"] is None or given["R"] is None:
        raise InputError("Q and R are both needed. Pass each as a matrix, or a number for a multiple of I.")
    q, r = symmetric(given["Q"], "Q", len(a), t), symmetric(given["R"], "R", b.shape[1], t)
    if (lowest := np.linalg.eigvalsh(r)[0]) <= 0:
        raise InputError(f"R must be positive definite, but has the eigenvalue {lowest:g}. Weight every input.")
    n = np.zeros(b.shape) if given.get("N") is None else matrix(given["N"], "N", len(a), b.shape[1], t)
    d = next((matrix(given[name], name, len(a), t=t) for name in "DG" if name in given), np.zeros((len(a), 1)))
    return Weights(a, b, q, r, n, strength * d @ d.T)
