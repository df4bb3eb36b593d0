"""The angle θ = arctan((y − centre)/scale), measured from the nearest knot.

The knots are ±∞ and the equilibria. An offset from one keeps its digits however small it is, so a
mesh can be graded far past the spacing of doubles in y.
"""

import math
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from statistics import geometric_mean, median_low

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, Indices
from rdeframe.flow import PhaseLine, distance

_NEARLY_INFINITE = 1e-17


class Angles:
    """The line's intervals, each split into two halves that hang from its two knots.

    Half h lies in cell 2·(h // 2) and hangs from knot (h + 1) // 2. Offsets are positive in even
    halves, and negative in odd ones.

    Attributes:
        widths: Each half's width.
        forms: θ' = f₀cos²δ + f₁ sin δ cos δ + f₂ sin²δ at offset δ, as [knot, mode, f].
    """

    def __init__(self, system: rf.SwitchedSystem) -> None:
        self.line = line = PhaseLine(system)
        self.centre, self.scale = _natural_units(line, float(system.leaving_rates.max()))
        scale = Fraction(self.scale)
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
        at_infinity = [(float(c), -float(b), float(a)) for a, b, c in equations]
        finite = [[_turned(*equation, x) for equation in equations] for x in inner]
        self.forms = np.array([at_infinity, *finite, at_infinity])
        self.forms[1:-1, :, 0] *= line.signs[1::2] != 0

    @staticmethod
    def of(system: rf.SwitchedSystem) -> "Angles":
        """Rational arithmetic is slow, so recent systems keep theirs."""
        return _angles(np.array([mode.matrix for mode in system.modes]).tobytes(), system.generator.tobytes())

    def locate(self, y: Floats) -> tuple[Indices, Indices, Floats]:
        """Each state's cell, and its half and offset. Those of an equilibrium mean nothing."""
        cells = self.line.cells(y)
        x = distance(y, self.centre) / self.scale
        halves, offsets = np.zeros(len(y), dtype=np.intp), np.zeros(len(y))
        for half in range(0, len(self.widths), 2):
            own = (cells == half).nonzero()[0] if self.line.points else slice(None)
            left, right = (self._offsets(half // 2 + end, y[own], x[own]) for end in (0, 1))
            later = -right < left
            halves[own], offsets[own] = half + later, np.where(later, right, left)
        return cells, halves, offsets

    def states(self, halves: Indices, offsets: Floats) -> Floats:
        """y at these offsets."""
        marks = np.array(self.marks)[(halves + 1) // 2]
        tangents = np.tan(np.where(halves % 2, -1, 1) * np.maximum(np.abs(offsets), _NEARLY_INFINITE))
        with np.errstate(invalid="ignore"):
            x = np.where(np.isinf(marks), -1 / tangents, (marks + tangents) / (1 - marks * tangents))
        return float(self.centre) + self.scale * x

    def _offsets(self, knot: int, y: Floats, x: Floats) -> Floats:
        mark = self.marks[knot]
        if math.isinf(mark):
            return np.arctan2(-math.copysign(1, mark), math.copysign(1, mark) * x)
        return np.arctan2(distance(y, self.line.points[knot - 1]) / self.scale, 1 + x * mark)


@lru_cache(maxsize=32)
def _angles(matrices: bytes, generator: bytes) -> Angles:
    modes = [rf.RiccatiSystem(matrix) for matrix in np.frombuffer(matrices).reshape(-1, 2, 2)]
    return Angles(rf.SwitchedSystem(modes, generator=np.frombuffer(generator).reshape(len(modes), -1)))


def _natural_units(line: PhaseLine, rate: float) -> tuple[Fraction, float]:
    """A centre and a scale for y from the zeros of the modes, complex ones too, so that units do not matter."""
    complex_zeros = [
        (-e.linear / (2 * e.quadratic), math.sqrt(-e.discriminant / (2 * e.quadratic) ** 2))
        for e in line.equations
        if e.discriminant < 0
    ]
    zeros = complex_zeros + [(point, 0.0) for point in line.points]
    centre = median_low([real for real, _ in zeros] or [Fraction()])
    sizes = [size for real, imaginary in zeros if (size := math.hypot(real - centre, imaginary))]
    fallback = (rate or 1.0) / (max(abs(float(e.quadratic)) for e in line.equations) or 1.0)
    return centre, 2.0 ** round(math.log2(geometric_mean(sizes or [fallback])))


def _gaps(marks: list[Fraction]) -> list[float]:
    if not marks:
        return [math.pi]
    between = [math.atan2(right - left, 1 + left * right) for left, right in pairwise(marks)]
    return [math.atan2(1, -marks[0]), *between, math.atan2(1, marks[-1])]


def _turned(a: Fraction, b: Fraction, c: Fraction, x: Fraction) -> tuple[float, ...]:
    """The form a cos²θ + b sin θ cos θ + c sin²θ, in the offset from tan θ = x."""
    parts = a + (b + c * x) * x, b * (1 - x * x) + 2 * x * (c - a), (a * x - b) * x + c
    return tuple(float(part / (1 + x * x)) for part in parts)
