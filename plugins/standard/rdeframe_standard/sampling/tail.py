"""The upper tail of a sample, which tells whether its mean and its spread can be trusted.

If P(T > t) falls like t^(−α), the mean is infinite for α ≤ 1 and the variance for α ≤ 2, though every sample has
finite ones. With x₀ ≥ x₁ ≥ … the largest values, 1/α is estimated by the mean of log(xᵢ/xₘ) over i < m (Hill, "A
simple general approach to inference about the tail of a distribution", 1975). An exponential tail gives a large α.
"""

import math

import attrs
import numpy as np

from rdeframe.checks import Floats

# All tuning. With 64 values, α is known to within an eighth.
_KEPT = 64
_FEWEST = 16
_TAIL_SHARE = 32  # Only this small a part of a sample counts as its tail.
FINITE_VARIANCE = 2.5
FINITE_MEAN = 1.5


@attrs.frozen(eq=False)
class Tail:
    """The largest of `count` values, in falling order. Tails add up as their samples do."""

    largest: Floats = attrs.field(factory=lambda: np.empty(0))
    count: int = 0

    @classmethod
    def of(cls, values: Floats) -> "Tail":
        return cls(_largest(values), len(values))

    def __add__(self, other: "Tail") -> "Tail":
        return Tail(_largest(np.concatenate([self.largest, other.largest])), self.count + other.count)

    @property
    def longest(self) -> float:
        """The largest value; zero if there is none."""
        return float(self.largest.max(initial=0.0))

    @property
    def index(self) -> float:
        """The estimate of α; inf if there are too few values to tell."""
        used = min(_KEPT, self.count // _TAIL_SHARE)
        if used < _FEWEST or not self.largest[used] > 0:
            return math.inf
        excess = float(np.log(self.largest[:used] / self.largest[used]).mean())
        return 1 / excess if excess > 0 else math.inf


def _largest(values: Floats) -> Floats:
    top = np.partition(values, -_KEPT - 1)[-_KEPT - 1 :] if len(values) > _KEPT else values
    return np.sort(top)[::-1]
