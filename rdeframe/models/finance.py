"""Moment explosions in affine volatility models."""

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import real_number
from rdeframe.errors import InputError
from rdeframe.models.coefficients import matrix, square, symmetric
from rdeframe.systems import RiccatiSystem


class Heston(RiccatiSystem):
    """The moment E[Sᵖ] in Heston's model, which is infinite from the escape time on.

    With dS = S√v dW and dv = κ(θ − v)dt + σ√v dZ, where W and Z have the correlation ρ, the moment is
    S₀ᵖ exp(κθ∫y dt + y v₀), and y' = p(p − 1)/2 + (ρσp − κ)y + σ²y²/2.
    """

    start = 0.0

    def __init__(self, kappa: float, sigma: float, rho: float, p: float) -> None:
        kappa, sigma = real_number(kappa, "kappa"), real_number(sigma, "sigma", least=0)
        rho, p = real_number(rho, "rho", least=-1), real_number(p, "p")
        if rho > 1:
            raise InputError(f"rho is a correlation and must be at most 1, got {rho}. Write 50 % as 0.5.")
        super().__init__([[0.0, -(sigma**2) / 2], [p * (p - 1) / 2, rho * sigma * p - kappa]], k=1)
        self.kappa, self.sigma, self.rho, self.p = kappa, sigma, rho, p


class Wishart(RiccatiSystem):
    """The transform E exp(tr(uX_T) + ∫ tr(wX)dt) of a Wishart process, infinite from the escape time on.

    With dX = (ΩΩᵀ + MX + XMᵀ)dt + √X dW Q + QᵀdWᵀ√X, the transform is exp(tr(ΩΩᵀ∫Y dt) + tr(YX₀)), and
    Y' = w + MᵀY + YM + 2YQᵀQY from Y = u. Both u and w default to zero.
    """

    def __init__(self, M: ArrayLike, Q: ArrayLike, u: ArrayLike | None = None, w: ArrayLike | None = None) -> None:
        drift = square(M, "M")
        order = len(drift)
        volatility = matrix(Q, "Q", None, order)
        super().__init__(
            np.block([[-drift, -2 * volatility.T @ volatility], [symmetric(w, "w", order), drift.T]]), k=order
        )
        self.start = symmetric(u, "u", order)
