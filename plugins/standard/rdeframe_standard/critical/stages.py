"""The root of a sampled quantity and its slope there, with their errors.

Each stage takes two readings on either side of the root with common random numbers, and then an independent and better
one where their chord points. The noise falls by up to `_SHRINK` a stage, so the last stage is nearly all the cost.

The parabola through the readings qᵢ ± eᵢ at a < m < b is Q(x) = Σ Lᵢ(x) qᵢ, with Lagrange's polynomials Lᵢ. If the
errors are 95 % half-widths, the values x at which

    |Q(x)| ≤ √(Σ Lᵢ(x)² eᵢ²) + bend·|x − m|

make a 95 % interval for the root. That is Fieller's argument: at the true root, Q is pure noise. The slope Q' has the
error √(Σ Lᵢ'² eᵢ²) + bend. The reading at m must be independent of the other two. Those may share random numbers:
their weights have opposite signs, so a positive correlation only makes the true errors smaller.

Three readings cannot tell a curve from a kink. So `bend`, which is half the difference of the two chords' slopes,
counts as an error of the slope. It is taken as zero where it is within its own error.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdeframe_standard.critical.gauge import Gauge
from rdeframe_standard.critical.search import Reading

_MOST_BEND = 1 / 3  # Heuristic, relative to the slope: one chord is then twice as steep as the other.
_DISTRUST = 2.0  # Heuristic: on the error once a bend has been too large, since a later one may pass by chance.
# Tuning.
_GRID = np.linspace(-2, 2, 8001)  # The outer readings lie at ±1.
_REACH, _OUTER = 8.0, 1.5  # Their distance from the target, and their noise, in units of the stage's noise.
_SHRINK = 4.0
_MARGIN = 0.85  # On the noise, since the slope's error widens the interval.
_CLEAR = 2.5  # A chord must rise by this many times its error.
_MAX_STAGES, _MAX_BENDS, _MAX_SHORTFALLS = 16, 2, 3  # The last counts stages in which the sampler missed its tolerance.


class Root(NamedTuple):
    """Where the parabola is zero, and its slope there. An interval that does not close has an infinite error."""

    value: float
    error: float
    slope: float
    slope_error: float
    bend: float

    @property
    def is_straight(self) -> bool:
        """Whether the readings look smooth enough for the errors to hold."""
        return self.bend <= _MOST_BEND * abs(self.slope)


def fitted(values: Sequence[float], readings: Sequence[Reading]) -> Root:
    """From three rising values of the parameter, whose readings are finite."""
    misses, noises = np.array([(reading.miss, reading.noise) for reading in readings]).T
    middle, half = values[0] / 2 + values[2] / 2, values[2] / 2 - values[0] / 2
    nodes = (np.array(values) - middle) / half
    basis = np.linalg.inv(np.vander(nodes, 3))  # Column i has the coefficients of Lᵢ.
    bend = abs(basis[0] @ misses)
    bend *= bend > np.linalg.norm(basis[0] * noises)
    weights = np.vander(_GRID, 3) @ basis
    curve = weights @ misses
    allowed = np.linalg.norm(weights * noises, axis=1) + bend * np.abs(_GRID - nodes[1])
    changes = np.flatnonzero(np.diff(np.sign(curve)))
    at = changes[np.abs(_GRID[changes] - nodes[1]).argmin()] if len(changes) else np.abs(curve).argmin()
    root, reach = _GRID[at], np.inf
    if len(changes):
        root -= curve[at] * (_GRID[at + 1] - _GRID[at]) / (curve[at + 1] - curve[at])
        rejected = _GRID[np.abs(curve) > allowed] - root
        reach = max(side.min(where=side > 0, initial=np.inf) for side in (rejected, -rejected))
    rises = np.array([2 * root, 1, 0]) @ basis
    slope, slope_error = rises @ misses, np.linalg.norm(rises * noises) + bend
    return Root(*map(float, (middle + half * root, half * reach, slope / half, slope_error / half, bend / half)))


def in_stages(gauge: Gauge, value: float) -> Root | None:
    """From a value whose reading is near the target. None leaves it to the search, which assumes no smoothness."""
    search, bracket = gauge.search, gauge.problem.bracket
    noise = min(search[value].noise, gauge.quantity.loosest) / _MARGIN
    if not noise:
        return None
    if math.isnan(slope := search.slope(value)):
        slope = 4 * _REACH * noise / (search.high - search.low)
    value -= (search[search.high].side or -search[search.low].side) * search[value].miss / slope
    least, reach, bends, shortfalls = 0.0, 0.0, 0, 0  # `least` is the noise at which the sampler has given up.
    flats: list[tuple[tuple[float, float], list[Reading]]] = []
    for _ in range(_MAX_STAGES):
        value = min(max(value, search.low), search.high)
        final = max(_MARGIN * gauge.tolerance(value) * slope, noise * _SHRINK**-_MAX_STAGES)
        noise = min(final * _SHRINK ** max(math.ceil(math.log(noise / final, _SHRINK)) - 1, 0), _MARGIN * noise)
        # After a stage with no bend, the window shrinks more slowly than the noise, so the slope gains digits too.
        wanted = _REACH * max(noise, least) / slope
        reach = math.sqrt(wanted * max(reach, wanted))
        window = max(value - reach, bracket[0]), min(value + reach, bracket[1])
        if window[0] == window[1]:
            break
        root, readings = _stage(gauge, window, noise)
        short = [each.noise for each in readings if not each.result.converged and math.isfinite(each.noise)]
        least, shortfalls = max([least, *short]), shortfalls + bool(short)
        is_straight = root and root.is_straight and not any(_is_flatter(root, *each) for each in flats)
        if root and is_straight and (found := _inside(root, window, bracket, _DISTRUST if bends else 1.0)):
            is_spent = shortfalls == _MAX_SHORTFALLS or (short and _SHRINK * root.slope_error < abs(root.slope))
            if is_spent or found.error <= gauge.tolerance(found.value):
                return found
        is_finite = all(math.isfinite(each.noise) for each in readings)
        if not is_finite or (root and not is_straight and noise <= final):
            bends, noise = bends + 1, noise / 2
        elif not root:
            flats.append((window, readings))
            noise /= 2 if window == bracket else 1  # Else the window widens.
        if shortfalls == _MAX_SHORTFALLS or bends > _MAX_BENDS or (bends and gauge.excess() <= 1):
            break
        if is_finite:
            before, after = readings[0], readings[-1]
            slope = max(abs(after.miss - before.miss), math.hypot(before.noise, after.noise)) / (window[1] - window[0])
        value, reach = root.value if root else value, reach if root and not root.bend else 0.0
    gauge.restart(max(noise, least))
    return None


def _stage(gauge: Gauge, window: tuple[float, float], noise: float) -> tuple[Root | None, list[Reading]]:
    """The readings at the window's ends and, if their chord is clear, between them."""
    search, (a, b) = gauge.search, window
    gauge.aim(_OUTER * noise)
    before, after = (search.note(end, gauge.read(end)) for end in window)
    gauge.require_crossing()
    rise = after.miss - before.miss
    if not abs(rise) > _CLEAR * math.hypot(before.noise, after.noise):
        return None, [before, after]
    middle = a + (b - a) * min(max(-before.miss / rise, 0.25), 0.75)
    needed = _MARGIN * gauge.tolerance(middle) * abs(rise) / (b - a)
    gauge.aim(min(needed, _OUTER * noise) if needed > noise / 2 else noise)
    readings = [before, search.note(middle, gauge.read(middle)), after]
    return fitted([a, middle, b], readings) if math.isfinite(readings[1].noise) else None, readings


def _is_flatter(root: Root, window: tuple[float, float], readings: list[Reading]) -> bool:
    """Whether an earlier window around the root rose less than its slope allows, as it does on a plateau."""
    (a, b), (before, after) = window, readings
    most = abs(after.miss - before.miss) + _CLEAR * math.hypot(before.noise, after.noise)
    return a < root.value < b and most < (abs(root.slope) - root.slope_error) * (b - a)


def _inside(root: Root, window: tuple[float, float], bracket: tuple[float, float], factor: float) -> Root | None:
    """The root, if it lies in the window. One just beyond an end of the bracket is moved there, with a wider error."""
    value = min(max(root.value, bracket[0]), bracket[1])
    is_found = window[0] <= value <= window[1] and math.isfinite(root.error)
    return Root(value, factor * root.error + abs(value - root.value), *root[2:]) if is_found else None
