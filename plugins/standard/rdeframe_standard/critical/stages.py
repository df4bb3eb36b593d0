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
_MAX_RETREATS = 5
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
    if not (first := min(search[value].noise, gauge.quantity.loosest)):
        return None
    if math.isnan(slope := search.slope(value)):
        slope = 4 * _REACH * first / (search.high - search.low)
    value -= (search[search.high].side or -search[search.low].side) * search[value].miss / slope
    most, least, reach = first, 0.0, 0.0  # The noise that a stage may have, and that at which the sampler has given up.
    bends, shortfalls, flats = 0, 0, list[_Stage]()
    for _ in range(_MAX_STAGES):
        value = min(max(value, search.low), search.high)
        final = max(_MARGIN * gauge.tolerance(value) * slope, most * _SHRINK**-_MAX_STAGES)
        noise = min(final * _SHRINK ** max(math.floor(math.log(most / final, _SHRINK)), 0), most)
        # After a stage with no bend, the window shrinks more slowly than the noise, so the slope gains digits too.
        wanted = _REACH * max(noise, least) / slope
        reach = math.sqrt(wanted * max(reach, wanted))
        window = max(value - reach, bracket[0]), min(value + reach, bracket[1])
        stage = _stage(gauge, window, noise)
        root, shortfall = stage.root, stage.shortfall
        least, shortfalls, most = max(least, shortfall), shortfalls + bool(shortfall), _MARGIN * noise
        if root and root.is_straight and not any(flat.contradicts(root) for flat in flats):
            found = _inside(root, stage.window, bracket, _DISTRUST if bends else 1.0)
            is_spent = shortfalls == _MAX_SHORTFALLS or (shortfall and _SHRINK * root.slope_error < abs(root.slope))
            if found and (is_spent or found.error <= gauge.tolerance(found.value)):
                return found
        elif root and gauge.excess() <= 1:  # The certain readings are enough for the value.
            return Root(*search.estimate(), *root[2:])
        elif root and noise <= final and stage.chord < _SHRINK / 2 * slope:  # Else the window was only too wide.
            bends, most = bends + 1, most / 2
        elif not root:
            flats.append(stage)
            most /= 2 if window == bracket else 1  # Else the window widens.
        if shortfalls == _MAX_SHORTFALLS or bends > _MAX_BENDS or math.isinf(stage.chord):
            break
        slope, value, reach = stage.chord, root.value if root else value, reach if root and not root.bend else 0.0
    gauge.restart(max(first, least))
    return None


class _Stage(NamedTuple):
    """Its readings run from one end of the window to the other. There is no root if their chord is not clear."""

    window: tuple[float, float]
    readings: list[Reading]
    root: Root | None = None

    @property
    def rise(self) -> tuple[float, float]:
        """Its size across the window, and its error."""
        before, after = self.readings[0], self.readings[-1]
        return abs(after.miss - before.miss), math.hypot(before.noise, after.noise)

    @property
    def chord(self) -> float:
        """The size of the slope, or its error if that is more; inf if a reading has no finite error."""
        is_finite = self.window[0] < self.window[1] and all(math.isfinite(each.noise) for each in self.readings)
        return max(self.rise) / (self.window[1] - self.window[0]) if is_finite else math.inf

    @property
    def shortfall(self) -> float:
        """The most noise that a sampler left above its tolerance; zero if none did."""
        short = (each.noise for each in self.readings if not each.result.converged)
        return max(filter(math.isfinite, short), default=0.0)

    def contradicts(self, root: Root) -> bool:
        """Whether it rose less around the root than that slope allows, as on a plateau."""
        (a, b), (rise, error) = self.window, self.rise
        return a < root.value < b and rise + _CLEAR * error < (abs(root.slope) - root.slope_error) * (b - a)


def _stage(gauge: Gauge, window: tuple[float, float], noise: float) -> _Stage:
    """The readings at the window's ends and, if their chord is clear, between them."""
    gauge.aim(_OUTER * noise)
    search, (a, b) = gauge.search, (_finite_end(gauge, end) for end in window)
    window, before, after = (a, b), search[a], search[b]
    gauge.require_crossing()
    rise = after.miss - before.miss
    if not (a < b and abs(rise) > _CLEAR * math.hypot(before.noise, after.noise)):
        return _Stage(window, [before, after])
    middle = a + (b - a) * min(max(-before.miss / rise, 0.25), 0.75)
    needed = _MARGIN * gauge.tolerance(middle) * abs(rise) / (b - a)
    gauge.aim(min(needed, _OUTER * noise) if needed > noise / 2 else noise)
    readings = [before, search.note(middle, gauge.read(middle)), after]
    return _Stage(window, readings, fitted([a, middle, b], readings) if math.isfinite(readings[1].noise) else None)


def _finite_end(gauge: Gauge, end: float) -> float:
    """Read it. Where the quantity is off its scale, as a probability of zero is, retreat toward a finite reading."""
    search = gauge.search
    for left in reversed(range(_MAX_RETREATS)):
        if math.isfinite(search.note(end, gauge.read(end)).noise) or not left:
            break
        finite = [value for value, reading in search.tried.items() if math.isfinite(reading.noise)]
        end += min((value - end for value in finite), key=abs, default=0.0) / 2
    return end


def _inside(root: Root, window: tuple[float, float], bracket: tuple[float, float], factor: float) -> Root | None:
    """The root, if it lies in the window. One just beyond an end of the bracket is moved there, with a wider error."""
    value = min(max(root.value, bracket[0]), bracket[1])
    is_found = window[0] <= value <= window[1] and math.isfinite(root.error)
    return Root(value, factor * root.error + abs(value - root.value), *root[2:]) if is_found else None
