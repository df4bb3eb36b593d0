"""The parts of a scalar escape time's distribution that have closed forms: where it begins, and its atoms."""

import math
from bisect import bisect_right
from fractions import Fraction
from functools import partial
from itertools import accumulate, combinations, compress, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.flow import ScalarEquation
from rdeframe_standard.scalar.clocks import EquationClock
from rdeframe_standard.scalar.endings import Endings, Sides

TIME_RTOL = 64 * EPS  # Proof: covers the rounding of these times.
_LATEST = 1e308  # Guard: stands for any finite time that is too late for a double.


class Atoms(NamedTuple):
    """The escapes that come before the equation has ever changed.

    Attributes:
        times: Theirs, at [start, atom].
        chances: Theirs from each mode, at [start, atom, mode].
        are_all: Whether the equation never changes, so that there is nothing else.
    """

    clock: EquationClock
    times: Floats
    chances: Floats
    are_all: bool

    @classmethod
    def of(cls, clock: EquationClock, y: Floats, endings: Endings, sides: Sides) -> "Atoms":
        system, equations = clock.system, _equations(clock)
        times, chances = np.zeros((len(y), len(equations))), np.zeros((len(y), len(equations), len(system.modes)))
        are_all = True
        for atom, (equation, same) in enumerate(equations.items()):
            own = _soonest([equation], y, endings, sides)
            escapes, inside = own < _LATEST, system.generator[np.ix_(same, same)]
            times[escapes, atom], kept = own[escapes], np.ones((len(y), same.sum()))
            if system.reachable[same][:, ~same].any():
                exponents = inside * times[:, atom, None, None]
                kept, are_all = (expm if same.sum() > 1 else np.exp)(exponents).sum(axis=2), False
            chances[:, atom, same] = np.nan_to_num(kept).clip(0, 1) * escapes[:, None]
        return cls(clock, times, chances, are_all)

    def by(self, horizons: Floats) -> Floats:
        """Their probability at [start, horizon]."""
        found = np.zeros((len(self.times), len(horizons)))
        for times, chances in zip(self.times.T, self.chances.swapaxes(0, 1), strict=True):
            spare = horizons - times[:, None]
            found += (chances[:, None] * self.clock.weights_at(np.maximum(spare, 0.0))).sum(axis=2) * (spare >= 0)
        return found

    def are_at(self, horizons: Floats) -> Flags:
        """Whether the horizon is an atom's time to within rounding, at [start, horizon]."""
        is_near = np.abs(self.times[:, None] - horizons[:, None]) <= TIME_RTOL * horizons[:, None]
        return np.asarray((is_near & (self.chances.sum(axis=2) > 0)[:, None]).any(axis=2))

    def transform(self, s: complex) -> Floats:
        """s times the Laplace transform of that probability, from each start."""
        return (self.chances @ self.clock.transformed(s) * np.exp(-s * self.times)).sum(axis=1)


def earliest_escapes(clock: EquationClock, y: Floats, endings: Endings, sides: Sides) -> Floats:
    """A lower bound on the time of every escape on these sides."""
    return _soonest(list(_equations(clock)), y, endings, sides) * (1 - TIME_RTOL)


def _equations(clock: EquationClock) -> dict[ScalarEquation, Flags]:
    """Those that paths can meet, each with its modes."""
    every = [ScalarEquation.of(mode.matrix) for mode in clock.system.modes]
    return {own: clock.reached & [other == own for other in every] for own in compress(every, clock.reached)}


def _soonest(equations: list[ScalarEquation], y: Floats, endings: Endings, sides: Sides) -> Floats:
    """∫ dy / maxᵢ fᵢ(y), toward the nearer of the endings on these sides."""
    found = np.full(len(y), np.inf)
    for side in sides:
        sign = 2 * side - 1
        turned = [ScalarEquation(sign * e.constant, e.linear, sign * e.quadratic) for e in equations]
        for level, rows in endings.levels(side):
            times = _rightward(turned, sign * y[rows], None if level is None else sign * level)
            found[rows] = np.minimum(found[rows], times)
    return found


def _rightward(equations: list[ScalarEquation], y: Floats, level: Fraction | None) -> Floats:
    if level is None and not any(equation.quadratic > 0 for equation in equations):
        return np.full(len(y), np.inf)
    if level is None and len(equations) == 1:
        return equations[0].escape_times(y)
    differences = [
        ScalarEquation(e.constant - f.constant, e.linear - f.linear, e.quadratic - f.quadratic)
        for e, f in combinations(equations, 2)
    ]
    # Between these cuts one mode is the fastest, and it keeps its sign.
    zeros = {zero for equation in equations + differences for zero in equation.equilibria}
    cuts = sorted(zero for zero in zeros if level is None or zero < level) or [(level or Fraction()) - 1]
    edges = [cuts[0] - 1, *cuts, cuts[-1] + 1 if level is None else level]
    inside = [(a + b) / 2 for a, b in pairwise(edges)]
    fastest = [max(equations, key=partial(_slope, y=point)) for point in inside]
    ends = [*cuts, level]
    legs = [
        _travel_time(equation, a, b) if _slope(equation, point) > 0 else math.inf
        for equation, point, a, b in zip(fastest[1:], inside[1:], cuts, ends[1:], strict=True)
    ]
    onward = list(accumulate(reversed(legs), initial=0.0))[::-1]
    pieces = [(start, bisect_right(cuts, start)) for start in map(Fraction, y.tolist())]
    return np.array([_travel_time(fastest[piece], start, ends[piece]) + onward[piece] for start, piece in pieces])


def _slope(equation: ScalarEquation, y: Fraction) -> Fraction:
    return equation.constant + (equation.linear + equation.quadratic * y) * y


def _travel_time(equation: ScalarEquation, a: Fraction, b: Fraction | None) -> float:
    """From a to b, or to ∞ if that is None, where f has no zero between them.

    With f's polar form m = f(a, b), its discriminant D and r = √|D|·(b − a)/2, it is log((m + r)/(m − r))/√D,
    where m² − r² = f(a)f(b); or 2·atan2(r, m)/√−D.
    """
    c, linear, q = equation.constant, equation.linear, equation.quadratic
    if b is None:
        polar, gap, last = linear / 2 + q * a, Fraction(1), q
    else:
        polar, gap, last = c + linear * (a + b) / 2 + q * a * b, b - a, _slope(equation, b)
    first = _slope(equation, a)
    if first <= 0 or last <= 0:
        return math.inf
    root = math.sqrt(abs(equation.discriminant))
    if not root:
        return _capped(gap / polar)
    reach = Fraction(root) * gap / 2
    if equation.discriminant < 0:
        size = max(reach, abs(polar))
        return 2 * math.atan2(reach / size, polar / size) / root
    excess = 2 * reach * (polar + reach) / (first * last)
    return (math.log1p(excess) if excess < _LATEST else math.log(int(excess))) / root


def _capped(value: Fraction) -> float:
    return float(value) if value < _LATEST else _LATEST
