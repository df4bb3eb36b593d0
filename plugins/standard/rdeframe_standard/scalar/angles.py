"""The angle θ = arctan((y − centre)/scale), measured from the nearest knot.

The knots are ±∞, the limits, the equilibria, and the narrow bottlenecks at which a mode almost has one. At the offset δ
from a knot, a Riccati equation reads θ' = f₀cos²δ + f₁ sin δ cos δ + f₂ sin²δ. An offset keeps its digits however small
it is, so a mesh can be graded far past the spacing of doubles in y.
"""

import math
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise
from statistics import geometric_mean, median_low

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import PhaseLine, distance
from rdeframe_standard.scalar.grading import Grading

_NEARLY_INFINITE = 1e-17  # Tuning: the offset that stands for ±∞ where a state must be finite.
_NARROW = 1 / 64  # Tuning: a bottleneck narrower than this angle becomes a knot.


class Angles:
    """The line's intervals, each split into two halves that hang from its two knots.

    Half h lies in cell 2·(h // 2) and hangs from knot (h + 1) // 2. Offsets are positive in even
    halves, and negative in odd ones.

    Args:
        system: The equation.
        limits: Where paths escape, besides the poles.
        killing: The rate at which paths end in each mode without an escape; empty for none.

    Attributes:
        leaving_rates: The system's, with the killing.
        widths: Each half's width.
        exact_forms: (f₀, f₁, f₂) for the distance |δ| from the knot, as fractions at [half, mode, f].
        forms: The same, rounded.
    """

    def __init__(self, system: rf.SwitchedSystem, limits: tuple[rf.Limit, ...], killing: tuple[float, ...]) -> None:
        line = PhaseLine(system, limits=limits)
        self.killing = np.array(killing or [0.0] * len(system.modes))
        self.leaving_rates = system.leaving_rates + self.killing
        self.centre, self.scale = _natural_units(line, float(self.leaving_rates.max()))
        scale = Fraction(self.scale)
        bottlenecks = [
            real
            for real, imaginary in _complex_zeros(line)
            if imaginary < _NARROW * math.hypot(self.scale, real - self.centre)
        ]
        self.line = line = PhaseLine(system, bottlenecks, limits=limits)
        self.reachable = system.reachable
        self.is_irreducible = bool(self.reachable.all())
        inner = [(point - self.centre) / scale for point in line.points]
        self.marks = [-math.inf, *map(float, inner), math.inf]
        self.widths = np.repeat(_gaps(inner), 2) / 2
        equations = [
            (
                (e.constant + (e.linear + e.quadratic * self.centre) * self.centre) / scale,
                e.linear + 2 * e.quadratic * self.centre,
                e.quadratic * scale,
            )
            for e in line.equations
        ]
        at_infinity = [(c, -b, a) for a, b, c in equations]
        finite = [[_turned(*equation, x) for equation in equations] for x in inner]
        at_knots = np.array([at_infinity, *finite, at_infinity], dtype=object)
        at_knots[1:-1, :, 0] *= (line.signs[1::2] != 0).astype(object)  # Irrational zeros are only near their knots.
        self.exact_forms = np.repeat(at_knots, 2, axis=0)[1:-1]
        self.exact_forms[1::2, :, ::2] *= -1
        self.forms: Floats = self.exact_forms.astype(float)

    @cached_property
    def infinite_variance(self) -> Flags:
        """Whether the escape time's second moment is infinite, at [cell, mode]."""
        return self.line.infinite_moment(2)

    @cached_property
    def gradings(self) -> list[Grading]:
        """What each half's knot asks of a mesh."""
        is_exit = [True, *self.line.exits[1::2, 0].tolist(), True]
        return [
            Grading.of(self.line, self.leaving_rates, forms, is_exit[(half + 1) // 2])
            for half, forms in enumerate(self.exact_forms)
        ]

    @staticmethod
    def of(system: rf.SwitchedSystem, limits: tuple[rf.Limit, ...] = (), killing: tuple[float, ...] = ()) -> "Angles":
        """Rational arithmetic is slow, so recent systems keep theirs."""
        matrices = np.array([mode.matrix for mode in system.modes])
        return _angles(matrices.tobytes(), system.generator.tobytes(), limits, killing)

    def locate(self, y: Floats) -> tuple[Indices, Indices, Floats]:
        """Each state's cell, and its half and |δ|. Those of an equilibrium mean nothing."""
        cells = self.line.cells(y)
        x = (distance(y, self.centre) if self.centre else y) / self.scale
        if not self.line.points:
            return cells, (x > 0).astype(np.intp), np.arctan2(1.0, np.abs(x))
        halves, offsets = np.zeros(len(y), dtype=np.intp), np.zeros(len(y))
        for half in range(0, len(self.widths), 2):
            own = (cells == half).nonzero()[0]
            left, right = (self._offsets(half // 2 + end, y[own], x[own]) for end in (0, 1))
            later = -right < left
            halves[own], offsets[own] = half + later, np.where(later, right, left)
        return cells, halves, np.abs(offsets)

    def states(self, halves: Indices, distances: Floats) -> Floats:
        """y at these distances from the halves' knots."""
        marks = np.array(self.marks)[(halves + 1) // 2]
        tangents = np.tan(np.where(halves % 2, -1, 1) * np.maximum(distances, _NEARLY_INFINITE))
        with np.errstate(invalid="ignore"):
            x = np.where(np.isinf(marks), -1 / tangents, (marks + tangents) / (1 - marks * tangents))
        return float(self.centre) + self.scale * x

    def _offsets(self, knot: int, y: Floats, x: Floats) -> Floats:
        mark = self.marks[knot]
        if math.isinf(mark):
            return np.arctan2(-math.copysign(1, mark), math.copysign(1, mark) * x)
        return np.arctan2(distance(y, self.line.points[knot - 1]) / self.scale, 1 + x * mark)


@lru_cache(maxsize=32)
def _angles(matrices: bytes, generator: bytes, limits: tuple[rf.Limit, ...], killing: tuple[float, ...]) -> Angles:
    modes = [rf.RiccatiSystem(matrix) for matrix in np.frombuffer(matrices).reshape(-1, 2, 2)]
    return Angles(rf.SwitchedSystem(modes, generator=np.frombuffer(generator).reshape(len(modes), -1)), limits, killing)


def _complex_zeros(line: PhaseLine) -> list[tuple[Fraction, float]]:
    return [
        (-e.linear / (2 * e.quadratic), math.sqrt(-e.discriminant / (2 * e.quadratic) ** 2))
        for e in line.equations
        if e.discriminant < 0
    ]


def _natural_units(line: PhaseLine, rate: float) -> tuple[Fraction, float]:
    """A centre and a scale for y from the levels and the zeros, complex ones too, so that units do not matter."""
    zeros = _complex_zeros(line) + [(point, 0.0) for point in line.points]
    centre = median_low([real for real, _ in zeros] or [Fraction()])
    sizes = [size for real, imaginary in zeros if (size := math.hypot(real - centre, imaginary))]
    curvature = max(abs(float(e.quadratic)) for e in line.equations)
    speed = max(abs(float(e.constant)) for e in line.equations)
    fallback = (rate or 1.0) / curvature if curvature else (speed or 1.0) / (rate or 1.0)
    return centre, 2.0 ** round(math.log2(geometric_mean(sizes or [fallback])))


def _gaps(marks: list[Fraction]) -> list[float]:
    if not marks:
        return [math.pi]
    between = [math.atan2(right - left, 1 + left * right) for left, right in pairwise(marks)]
    return [math.atan2(1, -marks[0]), *between, math.atan2(1, marks[-1])]


def _turned(a: Fraction, b: Fraction, c: Fraction, x: Fraction) -> tuple[Fraction, ...]:
    """The form a cos²θ + b sin θ cos θ + c sin²θ, in the offset from tan θ = x."""
    parts = a + (b + c * x) * x, b * (1 - x * x) + 2 * x * (c - a), (a * x - b) * x + c
    return tuple(part / (1 + x * x) for part in parts)
