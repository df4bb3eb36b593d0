"""The data of a linear-quadratic problem, and its Riccati matrix."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rdeframe.checks import Floats


class Weights(NamedTuple):
    """The data of −dP/dt = Q + AᵀP + PA − (PB + N)R⁻¹(BᵀP + Nᵀ) + PWP. Each is one matrix, or a stack over times."""

    a: Floats
    b: Floats
    q: Floats
    r: Floats
    n: Floats
    w: Floats

    def matrix(self, solve: Callable[[Any, Any], Any] = np.linalg.solve) -> Any:
        """That of the equation in time-to-go. Weights that are fractions need a `solve` for those."""
        by_input, by_cross = solve(self.r, self.b.mT), solve(self.r, self.n.mT)
        drift, reach, cost = self.a - self.b @ by_cross, self.b @ by_input - self.w, self.q - self.n @ by_cross
        k = drift.shape[-1]
        blocks = np.empty((*np.broadcast_shapes(drift.shape, reach.shape, cost.shape)[:-2], 2 * k, 2 * k), drift.dtype)
        blocks[..., :k, :k], blocks[..., :k, k:] = -drift, (reach + reach.mT) / 2
        blocks[..., k:, :k], blocks[..., k:, k:] = (cost + cost.mT) / 2, drift.mT
        return blocks
