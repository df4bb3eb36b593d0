"""Finite-horizon control of dx/dt = Ax + Bu."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Floats, real_number
from rdeframe.errors import InputError
from rdeframe.models.coefficients import Coefficient, Schedule, definite, matrix, square, symmetric, timing
from rdeframe.models.linear_quadratic import control_model
from rdeframe.models.parameters import built_by, snapshot, snapshots, times_of
from rdeframe.models.plants import takes_plant
from rdeframe.models.weights import Weights
from rdeframe.systems.rationals import rationals

_LEAST_GAMMA = 1e-150  # So that 1/γ² is a double.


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
    times: ArrayLike | None = None,
    interpolation: str | None = None,
) -> Any:
    """Minimise x(T)ᵀ·terminal·x(T) + ∫ xᵀQx + 2xᵀNu + uᵀRu dt.

    Args:
        A: Shape (n, n), in dx/dt = Ax + Bu. A python-control or scipy.signal model may stand for A and B.
        B: Shape (n, m).
        Q: Symmetric with shape (n, n), or a number for a multiple of I.
        R: Positive definite with shape (m, m), or a number.
        N: Shape (n, m). None is zero.
        terminal: As Q. None is zero, and inf asks for x(T) = 0.
        horizon: The final time T. It is needed here only if a matrix is a function of forward time, as any but
            `terminal` may be.
        breakpoints: The times at which such a function jumps.
        times: Those of the samples, if a matrix holds some along a first axis. The horizon defaults to the last.
        interpolation: "hold", "linear" or "cubic", between the samples. None is "linear".

    Returns:
        A `ControlModel`: a system in time-to-go, whose `solve` gives P(t) and the gains.

    Examples:
        >>> solution = rf.models.regulator(A=0, B=1, Q=1, R=1).solve(horizon=1)
        >>> np.allclose(solution.P[:, 0, 0], np.tanh(1 - solution.times))
        True
    """
    matrices = snapshots(A=A, B=B, Q=Q, R=R, N=N)
    return _model(regulator, matrices, Fraction(0), terminal, (times, interpolation, horizon, breakpoints))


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
    times: ArrayLike | None = None,
    interpolation: str | None = None,
) -> Any:
    """The regulator against a disturbance Dw that pays γ²wᵀw, as in H∞ control.

    The worst disturbance is w = DᵀPx/γ². After an escape, longer horizons have no solution.

    The other arguments are those of `regulator`.

    Args:
        D: Shape (n, q), through which the disturbance enters.
        gamma: The attenuation γ, which is positive.

    Returns:
        A `ControlModel`: a system in time-to-go, whose `solve` gives P(t) and the gains.

    Examples:
        >>> game = rf.models.zero_sum_game(A=0, B=1, D=1, Q=1, R=1, gamma=0.5**0.5)
        >>> round(rf.escape_time(game).time, 6)
        1.570796
    """
    matrices = snapshots(A=A, B=B, D=D, Q=Q, R=R)
    strength = Fraction(real_number(gamma, "gamma", above=0)) ** -2
    if strength > _LEAST_GAMMA**-2:
        raise InputError(f"gamma must be at least {_LEAST_GAMMA:g}, got {gamma!r}. Rescale the disturbance.")
    return _model(
        zero_sum_game, matrices, strength, terminal, (times, interpolation, horizon, breakpoints), gamma=gamma
    )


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
    times: ArrayLike | None = None,
    interpolation: str | None = None,
) -> Any:
    """Minimise (2/θ) log E exp(θJ/2), for the regulator's cost J and noise G dW.

    The least value is x0ᵀP(0)x0 + ∫ tr(GGᵀP) dt, and it is infinite after an escape.

    The other arguments are those of `regulator`.

    Args:
        G: Shape (n, q), through which the noise enters.
        theta: The aversion θ to risk.

    Returns:
        A `ControlModel`: a system in time-to-go, whose `solve` gives P(t) and the gains.

    Examples:
        >>> round(rf.escape_time(rf.models.risk_sensitive(A=0, B=1, G=1, Q=1, R=1, theta=2)).time, 6)
        1.570796
    """
    matrices = snapshots(A=A, B=B, G=G, Q=Q, R=R)
    strength = Fraction(real_number(theta, "theta"))
    return _model(
        risk_sensitive, matrices, strength, terminal, (times, interpolation, horizon, breakpoints), theta=theta
    )


def _model(
    build: Callable[..., Any],
    matrices: dict[str, Any],
    strength: Fraction,
    terminal: Any,
    clock: tuple[Any, str | None, Any, Any],
    **others: float,
) -> Any:
    """`strength` weights the disturbance, which enters through D or G. `clock` holds the arguments of `timing`."""
    times, interpolation, _, breakpoints = clock
    timed = timing(matrices, *clock)
    problem = _Problem(timed.matrices, strength)
    model = control_model(problem, problem.exact, timed, terminal)
    model._gains = problem.gains
    settings = {
        "terminal": snapshot(terminal, "terminal"),
        "horizon": model.horizon,
        "breakpoints": times_of(breakpoints),
        "times": snapshot(times, "times"),
        "interpolation": interpolation,
    }
    return built_by(build, model, **matrices, **settings, **others)


class _Problem:
    """Gives the checked `Weights` at a time or a vector of times."""

    def __init__(self, given: dict[str, Any], strength: Fraction) -> None:
        self.a, self.strength = Schedule(given["A"], "A", square), strength
        order = self.a.shape[0]
        self.b = Schedule(given["B"], "B", matrix, order)
        inputs = self.b.shape[1]
        if given["Q"] is None or given["R"] is None:
            raise InputError("Q and R are both needed. Pass each as a matrix, or a number for a multiple of I.")
        self.q, self.r = Schedule(given["Q"], "Q", symmetric, order), Schedule(given["R"], "R", symmetric, inputs)
        definite(self.r.first, "R", "Weight every input")
        cross = np.zeros(self.b.shape) if given.get("N") is None else given["N"]
        self.n = Schedule(cross, "N", matrix, order, inputs)
        name = "G" if "G" in given else "D"
        self.d = Schedule(given.get(name, np.zeros((order, 1))), name, matrix, order)

    def __call__(self, times: Any) -> Weights:
        d = self.d(times)
        w = float(self.strength) * d @ d.mT
        return Weights(self.a(times), self.b(times), self.q(times), self._r(times), self.n(times), w)

    def exact(self) -> Weights:
        """Constant weights as fractions."""
        parts: list[Any] = [rationals(part.first) for part in (self.a, self.b, self.q, self.r, self.n, self.d)]
        return Weights._make([*parts[:-1], parts[-1] @ parts[-1].T * self.strength])

    def gains(self, times: Floats, p: Floats) -> Floats:
        """K = R⁻¹(BᵀP + Nᵀ), for a P at each time."""
        return np.asarray(np.linalg.solve(self._r(times), self.b(times).mT @ p + self.n(times).mT), dtype=float)

    def _r(self, times: Any) -> Floats:
        return self.r.first if self.r.function is None else definite(self.r(times), "R", "Weight every input")
