"""The Taylor series of Y ahead of a state, with a bound on its tail entry by entry.

The change Z = Y(s) − Y obeys Z' = F + NZ − ZM − Z A12 Z. With absolute values and plus signs, the same equation has
a series whose terms bound those of Z: Cauchy's majorant. If a matrix B satisfies

    h|F| + T ≤ B,    T = h(|N|B/2 + B|M|/2 + B|A12|B/3),

then the majorant is at most θB at s = θh, for θ from 0 to 1. So there is no pole, and

    Z = θ·hF + θ²·h²(NF − FM)/2 + a rest of at most θ³T.

What is zero by the system's pattern stays zero in T, and a change of units changes nothing but the choice of h.
"""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow.passage.gauges import Gauge
from rdeframe.flow.stiff.comparison import Local

# All tuning: they only search for B and h, and the inequality then sets h.
_LONGEST = 1.0  # In balanced units: within the reach of the exponential's own series.
_INFLATION = 1.5  # The iterates rise toward a fixed point, so only an inflated one can map into itself.
_GOOD_FIT = 0.75  # The share of the intended h at which the search ends.
_SPARE_ITERATIONS = 4  # Beyond those that fill in a sparse F.

_TINY = 1e-300  # Guard: it only widens B.


class Expansion(NamedTuple):
    """Y(θ·radius) − Y = θ·first + θ²·second, to within error + θ·drift + θ³·tail, for a stack of states.

    Attributes:
        nonlinearity: About the share of the quadratic term in the motion over the radius.
    """

    radius: Floats
    first: Floats
    second: Floats
    tail: Floats
    error: Floats
    drift: Floats
    nonlinearity: Floats

    @classmethod
    def around(cls, local: Local, errors: tuple[Floats, Floats] | None = None) -> "Expansion":
        """`errors` bound those of each state and of its F. Without them, both count as exact."""
        m, n, f, a12 = map(np.abs, local)
        error = drift = np.zeros((len(f), 1, 1))
        if errors:
            error, noise = errors
            m, n = m + a12 @ error, n + error @ a12
            f = f + (drift := noise + n @ error + error @ m)
        feedback = np.sqrt(_perron_bound(a12 @ f))
        radius = 1 / np.maximum(_perron_bound(m) + _perron_bound(n) + 2 * feedback, 1 / _LONGEST)
        radius, tail = _majorant(Local(m, n, f, a12), radius)
        h = radius[:, None, None]
        first = h * local.f
        second = h / 2 * (local.n @ first - first @ local.m)
        if errors:
            drift, moved = h * drift, h * f
            drift = drift + h / 2 * (n @ drift + drift @ m + error @ a12 @ moved + moved @ a12 @ error)
        return cls(radius, first, second, tail, error, drift, radius * feedback)


class Approach(NamedTuple):
    """The share of a gap that is used up at θ is at most slope·θ + bend·θ² + tail·θ³."""

    slope: Floats
    bend: Floats
    tail: Floats

    @classmethod
    def of(cls, gauge: Gauge, expansion: Expansion) -> "Approach":
        return cls(gauge.share(expansion.first), gauge.share(expansion.second), gauge.spread(expansion.tail))

    def safe_fraction(self, room: Floats) -> Floats:
        """A θ up to 1 before which less than `room` is used. Below any cap, the tail is at most tail·cap·θ²."""
        best = self._root(room, np.ones_like(room))
        best = np.maximum(best, self._root(room, np.sqrt(best)))
        best = np.maximum(best, self._root(room, np.minimum(2 * best, 1.0)))
        return np.where((room > 0) & (best > 0), best, 0.0)

    def _root(self, room: Floats, cap: Floats) -> Floats:
        half = self.slope / 2
        discriminant = half * half + room * (self.bend + self.tail * cap)
        denominator = np.where(discriminant < 0, 0.0, half + np.sqrt(discriminant))
        return np.minimum(room / np.maximum(denominator, 0.0), cap)


def _perron_bound(stack: Floats) -> Floats:
    """√‖X²‖∞, which bounds the spectral radius of each X ≥ 0 and minds a poor choice of units less than ‖X‖∞."""
    sums = np.einsum("nij->ni", stack)
    largest = sums.max(axis=1) + _TINY
    return np.sqrt(np.einsum("nij,nj->ni", stack, sums / largest[:, None]).max(axis=1)) * np.sqrt(largest)


def _majorant(sizes: Local, intended: Floats) -> tuple[Floats, Floats]:
    """The h and T of the inequality. Both sides of it but B are proportional to h, so any B gives an h."""
    h = intended[:, None, None]
    m, n, f, a12 = sizes.m * (h / 2), sizes.n * (h / 2), sizes.f * h, sizes.a12 / 3
    box = _INFLATION * f + _TINY
    for _ in range(sum(f.shape[1:]) + _SPARE_ITERATIONS):
        tail = n @ box + box @ (m + h * (a12 @ box))
        image = f + tail
        excess = np.maximum((image / box).reshape(len(box), -1).max(axis=1), 1.0)
        if not (is_poor := excess > 1 / _GOOD_FIT).any():
            break
        box[is_poor] = _INFLATION * image[is_poor] + _TINY
    return intended / excess, tail / excess[:, None, None]
