"""Confidence intervals, and summaries of paths that can be added up, so that memory does not grow with their number."""

import math

import attrs
import numpy as np
from scipy.special import stdtrit

from rdeframe.checks import Floats
from rdeframe.results import Z95

FLOW_ERROR = 1e-11  # Heuristic: the relative error of a sampled time. It matters only where paths all agree.
UNSEEN = 3.0  # The rule of three: an event that was never seen has a mean count below this, with 95 % confidence.
FINITE_MEAN, FINITE_VARIANCE = 1.5, 2.5  # Heuristic: the least estimates of a tail's α that count as above 1 and 2.
# Tuning. With 64 values, α is known to within an eighth.
_KEPT = 64
_FEWEST = 16
_TAIL_SHARE = 32  # Only this small a part of a sample counts as its tail.


@np.errstate(all="ignore")
def half_width(values: Floats, least_std: float = 0.0) -> float:
    """Of Student's 95 % interval for the mean of `values`, whose standard deviation is at least `least_std`."""
    count, scale = len(values), float(np.abs(values).max()) or 1.0  # Squares of tiny probabilities would underflow.
    std = max(float((values / scale).std(ddof=1)) * scale, least_std)
    return float(stdtrit(count - 1, 0.975)) * std / math.sqrt(count)


@np.errstate(all="ignore")
def std_and_error(first: Floats, second: Floats) -> tuple[float, float]:
    """The standard deviation and its error, from replicates' estimates of E[T] and E[T²], by the delta method."""
    mean = first.mean()
    variance, spread = max(float(second.mean() - mean * mean), 0.0), half_width(second - 2 * mean * first)
    std = math.sqrt(variance)
    return std, max(math.sqrt(variance + spread) - std, std - math.sqrt(max(variance - spread, 0.0)))


@attrs.frozen
class Moments:
    """The weight and the mean of some numbers, and their mean powers about it from the 0th to the 4th."""

    weight: float = 0.0
    mean: float = 0.0
    central: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0, 0.0)

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        if not len(values):
            return cls()
        mean = float(values.mean())
        offsets = values - mean
        squares = offsets * offsets
        sums = squares.sum(), (squares * offsets).sum(), (squares * squares).sum()
        return cls(len(values), mean, (1.0, 0.0, *(float(total) / len(values) for total in sums)))

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.weight and other.weight):
            return self if self.weight else other
        weight = self.weight + other.weight
        mean = self.mean + (other.mean - self.mean) * other.weight / weight
        central = [sum(part.weight * part.about(mean, n) for part in (self, other)) / weight for n in (2, 3, 4)]
        return Moments(weight, mean, (1.0, 0.0, *central))

    @property
    def std(self) -> float:
        return math.sqrt(max(self.central[2], 0.0))

    def about(self, centre: float, power: int) -> float:
        """The mean of (value − centre)^power."""
        shift = self.mean - centre
        return sum(math.comb(power, n) * self.central[n] * shift ** (power - n) for n in range(power + 1))

    def half_width(self, variance: float | None = None) -> float:
        """Of the 95 % interval for the mean, or for that of another quantity with this variance."""
        spread = self.central[2] if variance is None else max(variance, 0.0)
        return Z95 * math.sqrt(spread / (self.weight - 1)) if self.weight > 1 else math.inf


@attrs.frozen(eq=False)
class Tail:
    """The largest of `count` values, in falling order, which tell whether their mean and spread can be trusted.

    If P(T > t) falls like t^(−α), the mean is infinite for α ≤ 1 and the variance for α ≤ 2, though every sample has
    finite ones. With x₀ ≥ x₁ ≥ … the largest values, 1/α is estimated by the mean of log(xᵢ/xₘ) over i < m (Hill, "A
    simple general approach to inference about the tail of a distribution", 1975). An exponential tail gives a large α.
    """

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
