"""The parts of a scalar escape time's distribution that have closed forms: where it begins, and its atoms."""

import math
from bisect import bisect_right
from fractions import Fraction
from functools import partial
from itertools import accumulate, combinations, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

import rdeframe as rf
from rdeframe.checks import EPS, Floats
from rdeframe.flow import ScalarEquation

TIME_RTOL = 64 * EPS  # Proof: covers the rounding of these times.


class Atoms(NamedTuple):
    """The chances of escaping before the equation has ever changed, and the times of that, at [start, atom].

    Attributes:
        are_all: Whether the equation never changes, so that there is nothing else.
    """

    times: Floats
    masses: Floats
    are_all: bool

    @classmethod
    def of(cls, system: rf.SwitchedSystem, y: Floats, weights: Floats) -> "Atoms":
        equations = [ScalarEquation.of(mode.matrix) for mode in system.modes]
        times, masses, are_all = [], [], True
        for equation in dict.fromkeys(equations[mode] for mode in np.flatnonzero(weights)):
            same = np.array([other == equation for other in equations])
            own = equation.escape_times(y)
            escapes, inside = own < 1e308, system.generator[np.ix_(same, same)]
            kept = np.ones((len(y), same.sum()))
            if system.reachable[same & (weights > 0)][:, ~same].any():
                exponents = inside * np.where(escapes, own, 0.0)[:, None, None]
                kept, are_all = (expm if same.sum() > 1 else np.exp)(exponents).sum(axis=2), False
            times.append(np.where(escapes, own, 0.0))
            masses.append(np.nan_to_num(kept).clip(0, 1) @ weights[same] * escapes)
        return cls(np.array(times).T, np.array(masses).T, are_all)

    def by(self, horizons: Floats) -> Floats:
        """Their probability at [start, horizon]."""
        return (self.masses[:, None] * (self.times[:, None] <= horizons[:, None])).sum(axis=2)

    def transform(self, s: complex) -> Floats:
        """E[exp(−sτ); an atom] from each start."""
        return (self.masses * np.exp(-s * self.times)).sum(axis=1)


def earliest_escapes(system: rf.SwitchedSystem, y: Floats, weights: Floats) -> Floats:
    """A lower bound on every path's escape time: ∫ dy / maxᵢ fᵢ(y), toward the nearer end of the line."""
    modes = np.flatnonzero(system.reachable[weights > 0].any(axis=0))
    equations = list(dict.fromkeys(ScalarEquation.of(system.modes[mode].matrix) for mode in modes))
    mirrored = [ScalarEquation(-e.constant, e.linear, -e.quadratic) for e in equations]
    return np.minimum(_rightward(equations, y), _rightward(mirrored, -y)) * (1 - TIME_RTOL)


def _rightward(equations: list[ScalarEquation], y: Floats) -> Floats:
    if not any(equation.quadratic > 0 for equation in equations):
        return np.full(len(y), np.inf)
    differences = [
        ScalarEquation(e.constant - f.constant, e.linear - f.linear, e.quadratic - f.quadratic)
        for e, f in combinations(equations, 2)
    ]
    # Between these cuts one mode is the fastest, and it keeps its sign.
    cuts = sorted({zero for equation in equations + differences for zero in equation.equilibria}) or [Fraction()]
    inside = [cuts[0] - 1, *((a + b) / 2 for a, b in pairwise(cuts)), cuts[-1] + 1]
    fastest = [max(equations, key=partial(_slope, y=point)) for point in inside]
    ends = [*cuts, None]
    legs = [_travel_time(*leg) for leg in zip(fastest[1:], cuts, ends[1:], strict=True)]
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
    root, ratio = math.sqrt(abs(equation.discriminant)), _capped(polar / gap)
    if equation.discriminant < 0:
        return 2 * math.atan2(root / 2, ratio) / root
    if not root:
        return _capped(gap / polar)
    return math.log1p(_capped(Fraction(root * (ratio + root / 2)) * gap * gap / (first * last))) / root


def _capped(value: Fraction) -> float:
    return float(max(min(value, Fraction(10) ** 150), -(Fraction(10) ** 150)))
