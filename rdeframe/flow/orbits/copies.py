"""Rounding errors, measured by running perturbed copies of a computation beside it.

Every array has a first axis of copies. Copy 0 is the answer. In the others, each entry of the data and of every
intermediate result is changed at random by a few units in its last place, which is several times what rounding does.
The error is a multiple of the largest deviation from copy 0. This is stochastic arithmetic (Vignes, "A stochastic
arithmetic for reliable scientific computation", 1993). Unlike a bound in norms, it follows every cancellation and
every difference of scale.

If one direction dominates, a copy's deviation is f times smaller than the true error with a chance of order 1/f, and
all m are with f⁻ᵐ. So the error is C = 16 times the largest of m = 4, which is typically 100 to 200 times the true one.
For d > 64 the first try has m = 1 and C = 10⁴. Smaller systems that miss rtol by less than a factor of 8 are measured
again with m = 32 and C = 3, which is sharper and no more likely to fall short. The perturbations are seeded.

Copies cannot measure an error that is no longer linear: all may have left an unstable orbit for one attractor. But they
left it at different times, so their log|det(I + GY)| differ for ever after. Where the error of the sum of those exceeds
½, or the signs of det U differ, the error of the state is infinite.
"""

from functools import lru_cache

import numpy as np

from rdeframe.checks import EPS, Floats

_PERTURBATION = 4 * EPS  # Rounding model: the largest relative change of an entry. Rounding makes EPS/2 at most.
# Heuristic: the error over the largest deviation, by the number of perturbed copies. All m of them fall short by a
# factor f with a chance of order f⁻ᵐ, so a single copy needs a far larger one, and many need a small one.
_SAFETY = {32: 3.0, 4: 16.0, 1: 1e4}
_LEAST_POOL = 2**12  # Tuning: random factors for each copy. Successive arrays take theirs from different places.
_STRIDE = 1009  # Tuning: a prime, by which that place moves on.


class Copies:
    """A source of perturbations for one computation. It is seeded, so that results repeat.

    Attributes:
        count: The length of the axis of copies.
        resolution: A relative change of the data that is well within the errors.
    """

    def __init__(self, perturbed: int, largest: int) -> None:
        """`perturbed` is 32, 4 or 1, and `largest` is the most entries that a matrix will have."""
        self.count, self._safety, self._place = perturbed + 1, _SAFETY[perturbed], 0
        self.resolution = self._safety * _PERTURBATION / 32
        self._factors = _factors(perturbed, _LEAST_POOL + (1 << largest.bit_length()))

    def perturbed(self, stack: Floats) -> Floats:
        """A new array from one of shape (copies or 1, ..., rows, columns). Exact zeros stay so."""
        rows, columns = stack.shape[-2:]
        self._place = place = (self._place + _STRIDE) % _LEAST_POOL
        shape = (self.count, *(1,) * (stack.ndim - 3), rows, columns)
        return stack * self._factors[:, place : place + rows * columns].reshape(shape)

    def error(self, values: Floats, axes: tuple[int, ...] = ()) -> Floats:
        """The error of each entry of copy 0, or the largest along some `axes`; nan if any copy has failed."""
        deviations = values[1:] - values[0]
        np.abs(deviations, out=deviations)
        return self._safety * deviations.max(axis=(0, *axes))


@lru_cache(maxsize=4)
def _factors(perturbed: int, size: int) -> Floats:
    factors = 1 + np.random.default_rng(0).uniform(-_PERTURBATION, _PERTURBATION, (perturbed + 1, size))
    factors[0] = 1.0
    factors.setflags(write=False)
    return factors
