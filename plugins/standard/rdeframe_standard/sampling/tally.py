"""Summaries of paths that can be added up, so that memory does not grow with their number."""

import math

import attrs
import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.results import Z95
from rdeframe_standard.sampling.tail import Tail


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

    def about(self, centre: float, power: int) -> float:
        """The mean of (value − centre)^power."""
        shift = self.mean - centre
        return sum(math.comb(power, n) * self.central[n] * shift ** (power - n) for n in range(power + 1))

    def half_width(self, variance: float | None = None) -> float:
        """Of the 95 % interval for the mean, or for that of another quantity with this variance."""
        spread = self.central[2] if variance is None else max(variance, 0.0)
        return Z95 * math.sqrt(spread / (self.weight - 1)) if self.weight > 1 else math.inf


@attrs.frozen(eq=False)
class Tally:
    """What became of some paths.

    Attributes:
        paths: Their number.
        escaped: How many escaped.
        trapped: How many are shown never to escape.
        lost: How many a work limit cut off before the horizon.
        lifetimes: The moments of the times that the paths which are not trapped are known to survive.
        tail: The largest of those times.
        stays: How many stays the paths made in each mode.
    """

    paths: int = 0
    escaped: int = 0
    trapped: int = 0
    lost: int = 0
    lifetimes: Moments = attrs.Factory(Moments)
    tail: Tail = attrs.Factory(Tail)
    stays: Indices = attrs.field(factory=lambda: np.zeros(1, dtype=np.intp))

    @classmethod
    def of(cls, times: Floats, survived: Floats, horizon: float, stays: Indices) -> "Tally":
        trapped, lost = np.isinf(times), np.isnan(times) & (survived < horizon)
        escaped, held, cut = (int(np.count_nonzero(flags)) for flags in (np.isfinite(times), trapped, lost))
        lifetimes = survived[~trapped] if held else survived
        return cls(len(times), escaped, held, cut, Moments.of(lifetimes), Tail.of(lifetimes), stays)

    def __add__(self, other: "Tally") -> "Tally":
        mine, theirs = attrs.astuple(self, recurse=False), attrs.astuple(other, recurse=False)
        return Tally(*(a + b for a, b in zip(mine, theirs, strict=True)))
