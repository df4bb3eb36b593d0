"""Moment explosions in affine volatility models."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Flags, Floats, real_array, real_number
from rdeframe.errors import InputError
from rdeframe.models.coefficients import _COMPUTED, Schedule, matrix, square, symmetric
from rdeframe.models.parameters import built_by, snapshot, times_of
from rdeframe.models.time_to_go import TimeToGo
from rdeframe.systems import RiccatiSystem
from rdeframe.systems.base import BY_VALUE, FROZEN
from rdeframe.systems.family import Family


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class Heston(RiccatiSystem):
    """The moment E[Sᵖ] in Heston's model, which is infinite from the escape time on.

    With dS = S√v dW and dv = κ(θ − v)dt + σ√v dZ, where W and Z have the correlation ρ, the moment is
    S₀ᵖ exp(κθ∫y dt + y v₀), and y' = p(p − 1)/2 + (ρσp − κ)y + σ²y²/2. Here log det U = −½∫σ²y dt, so

        path = rf.trajectory(Heston(kappa, sigma, rho, p), None, T)
        moment = S0**p * np.exp(-2 * kappa * theta / sigma**2 * path.log_det + path.states * v0)

    κ, σ and ρ may be functions of calendar time. Give the maturity as `horizon` then, and the calendar times at
    which they jump as `breakpoints`. The model is then a `TimeVaryingSystem` in the time to that maturity, and the
    moment is finite if it does not escape by then. The formula holds while κθ/σ² is constant.

    Args:
        kappa: The rate κ at which the variance reverts.
        sigma: The volatility σ of the variance.
        rho: The correlation ρ, from −1 to 1.
        p: The order of the moment.
        horizon: The maturity, if a parameter is a function.
        breakpoints: The calendar times at which such a function jumps.

    Examples:
        >>> round(rf.escape_time(rf.models.Heston(kappa=1, sigma=1, rho=0.99, p=2.5)).time, 9)
        1.123552965
    """

    kappa: float | Callable[[float], float] = attrs.field(metadata=FROZEN)
    sigma: float | Callable[[float], float] = attrs.field(metadata=FROZEN)
    rho: float | Callable[[float], float] = attrs.field(metadata=FROZEN)
    p: float = attrs.field(metadata=FROZEN)
    horizon: float | None = attrs.field(default=None, kw_only=True, metadata=FROZEN)
    breakpoints: Sequence[float] = attrs.field(default=(), kw_only=True, converter=times_of, metadata=FROZEN)
    matrix: Floats = attrs.field(init=False, eq=False, repr=False, metadata=FROZEN)
    k: int = attrs.field(init=False, repr=False, metadata=FROZEN)

    start = 0.0
    time_to_go = True

    def __new__(cls, *given: Any, **named: Any) -> Any:
        if cls is Heston and any(map(callable, (*given, *named.values()))):
            return _varying_heston(*given, **named)
        return super().__new__(cls)

    def __attrs_post_init__(self) -> None:
        kappa, sigma, rho, p = (real_number(getattr(self, name), name) for name in ("kappa", "sigma", "rho", "p"))
        horizon = None if self.horizon is None else real_number(self.horizon, "horizon", least=0)
        equation = _heston_matrices(kappa, sigma, rho, p)
        self._fix(kappa=kappa, sigma=sigma, rho=rho, p=p, horizon=horizon, matrix=equation, k=1)
        super().__attrs_post_init__()

    @staticmethod
    def family(kappa: ArrayLike, sigma: ArrayLike, rho: ArrayLike, p: ArrayLike) -> Family:
        """The models for arrays of parameters, which broadcast against each other."""
        given = {"kappa": kappa, "sigma": sigma, "rho": rho, "p": p}
        arrays = {name: real_array(value, name) for name, value in given.items()}
        _common_shape({name: array.shape for name, array in arrays.items()})
        _refuse_rows(arrays["sigma"] < 0, "sigma must not be negative", "Pass 0 or more")
        _refuse_rows(np.abs(arrays["rho"]) > 1, "rho is a correlation and must be from −1 to 1", "Write 50 % as 0.5")
        with np.errstate(all="ignore"):  # `Family` names a row that overflows.
            return Family(_heston_entries(**arrays), start=0.0)


Heston.__new__.__signature__ = inspect.signature(Heston.__init__)  # type: ignore[attr-defined]


def _heston_matrices(kappa: Any, sigma: Any, rho: Any, p: float) -> Floats:
    """For numbers, or for vectors of them."""
    real_number(float(np.min(sigma)), "sigma", least=0)
    real_number(float(np.min(rho)), "rho", least=-1)
    if np.max(rho) > 1:
        raise InputError(f"rho is a correlation and must be at most 1, got {np.max(rho)}. Write 50 % as 0.5.")
    return _heston_entries(kappa, sigma, rho, p)


def _heston_entries(kappa: Any, sigma: Any, rho: Any, p: Any) -> Floats:
    entries = np.broadcast_arrays(0.0, -(sigma**2) / 2, p * (p - 1) / 2, rho * sigma * p - kappa)
    return np.stack(entries, axis=-1).reshape(*entries[0].shape, 2, 2)


def _heston_at(schedules: list[Schedule], p: float, times: Floats) -> Floats:
    kappa, sigma, rho = (schedule(times)[..., 0, 0] for schedule in schedules)
    return _heston_matrices(kappa, sigma, rho, p)


def _varying_heston(
    kappa: Any, sigma: Any, rho: Any, p: float, *, horizon: float | None = None, breakpoints: Sequence[float] = ()
) -> Any:
    given = {"kappa": kappa, "sigma": sigma, "rho": rho}
    given = {name: value if callable(value) else real_number(value, name) for name, value in given.items()}
    schedules, p = [Schedule(value, name, matrix, 1, 1) for name, value in given.items()], real_number(p, "p")
    _heston_matrices(*(schedule.first[0, 0] for schedule in schedules), p)  # type: ignore[call-arg]
    model: Any = TimeToGo(partial(_heston_at, schedules, p), (1, 1), horizon, breakpoints)
    model.start = 0.0
    return built_by(Heston, model, **given, p=p, horizon=model.horizon, breakpoints=times_of(breakpoints))


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class Wishart(RiccatiSystem):
    """The transform E exp(tr(uX_T) + ∫ tr(wX)dt) of a Wishart process, infinite from the escape time on.

    With dX = (ΩΩᵀ + MX + XMᵀ)dt + √X dW Q + QᵀdWᵀ√X, the transform is exp(tr(ΩΩᵀ∫Y dt) + tr(YX₀)), and
    Y' = w + MᵀY + YM + 2YQᵀQY from Y = u. Both u and w default to zero. Here
    log det U = −t·tr M − 2∫tr(QᵀQY)dt, so for the usual ΩΩᵀ = βQᵀQ,

        path = rf.trajectory(Wishart(M, Q, u, w), None, T)
        transform = np.exp(-beta / 2 * (path.log_det + T * np.trace(M)) + np.trace(path.states @ X0))

    Args:
        M: The drift matrix, with shape (n, n).
        Q: The volatility matrix, with shape (m, n).
        u: The weight on the last state: symmetric with shape (n, n), or a number for a multiple of I.
        w: The weight on the integral, likewise.

    Examples:
        >>> rf.escape_time(rf.models.Wishart(M=0, Q=1, u=1)).time
        0.5
    """

    M: ArrayLike = attrs.field(eq=BY_VALUE, hash=False, metadata=FROZEN)
    Q: ArrayLike = attrs.field(eq=BY_VALUE, hash=False, metadata=FROZEN)
    u: ArrayLike | None = attrs.field(default=None, eq=BY_VALUE, hash=False, metadata=FROZEN)
    w: ArrayLike | None = attrs.field(default=None, eq=BY_VALUE, hash=False, metadata=FROZEN)
    matrix: Floats = attrs.field(init=False, eq=False, repr=False, metadata=FROZEN)
    k: int = attrs.field(init=False, repr=False, metadata=FROZEN)
    start: Floats = attrs.field(init=False, eq=False, repr=False, metadata=FROZEN)

    time_to_go = True

    def __attrs_post_init__(self) -> None:
        drift = square(self.M, "M")
        order = len(drift)
        volatility = matrix(self.Q, "Q", None, order)
        equation = np.block([[-drift, -2 * volatility.T @ volatility], [symmetric(self.w, "w", order), drift.T]])
        self._fix(matrix=equation, k=order, start=symmetric(self.u, "u", order))
        self._fix(**{name: snapshot(getattr(self, name), name) for name in "MQuw"})
        super().__attrs_post_init__()

    @staticmethod
    def family(M: ArrayLike, Q: ArrayLike, u: ArrayLike | None = None, w: ArrayLike | None = None) -> Family:
        """The models for stacks of matrices, whose leading axes broadcast against each other.

        Where u or w does not end in the axes (n, n), each of its numbers is a multiple of I. For n = 1, M and Q may be
        vectors of numbers too.
        """
        drift, volatility = real_array(M, "M"), real_array(Q, "Q")
        drift = drift[..., None, None] if drift.ndim < 2 else drift
        order = drift.shape[-1]
        volatility = volatility[..., None, None] if order == 1 and volatility.ndim < 2 else np.atleast_2d(volatility)
        if drift.shape[-2] != order or volatility.shape[-1] != order:
            raise InputError(
                f"M must have shape (..., n, n) and Q (..., m, n), got {drift.shape} and {volatility.shape}. "
                "Put the family's axes first."
            )
        stacks = {"M": drift, "Q": volatility, "u": _weights(u, "u", order), "w": _weights(w, "w", order)}
        shape = _common_shape({name: stack.shape[:-2] for name, stack in stacks.items()})
        blocks = np.broadcast_arrays(-drift, -2 * volatility.mT @ volatility, stacks["w"], drift.mT)
        equations = np.broadcast_to(np.block([[*blocks[:2]], [*blocks[2:]]]), (*shape, 2 * order, 2 * order))
        return Family(equations, order, start=stacks["u"])


def _weights(value: ArrayLike | None, name: str, order: int) -> Floats:
    """A stack of symmetric matrices."""
    stack = real_array(0.0 if value is None else value, name)
    if stack.shape[-2:] != (order, order):
        return stack[..., None, None] * np.eye(order)
    is_skew = np.abs(stack - stack.mT).max(axis=(-2, -1)) > _COMPUTED * np.abs(stack).max(axis=(-2, -1))
    _refuse_rows(is_skew, f"{name} must be symmetric", f"Pass ({name} + {name}.mT) / 2")
    return stack / 2 + stack.mT / 2


def _common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has {shape}" for name, shape in shapes.items())
        raise InputError(f"The parameters do not broadcast: {listed}. For a grid, give each its own axis.") from None


def _refuse_rows(is_bad: Flags, demand: str, remedy: str) -> None:
    if is_bad.any():
        where = f", but index {np.argwhere(is_bad)[0].tolist()} breaks that" if is_bad.ndim else ""
        raise InputError(f"{demand}{where}. {remedy}.")
