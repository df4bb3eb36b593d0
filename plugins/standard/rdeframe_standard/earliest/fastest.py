"""A scalar that may switch at any time: the fastest mode at each y.

An escape upward never gains by going down, so it takes ∫ dy/f(y), where f is the speed of the mode in use. Among modes
that can all follow each other, that is the fastest. A switch that cannot be undone pays only where two speeds are
equal. So the line is cut at those points, and the best way to each cut is kept for each class of modes. All is in
rationals. With dwell times, the result is a lower bound.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from rdeframe.flow import ScalarEquation
from rdeframe_standard.earliest.rules import Bound, Rules, Schedule

_ROUNDING = 1e-12  # Rounding model: relative, of a sum of times that are each good to a few units in the last place.
_JUST_PAST = Fraction(1, 2**200)  # Proof: relative. An irrational cut is known to 300 bits.


class Side(NamedTuple):
    """The problem for sign·y, with the nearest level above the start, if there is one."""

    sign: int
    equations: list[ScalarEquation]
    start: Fraction
    level: Fraction | None


def fastest_modes(rules: Rules) -> Bound:
    """For a scalar without jumps."""
    time, schedule = min((_upward(rules, side) for side in sides(rules)), key=lambda way: way[0])
    return Bound(time * (1 - _ROUNDING), [rules.allowed(schedule)])


def sides(rules: Rules) -> Iterator[Side]:
    """Those of y and of −y."""
    levels = [Fraction(limit.level) / Fraction(float(limit.quantity([[1.0]]))) for limit in rules.limits]
    equations = [ScalarEquation.of(mode.matrix) for mode in rules.system.modes]
    for sign in (1, -1):
        start = sign * Fraction(rules.start.item())
        mirrored = [ScalarEquation(sign * each.constant, each.linear, sign * each.quadratic) for each in equations]
        yield Side(sign, mirrored, start, min((sign * each for each in levels if sign * each > start), default=None))


def travel_time(equation: ScalarEquation, low: Fraction, high: Fraction | None) -> float:
    """From low up to high, or to the pole. It is the escape time of w = (y − low)/(high − y), or of y − low, from 0."""
    speed, slope = _speed(equation, low), equation.linear + 2 * equation.quadratic * low
    if high is None:
        terms = speed, slope, equation.quadratic
    else:
        terms = speed / (high - low), 2 * speed / (high - low) + slope, _speed(equation, high) / (high - low)
    return ScalarEquation(*terms).escape_times(np.zeros(1)).item() if speed > 0 and terms[2] > 0 else math.inf


def _speed(equation: ScalarEquation, y: Fraction) -> Fraction:
    return equation.constant + y * (equation.linear + y * equation.quadratic)


def _upward(rules: Rules, side: Side) -> tuple[float, Schedule]:
    _, equations, y, level = side

    @cache
    def ties(i: int, j: int) -> tuple[Fraction, ...]:
        f, g = equations[i], equations[j]
        return ScalarEquation(f.constant - g.constant, f.linear - g.linear, f.quadratic - g.quadratic).equilibria

    classes = rules.classes(rules.follows)
    leads_to = rules.system.reachable[np.ix_(*[[modes[0] for modes in classes]] * 2)]
    ways: list[tuple[float, Schedule]] = [(0.0, [])] * len(classes)
    while True:
        past = y + _JUST_PAST * (abs(y) or Fraction(1, 2**1100))
        leaders = [max(modes, key=lambda mode: _speed(equations[mode], past)) for modes in classes]
        cuts = [cut for leader in leaders for mode in rules.entered for cut in ties(leader, mode) if cut > past]
        end = min((cut for cut in cuts if level is None or cut < level), default=level)
        ways = [min((ways[i] for i in np.flatnonzero(column)), key=lambda way: way[0]) for column in leads_to.T]
        stays = [(leader, travel_time(equations[leader], y, end)) for leader in leaders]
        ways = [(time + stay[1], [*schedule, stay]) for (time, schedule), stay in zip(ways, stays, strict=True)]
        best = min(ways, key=lambda way: way[0])
        if end is None or end == level or math.isinf(best[0]):
            return best if math.isfinite(best[0]) else (math.inf, [])
        y = end
