"""Moment explosions in affine volatility models."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Floats, real_number
from rdeframe.errors import InputError
from rdeframe.models.coefficients import matrix, square, symmetric
from rdeframe.models.parameters import snapshot
from rdeframe.systems import RiccatiSystem
from rdeframe.systems.base import BY_VALUE, FROZEN


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class Heston(RiccatiSystem):
    """The moment E[Sᵖ] in Heston's model, which is infinite from the escape time on.

    With dS = S√v dW and dv = κ(θ − v)dt + σ√v dZ, where W and Z have the correlation ρ, the moment is
    S₀ᵖ exp(κθ∫y dt + y v₀), and y' = p(p − 1)/2 + (ρσp − κ)y + σ²y²/2.
    """

    kappa: float = attrs.field(metadata=FROZEN)
    sigma: float = attrs.field(metadata=FROZEN)
    rho: float = attrs.field(metadata=FROZEN)
    p: float = attrs.field(metadata=FROZEN)
    matrix: Floats = attrs.field(init=False, eq=False, repr=False, metadata=FROZEN)
    k: int = attrs.field(init=False, repr=False, metadata=FROZEN)

    start = 0.0

    def __attrs_post_init__(self) -> None:
        kappa, sigma = real_number(self.kappa, "kappa"), real_number(self.sigma, "sigma", least=0)
        rho, p = real_number(self.rho, "rho", least=-1), real_number(self.p, "p")
        if rho > 1:
            raise InputError(f"rho is a correlation and must be at most 1, got {rho}. Write 50 % as 0.5.")
        equation = [[0.0, -(sigma**2) / 2], [p * (p - 1) / 2, rho * sigma * p - kappa]]
        self._fix(kappa=kappa, sigma=sigma, rho=rho, p=p, matrix=equation, k=1)
        super().__attrs_post_init__()


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class Wishart(RiccatiSystem):
    """The transform E exp(tr(uX_T) + ∫ tr(wX)dt) of a Wishart process, infinite from the escape time on.

    With dX = (ΩΩᵀ + MX + XMᵀ)dt + √X dW Q + QᵀdWᵀ√X, the transform is exp(tr(ΩΩᵀ∫Y dt) + tr(YX₀)), and
    Y' = w + MᵀY + YM + 2YQᵀQY from Y = u. Both u and w default to zero.
    """

    M: ArrayLike = attrs.field(eq=BY_VALUE, hash=False, metadata=FROZEN)
    Q: ArrayLike = attrs.field(eq=BY_VALUE, hash=False, metadata=FROZEN)
    u: ArrayLike | None = attrs.field(default=None, eq=BY_VALUE, hash=False, metadata=FROZEN)
    w: ArrayLike | None = attrs.field(default=None, eq=BY_VALUE, hash=False, metadata=FROZEN)
    matrix: Floats = attrs.field(init=False, eq=False, repr=False, metadata=FROZEN)
    k: int = attrs.field(init=False, repr=False, metadata=FROZEN)
    start: Floats = attrs.field(init=False, eq=False, repr=False, metadata=FROZEN)

    def __attrs_post_init__(self) -> None:
        drift = square(self.M, "M")
        order = len(drift)
        volatility = matrix(self.Q, "Q", None, order)
        equation = np.block([[-drift, -2 * volatility.T @ volatility], [symmetric(self.w, "w", order), drift.T]])
        self._fix(matrix=equation, k=order, start=symmetric(self.u, "u", order))
        self._fix(**{name: snapshot(getattr(self, name), name) for name in "MQuw"})
        super().__attrs_post_init__()
