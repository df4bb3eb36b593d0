"""The law of a stay in one mode, as solvers see it."""

import abc
import math

import attrs
import numpy as np

from rdeframe.checks import Floats

LONGEST_STAY = 1e300  # What is drawn is cut here, since no flow can advance by inf.
_SLOWEST = 1e-290  # Above this rate, no exponential stay reaches that.


class StayLaw(abc.ABC):
    """The distribution of a positive time. What is defined here suits a tail that falls faster than any power."""

    __slots__ = ()

    @property
    def rate(self) -> float | None:
        """The rate if the law is exponential, which is zero for a mode that is never left; else None."""
        return None

    @property
    @abc.abstractmethod
    def bounds(self) -> tuple[float, float]:
        """No stay lies outside these. They are equal for a fixed time."""

    @property
    def typical(self) -> float:
        """A time scale, for tuning."""
        return float(self.quantiles(np.array([1 - 1 / math.e]))[0])

    @property
    def mean(self) -> float:
        """The mean stay; inf if it is known to be infinite, and nan if it is not known."""
        return math.nan

    def has_moment(self, order: int) -> bool:
        """Whether the tail is light enough to rely on a finite moment of this order."""
        return True

    @abc.abstractmethod
    def quantiles(self, uniform: Floats) -> Floats:
        """The inverse distribution function, on [0, 1)."""

    @abc.abstractmethod
    def chance_by(self, times: Floats) -> Floats:
        """The distribution function."""

    @np.errstate(divide="ignore")
    def hazard_by(self, times: Floats) -> Floats:
        """The cumulative hazard −log P(stay > t). On that clock, every stay without atoms is exponential."""
        return -np.log1p(-self.chance_by(times))

    def times_at(self, hazards: Floats) -> Floats:
        """The inverse of that."""
        return self.quantiles(-np.expm1(-hazards))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent stays."""
        return self.quantiles(rng.random(count))

    def possible_near(self, times: Floats) -> Floats:
        """Stays close to `times` that lie in the support, so that they or their neighbours have a positive chance."""
        return np.clip(times, *self.bounds)

    def steered(self, mean: float) -> "StayLaw":
        """A law that draws only what this one can, but about this mean if possible. It serves to explore."""
        return self if self.bounds[0] == self.bounds[1] else _Steered(self, Exponential(1 / mean))


@attrs.frozen(repr=False)
class Exponential(StayLaw):
    """Stays without memory."""

    _rate: float

    def __repr__(self) -> str:
        return f"expon(scale={self.mean!r})" if self._rate else "inf"

    @property
    def rate(self) -> float:
        return self._rate

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0 if self._rate else math.inf, math.inf

    @property
    def mean(self) -> float:
        return 1 / self._rate if self._rate else math.inf

    @property
    def typical(self) -> float:
        return self.mean

    def quantiles(self, uniform: Floats) -> Floats:
        return self._scaled(-np.log1p(-uniform))

    def chance_by(self, times: Floats) -> Floats:
        return -np.expm1(-self._rate * times) if self._rate else np.zeros(np.shape(times))

    def hazard_by(self, times: Floats) -> Floats:
        return self._rate * times

    def times_at(self, hazards: Floats) -> Floats:
        return self._scaled(np.array(hazards))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self._scaled(rng.standard_exponential(count))

    def steered(self, mean: float) -> StayLaw:
        return Exponential(1 / mean) if self._rate else self

    def _scaled(self, standard: Floats) -> Floats:
        """It overwrites its argument."""
        if self._rate > _SLOWEST:
            standard /= self._rate
            return standard
        with np.errstate(all="ignore"):
            return np.fmin(standard / self._rate, LONGEST_STAY)


@attrs.frozen(repr=False)
class Fixed(StayLaw):
    """Stays of one length."""

    time: float

    def __repr__(self) -> str:
        return repr(self.time)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.time, self.time

    @property
    def mean(self) -> float:
        return self.time

    def quantiles(self, uniform: Floats) -> Floats:
        return np.full(np.shape(uniform), self.time)

    def chance_by(self, times: Floats) -> Floats:
        return np.greater_equal(times, self.time).astype(float)


@attrs.frozen
class _Steered(StayLaw):
    """Exponential times, each moved into the support of `law`."""

    law: StayLaw
    aim: Exponential

    @property
    def bounds(self) -> tuple[float, float]:
        return self.law.bounds

    def quantiles(self, uniform: Floats) -> Floats:
        return self.law.possible_near(self.aim.quantiles(uniform))

    def chance_by(self, times: Floats) -> Floats:
        raise NotImplementedError("A steered law is only drawn from.")

    def possible_near(self, times: Floats) -> Floats:
        return self.law.possible_near(times)
