"""Expected rewards of a banded Markov chain, accurate however rarely it ends."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dtbtrs, ztbtrs


class Chain:
    """The equations (leak[v] + Σ rates[v, w]) x[v] = reward[v] + Σ rates[v, w] x[w].

    States are eliminated as by Grassmann, Taksar and Heyman ("Regenerative analysis and steady state
    distributions for Markov chains", 1985): each pivot is a sum of rates, not one minus a probability. Gaussian
    elimination would lose as many digits as the mean time has. For a Laplace transform, the numbers are complex.

    Args:
        size: The number of states.
        band: No rate links states that are further apart.
        dtype: That of the rates.

    Attributes:
        rates: At [v, w], to be filled in within the band. All are zero at first.
        leaks: Likewise. All are one at first.
    """

    def __init__(self, size: int, band: int, dtype: Any) -> None:
        self._size, self._band = size, band
        self._diagonals = own = np.zeros((size + band, 2 * band + 1), dtype)
        self.rates: Any = np.ndarray(
            (size + band,) * 2, dtype, own, band * own.itemsize, (2 * band * own.itemsize, own.itemsize)
        )
        self.leaks = np.ones(size + band, dtype)

    def factorise(self) -> None:
        """Eliminate the states in order. This uses up `rates` and `leaks`."""
        rates, leaks, band = self.rates, self.leaks, self._band
        for state in range(self._size):
            later = slice(state + 1, state + 1 + band)
            onward, shares, leak = rates[state, later], rates[later, state], leaks[state]
            leaks[state] = pivot = (leak + sum(onward.tolist())) or 1e-308
            if any(shares.tolist()):
                shares /= pivot
                rates[later, later] += shares[:, None] * onward
                if leak:
                    leaks[later] += shares * leak
        factors = -self._diagonals[: self._size]
        factors[:, band] = leaks[: self._size]
        self._lower, self._upper = (np.asfortranarray(part.T) for part in (factors[:, : band + 1], factors[:, band:]))

    def solve(self, rewards: Any) -> Any:
        """x. The factors are negative off the diagonal, so these substitutions only add."""
        substitute = ztbtrs if self.leaks.dtype.kind == "c" else dtbtrs
        forward = substitute(self._lower, rewards[:, None], "U", "T", "U")[0]
        return substitute(self._upper, forward, "L", "T")[0][:, 0]
