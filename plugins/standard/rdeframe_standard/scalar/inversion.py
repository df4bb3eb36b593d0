"""The distribution of a scalar escape time, by inverting its Laplace transform φ.

Let G(t) be the probability of an escape by t, less its atoms, and Ĝ(s) = (φ(s) − the atoms' transform)/s. On the
line s = σ + 2πik/P, the trapezoidal rule for Bromwich's integral gives

    (2/P) Re Σ' Ĝ(sₖ) exp(sₖt) = Σⱼ G(t + jP) exp(−σjP),

where the term k = 0 is halved (Abate and Whitt, "The Fourier-series method for inverting transforms of probability
distributions", 1992). There are three errors.

- Aliasing. The terms j < 0 vanish if t − P precedes the earliest escape. Chernoff's bound G(t) ≤ φ(a) exp(at), for
  real 0 ≤ a < σ, bounds the rest. σ is taken near that bound's minimiser or beyond, so that the terms of the sum
  are not much larger than G(t), however small that is. On the calendar clock G may fall, and the bound has a factor.
- Truncation. G has kinks, so the terms fall slowly. They are tapered by the integral of a Kaiser window, which
  converges geometrically between kinks. The error is estimated from a shorter sum, by the modulus of the complex
  difference, which does not vanish by chance where the real part does.
- That of φ itself.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import i0

from rdeframe.checks import Flags, Floats
from rdeframe_standard.scalar.fronts import TIME_RTOL, Atoms, earliest_escapes
from rdeframe_standard.scalar.transform import Escapes, Transform

Tolerance = Callable[[Floats], Floats]

# All tuning, checked by the sweep.
FIRST_TERMS = 32
_GROWTH = 1.5  # Of the number of terms.
_SHORTER = 0.7  # The length of the sum that is compared.
_SAFETY = 6.0  # On that difference. At a jump it is a fifth of the error, and at a kink half.
_PERIODS = 3.0  # P, in units of the time from the earliest escape to the horizon.
_SHORTEST = 1 / 30  # That time is taken as no less than this share of the horizon, lest exp(−σt) underflow.
_SOONEST = 1e-150  # Keeps 1/t within the range of doubles.
_LARGEST_EXPONENT = 600.0
_MAX_SEARCH_WORK = 50_000  # For one σ; see `Transform.work`.
_BAND = 2.5  # A line is refined for the horizons within this factor of the one for which it was chosen.
_MAX_ENTRIES = 10**7  # Of Ĝ at [start, term].


class Inversion:
    """The probabilities at [start, horizon], which `refine` improves. Horizons must be finite.

    Attributes:
        values: The best estimates so far.
        errors: Theirs.
        at_atom: Where the horizon is an atom's time to within rounding, which no work can decide.
    """

    def __init__(self, escapes: Escapes, horizons: Floats) -> None:
        self._escapes, self._horizons, self._work = escapes, horizons, 0.0
        self._atoms = atoms = Atoms.of(*escapes)
        self._delays = horizons - earliest_escapes(*escapes)[:, None]
        self._jumps = atoms.by(horizons)
        self._atom_errors = np.abs(atoms.by(horizons * (1 + TIME_RTOL)) - atoms.by(horizons * (1 - TIME_RTOL)))
        can_escape = first_transform(escapes, horizons).can_escape
        self._is_open = (self._delays > 0) & can_escape[:, None] & (not atoms.are_all)
        self._rest, self._errors = np.zeros(self._jumps.shape), self._is_open.astype(float)
        self.at_atom = atoms.are_at(horizons) & (self._atom_errors > 0)

    @property
    def values(self) -> Floats:
        return np.minimum(self._jumps + self._rest, 1.0)

    @property
    def errors(self) -> Floats:
        return np.minimum(self._errors + self._atom_errors + TIME_RTOL * self._jumps * self._is_open, 1.0)

    def refine(self, tolerance: Tolerance, max_terms: int, max_work: float) -> None:
        """Choose a line for the latest horizon that needs one, use it for all, and repeat."""
        untried = self._is_open.copy()
        max_terms = min(max_terms, max(_MAX_ENTRIES // max(len(untried), 1), FIRST_TERMS))
        while (untried := untried & ~self._meets(tolerance)).any() and self._work < max_work:
            column = np.flatnonzero(untried.any(axis=0))[-1]
            row = np.where(untried[:, column], self._delays[:, column], -np.inf).argmax()
            untried &= ~self._invert((int(row), int(column)), untried, tolerance, max_terms, max_work)
            untried[row, column] = False

    def _meets(self, tolerance: Tolerance) -> Flags:
        return self._errors <= np.maximum(0.9 * tolerance(self.values), 0.1 * self._atom_errors)

    def _offer(self, rest: Floats, errors: Floats) -> None:
        better = (errors < self._errors) & np.isfinite(rest)
        self._rest[better], self._errors[better] = np.maximum(rest[better], 0.0), errors[better]

    def _invert(
        self, at: tuple[int, int], untried: Flags, tolerance: Tolerance, max_terms: int, max_work: float
    ) -> Flags:
        """Sum along the line that suits one start and horizon. Return those for which no other would do better."""
        horizon = self._horizons[at[1]]
        delay = max(self._delays[at], _SHORTEST * horizon)
        period = _PERIODS * delay
        abscissa, aliasing, size, goal = self._choose_abscissa(at, period, tolerance)
        if self._meets(tolerance)[at] or not abscissa:
            return np.zeros_like(untried)
        aliasing = np.where(self._delays < period, aliasing, np.inf)
        growth, transform = np.exp(abscissa * self._horizons) * 2 / period, Transform(self._escapes, abscissa)
        rtol = float(np.clip(goal / size / 10, 1e-13, 1e-5))
        sharpness, floor = min(-math.log(rtol), 25.0), size * math.exp(-abscissa * horizon) / 100
        terms, noise, count = np.empty((len(untried), 0)), np.zeros(len(untried)), FIRST_TERMS
        is_near = (np.maximum(self._delays, _SHORTEST * self._horizons) * _BAND >= delay) & untried
        while True:
            points = abscissa + 2j * np.pi / period * np.arange(count)
            new = points[terms.shape[1] :]
            values, errors = transform.along(new, floor, rtol)
            atoms = np.array([self._atoms.transform(s) for s in new.tolist()]).T
            terms, noise = np.hstack([terms, (values - atoms) / new]), noise + errors * np.abs(1 / new).sum()
            waves = np.exp(1j * points.imag[:, None] * self._horizons) * growth
            full, shorter = (_tapered_sum(terms[:, :n], waves[:n], sharpness) for n in (count, int(_SHORTER * count)))
            fixed = aliasing + noise[:, None] * growth
            self._offer(full.real, fixed + _SAFETY * np.abs(full - shorter))
            served = is_near & (fixed <= tolerance(self.values) / 2)
            count = int(_GROWTH * count)
            work = self._work + transform.work + _GROWTH * transform.cost * (count - terms.shape[1])
            if not (served & ~self._meets(tolerance)).any() or count > max_terms or work > max_work:
                self._work += transform.work
                return served

    def _choose_abscissa(
        self, at: tuple[int, int], period: float, tolerance: Tolerance
    ) -> tuple[float, Floats, float, float]:
        """σ, or 0 if none serves; the aliasing everywhere; and at `at`, Chernoff's bound and the error to aim for."""
        horizon, abscissa = self._horizons[at[1]], 2 / period
        transform = Transform(self._escapes, abscissa)
        bounds: dict[float, Floats] = {0.0: np.ones(self._jumps.shape)}
        chosen, latest, least = (0.0, bounds[0.0], 1.0, 1.0), 1.0, 1.0
        while abscissa * horizon < _LARGEST_EXPONENT and transform.work < _MAX_SEARCH_WORK:
            aliasing = np.min([bound / np.expm1((abscissa - a) * period) for a, bound in bounds.items()], axis=0)
            floor = max(latest * latest * 1e-3, 1e-290)
            values, errors = transform.along(np.array([abscissa]), floor, 1e-6)
            latest = float(values[at[0], 0])
            # Below the floor, the mesh does not resolve φ.
            bound = (np.abs(values) + errors[:, None] + 1e-6 * floor) * np.exp(abscissa * self._horizons)
            bound = np.where(np.isnan(bound), np.inf, bound)
            bounds[abscissa] = bound * self._escapes.clock.overshoot(abscissa)
            self._offer(np.zeros(bound.shape), bounds[abscissa])
            goal = float(tolerance(np.array(min(least, bound[at]) / 30)))
            chosen = abscissa, aliasing, float(bound[at]), goal
            is_falling = bound[at] < least / 3 and bound[at] > 1e3 * goal
            least = min(least, float(bound[at]))
            if self._meets(tolerance)[at] or (aliasing[at] <= goal / 10 and not is_falling):
                break
            abscissa *= 2.0 if abscissa * period < 8 else 1.25
        self._work += transform.work
        return chosen


def first_transform(escapes: Escapes, horizons: Floats) -> Transform:
    """One on the first mesh that these horizons need."""
    return Transform(escapes, 1 / max(float(horizons.max(initial=0.0)), _SOONEST))


def _tapered_sum(terms: Any, waves: Any, sharpness: float) -> Any:
    """Σ' over k of terms[start, k]·waves[k, horizon], with weights that fall smoothly from one to zero."""
    window = i0(sharpness * np.sqrt(1 - np.linspace(-1, 1, len(waves)) ** 2))
    weights = np.cumsum(window[::-1])[::-1] / window.sum()
    weights[0] /= 2
    return terms @ (weights[:, None] * waves)
