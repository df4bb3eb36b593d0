"""Holding times as users give them: numbers, and SciPy's distributions of both generations.

They are recognised by their methods, so scipy.stats is imported only by a program that uses it.
"""

import math
import numbers
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from rdeframe.checks import Floats, brief, real_number, short_repr
from rdeframe.errors import InputError
from rdeframe.systems.laws import LONGEST_STAY, Exponential, Fixed, StayLaw

_LEVELS = 2.0**-1000, 1 - 2.0**-53  # At 0 and 1, SciPy's quantiles may lie outside the support.
# Tuning.
_TAIL_LEVELS = 1e-6, 1e-9  # The power of the tail is measured between these chances.
_TAIL_MARGIN = 1.05  # On that power.
_SURE_LEVEL = 1e-9  # A law of unknown make is trusted to reach its quantiles this far from 0 and 1.
_FAR_HAZARD = 10.0  # Beyond it, the distribution function is too close to 1 to tell the tail.
_INVERSION_ERROR = 1e-11  # In the level, of an interpolated quantile.
_COARSEST_INVERSION = 1e-7  # The same, where the density has a pole and each quantile would need a root.
_BLUR_MARGIN = 10.0
_DEEPEST_POLE = 1e-40  # Relative to the median. An interpolant follows a pole of the density no closer to zero.
_CHECKED_LEVEL = 1e-4  # An interpolant is checked up to this far from 0 and 1.
_ITERATED = frozenset({"beta", "chi", "chi2", "erlang", "gamma", "invgamma", "invgauss", "truncnorm", "wald"})
_MANY_LEVELS = 2048  # Fewer do not repay the making of an interpolant.


def read_laws(holding: Any, count: int) -> list[tuple[Any, StayLaw]]:
    """Each mode's holding time as it was given, and its law."""
    if isinstance(holding, np.ndarray):
        holding = holding.tolist()
    if not isinstance(holding, list | tuple):
        return [(holding, read_law(holding, "holding"))] * count
    if len(holding) != count:
        raise InputError(f"holding has {len(holding)} entries for {count} modes. Give one for each mode.")
    return [(given, read_law(given, f"holding[{mode}]")) for mode, given in enumerate(holding)]


def read_law(given: Any, name: str) -> StayLaw:
    """The law of one holding time, checked."""
    if isinstance(given, StayLaw):
        return given
    if isinstance(given, numbers.Real | np.ndarray):
        if (time := real_number(given, name, allow_inf=True)) <= 0:
            raise InputError(
                f"{name} must be a positive time, but is {'negative' if time else 'zero'}: {time:g}. "
                "Give a longer one, or leave the mode out."
            )
        return Exponential(0.0) if math.isinf(time) else Fixed(time)
    if hasattr(given, "freeze"):
        import scipy.stats

        if given.numargs or getattr(scipy.stats, given.name, None) is given:
            raise InputError(f"{name} is not frozen. Call it with its parameters, as in scipy.stats.gamma(2).")
        given = given.freeze()  # A histogram, or a table of values.
    is_law = all(hasattr(given, method) for method in ("support", "cdf")) and not isinstance(given, type)
    if not (is_law and (hasattr(given, "ppf") or hasattr(given, "icdf"))):
        raise InputError(
            f"{name} must be a frozen scipy.stats distribution or a fixed time, got {brief(given)}. "
            "Try scipy.stats.gamma(2), or 0.5."
        )
    return _checked(_kind_of(given)(given), name)


def _kind_of(source: Any) -> type["Distribution"]:
    family = getattr(source, "dist", source)
    if hasattr(family, "xk"):
        return Table
    # The newer objects all have a pmf, and SciPy does not export the class that tells them apart.
    is_discrete = any(kind.__name__ in ("rv_discrete", "DiscreteDistribution") for kind in type(family).__mro__)
    return Lattice if is_discrete else Distribution


class Distribution(StayLaw):
    """A frozen distribution, or one of the newer objects."""

    def __init__(self, source: Any) -> None:
        self.source, self._is_frozen = source, hasattr(source, "ppf")
        self._family: Any = getattr(source, "dist", None)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.source,)  # An interpolant does not pickle.

    def __repr__(self) -> str:
        if self._family is None:
            return brief(self.source)
        keywords = (f"{key}={short_repr(value)}" for key, value in self.source.kwds.items())
        return f"{self._family.name}({', '.join([*map(short_repr, self.source.args), *keywords])})"

    @property
    def is_exponential(self) -> bool:
        return self._is_standard and self._family.name == "expon" and not self.bounds[0]

    @cached_property
    def bounds(self) -> tuple[float, float]:
        shortest, longest = self.source.support()
        return float(shortest), float(longest)

    @cached_property
    def typical(self) -> float:
        return super().typical

    @cached_property
    def mean(self) -> float:
        """SciPy gives nan for some infinite means, and a finite number for others. So the tail must agree."""
        with warnings.catch_warnings(action="ignore"):
            stated = float(self.source.mean())
        if self.has_moment(1):
            return stated if 0 < stated < math.inf else math.nan
        return math.inf if not math.isfinite(stated) and self._tail_power < _TAIL_MARGIN else math.nan

    def has_moment(self, order: int) -> bool:
        return self._tail_power > order * _TAIL_MARGIN

    @np.errstate(all="ignore")
    def quantiles(self, uniform: Floats) -> Floats:
        return self._within_bounds(self._inverse(np.clip(uniform, *_LEVELS)))

    @np.errstate(all="ignore")
    def chance_by(self, times: Floats) -> Floats:
        return np.asarray(self.source.cdf(times), dtype=float)

    @np.errstate(all="ignore")
    def hazard_by(self, times: Floats) -> Floats:
        hazards = super().hazard_by(times)
        if self._has_far_tail and (is_far := hazards > _FAR_HAZARD).any():
            hazards[is_far] = -np.log(self._chance_after(times[is_far]))
        return hazards

    @np.errstate(all="ignore")
    def times_at(self, hazards: Floats) -> Floats:
        times = super().times_at(hazards)
        if self._has_far_tail and (is_far := hazards > _FAR_HAZARD).any():
            chances = np.maximum(np.exp(-hazards[is_far]), _LEVELS[0])
            times[is_far] = self._within_bounds((self.source.isf if self._is_frozen else self.source.iccdf)(chances))
        return times

    @np.errstate(all="ignore")
    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        if self._family is None or self._lacks("_rvs"):
            return super().draw(count, rng)
        return self._within_bounds(self._variates(count, rng))

    def possible_near(self, times: Floats) -> Floats:
        if self._is_standard:
            return super().possible_near(times)
        return self.quantiles(np.clip(self.chance_by(times), _SURE_LEVEL, 1 - _SURE_LEVEL))

    def _chance_after(self, times: Floats) -> Floats:
        return (self.source.sf if self._is_frozen else self.source.ccdf)(times)

    def _variates(self, count: int, rng: np.random.Generator) -> Floats:
        return self.source.rvs(size=count, random_state=rng)

    @property
    def _is_standard(self) -> bool:
        """One of SciPy's continuous families, whose support has no gaps."""
        kind = type(self._family)
        return kind.__module__ == "scipy.stats._continuous_distns" and kind.__name__.endswith("_gen")

    @cached_property
    def _has_far_tail(self) -> bool:
        """Whether SciPy has formulas for the survival function and its inverse. Otherwise they end near 10⁻¹⁶."""
        if not self._is_frozen:
            return hasattr(self.source, "iccdf")
        return self._family is not None and not (self._lacks("_sf") or self._lacks("_isf"))

    @cached_property
    def _tail_power(self) -> float:
        """The α of P(stay > t) ∝ t^−α, far out; nan if SciPy cannot say."""
        if self.bounds[1] < math.inf:
            return math.inf
        with warnings.catch_warnings(action="ignore"):
            near, far = self.quantiles(1 - np.array(_TAIL_LEVELS))
            growth = np.log((far - self.bounds[0]) / (near - self.bounds[0]))
            return 0.0 if far >= LONGEST_STAY else float(math.log(_TAIL_LEVELS[0] / _TAIL_LEVELS[1]) / growth)

    def _inverse(self, levels: Floats) -> Floats:
        """Without a formula, SciPy finds a root for each quantile, which takes milliseconds. Interpolate instead.

        Some formulas iterate too, and cost more than the stay itself. They are kept for the tails and for few levels.
        """
        if not self._is_frozen:
            return self.source.icdf(levels)
        if self._family is not None and hasattr(self._family, "pdf") and self._lacks("_ppf"):
            return self._interpolant(levels)
        if levels.size < _MANY_LEVELS or not (self._is_standard and self._family.name in _ITERATED):
            return self.source.ppf(levels)
        times = self._interpolant(levels)
        if (in_tail := np.abs(levels - 0.5) > 0.5 - _CHECKED_LEVEL).any():
            times[in_tail] = self.source.ppf(levels[in_tail])
        return times

    @cached_property
    def _interpolant(self) -> Any:
        """The inverse distribution function, or SciPy's own if it cannot be interpolated.

        The method is from Derflinger, Hörmann and Leydold, "Random variate generation by numerical inversion when
        only the density is known", 2010. It would miss a part of the support, or a heavy tail, so it is checked.
        """
        from scipy.stats.sampling import NumericalInversePolynomial, UNURANError

        # Asked for more than doubles resolve, it does not fail but runs on. A formula for the quantiles is then better.
        resolution = max(_INVERSION_ERROR, _BLUR_MARGIN * self._blur())
        if resolution > (_COARSEST_INVERSION if self._lacks("_ppf") else _INVERSION_ERROR):
            return self.source.ppf
        with warnings.catch_warnings(action="ignore"):
            options = {"center": self.source.median(), "domain": self.bounds, "u_resolution": resolution}
            try:
                inverse = NumericalInversePolynomial(self.source, **options).ppf
            except (UNURANError, ArithmeticError):  # A density may overflow at its pole.
                return self.source.ppf
            levels = np.linspace(_CHECKED_LEVEL, 1 - _CHECKED_LEVEL, 9)
            is_right = np.allclose(self.source.cdf(inverse(levels)), levels, rtol=0, atol=1e-7)
        return inverse if is_right else self.source.ppf

    def _blur(self) -> float:
        """The largest chance that lies too close to the median, or to an end of the support, to be told from it."""
        places = np.array([middle := self.source.median(), *filter(math.isfinite, self.bounds)])
        steps = np.maximum(np.spacing(places), _DEEPEST_POLE * middle)
        return float(np.max(self.chance_by(places + steps) - self.chance_by(places - steps)))

    def _lacks(self, method: str) -> bool:
        """Whether the family has only the generic version of one of the methods that SciPy's subclasses supply."""
        return getattr(self._family, method).__qualname__.startswith(("rv_generic.", "rv_continuous.", "rv_discrete."))

    def _within_bounds(self, times: Any) -> Floats:
        if np.isnan(times).any():
            raise InputError(f"The holding time {self!r} has quantiles that are nan. Check its parameters.")
        return np.clip(np.asarray(times, dtype=float), self.bounds[0], min(self.bounds[1], LONGEST_STAY))


class Lattice(Distribution):
    """A law on the integers, shifted by `loc`.

    SciPy is asked only about the integers themselves. It would cast shifted draws to integers, lose an atom where
    subtracting `loc` rounds down, and for some families interpolate between the atoms or give nan there.
    """

    def chance_by(self, times: Floats) -> Floats:
        return self._unshifted.chance_by(self._last_integers(times))

    def _chance_after(self, times: Floats) -> Floats:
        return self._unshifted._chance_after(self._last_integers(times))

    def _variates(self, count: int, rng: np.random.Generator) -> Floats:
        return self._unshifted._variates(count, rng) + _location(self.source)

    @cached_property
    def _unshifted(self) -> Distribution:
        if self._family is None:
            return Distribution(self.source)
        shapes = {name: value for name, value in self.source.kwds.items() if name != "loc"}
        return Distribution(self._family(*self.source.args[: self._family.numargs], **shapes))

    def _last_integers(self, times: Floats) -> Floats:
        """The largest n for which the stay n + loc, as it is drawn, is at most each time."""
        shift = _location(self.source)
        nearest = np.rint(np.subtract(times, shift))
        return np.asarray(nearest - (nearest + shift > times))


class Table(Distribution):
    """Values with their probabilities, shifted by `loc`. These may add up to 1 only to within rounding."""

    def chance_by(self, times: Floats) -> Floats:
        values, levels = self._steps
        return np.asarray(np.append(0.0, levels)[np.searchsorted(values, times, side="right")])

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self.quantiles(rng.random(count))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return float(self._steps[0][0]), float(self._steps[0][-1])

    def _inverse(self, levels: Floats) -> Floats:
        return self._steps[0][np.searchsorted(self._steps[1], levels)]

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """The values that can occur, which SciPy has sorted, and the distribution function at each."""
        can_occur = self._family.pk > 0
        levels = np.cumsum(self._family.pk[can_occur], dtype=float)
        return self._family.xk[can_occur] + _location(self.source), levels / levels[-1]


def _location(source: Any) -> float:
    """The `loc` of a discrete law, which follows its shapes if it is not named. The newer objects have none."""
    if not hasattr(source, "dist"):
        return 0.0
    return float(source.kwds.get("loc", sum(source.args[source.dist.numargs :])))


def _checked(law: Distribution, name: str) -> StayLaw:
    with np.errstate(all="ignore"):
        support = np.array(law.source.support(), dtype=float)
    if support.shape != (2,):
        raise InputError(f"{name} has arrays for parameters. Give a list with one distribution for each mode.")
    if np.isnan(support).any() or support[0] == math.inf:
        raise InputError(f"{name} is {law!r}, whose parameters are invalid. A scale, for one, must be positive.")
    if support[0] < 0:
        raise InputError(
            f"{name} is {law!r}, whose support begins at {support[0]:g}, but a holding time cannot be negative. "
            "Shift it with loc, or truncate it, as scipy.stats.truncnorm does."
        )
    if not support[0] and (chance := float(law.chance_by(np.zeros(1))[0])) > 0:
        raise InputError(
            f"{name} is {law!r}, which is zero with the probability {chance:.3g}, but a holding time must be "
            "positive. Shift it with loc."
        )
    if support[0] == support[1]:
        return Fixed(float(support[0]))
    return Exponential(1 / float(law.source.mean())) if law.is_exponential else law
