"""The Taylor series of exp(As), and the bound on U that keeps a step free of poles.

A is d×d with ‖A‖ ≤ 1. From a frame X = [I; Y] of shape d×k, the top k rows of exp(As)·X are

    U(s) = I + sM + s²R(s),    R(s) = B₂ + sB₃ + s²B₄ + …,    Bⱼ = [I 0]·AʲX/j!,    M = B₁.

Y has a pole where U is singular. For any number μ and P(s) = (1 + sμ)I − sM,

    P(s) U(s) = (1 + sμ)I + s²(μM − M² + P(s) R(s)),

so U(s) is regular while 1 + sμ > s²(‖μM − M²‖ + ‖P‖‖R‖). For k = 1, U(s) itself is bounded from below.

On s ≤ ℓ, within the series' reach ρ = 1.5/‖A‖, and in Frobenius norms,

    ‖P‖ ≤ 1 + ℓ‖M − μI‖,    ‖R‖ ≤ ‖B₂‖ + ℓ‖B₃‖ + ℓ²‖B₄‖ + ℓ³‖T|X|‖,    T = Σ ρʲ⁻⁵ |[I 0]Aʲ/j!| for j = 5 to 21.

The first term left out is below 1e-17. With c = ‖μM − M²‖ + ‖P‖‖R‖, the step is the first s at which 1 + sμ − cs² comes
down to a slack σ, or ℓ if that is less. μ = ⟨M², M⟩/⟨M, M⟩ minimises ‖μM − M²‖. Near a semisimple pole of any
multiplicity M is nearly μ times a projector, so the steps converge quadratically. The pole is then about τ = −1/μ
ahead, with the relative error η = c/μ².

For k = 1, U(s) ≥ 1 + sM + s²(B₂ − r) with r = ℓ|B₃| + ℓ²|B₄| + ℓ³T|X|, and the sign of B₂ makes the convergence cubic.
With ν = −1/M and q = B₂ν², the zero is ν(1 + q + 2q² + B₃ν³ + …), so τ = ν(1 + q) and η = 4q² + rν².
"""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow import lanes
from rdeframe.flow.taylor.exponential import degree_for, first_powers, increments

# Proof, together: for ‖A‖s ≤ REACH the first term left out, 1.5²²/22!, is below 1e-17 and so below rounding.
DEGREE = 21
REACH = 1.5

MARGIN = 2.0**-14  # Tuning: how near to singular one step may bring U. Nearer saves steps, but U⁻¹ loses digits.
EXACT_TERMS = 4  # Tuning: B₁ to B₄ are formed, and the later ones only bounded. The formulas below spell out four.
_SECOND_ORDER_SAFETY = 4  # Heuristic: twice the leading coefficient of the error of the pole's estimate for k = 1.
APPROACH_SLOPE = -1.0  # Proof: as ‖A‖ ≤ 1, a slope below this comes from A12·Y, not from entries that U never feels.
_TINY = 1e-300  # Guard against 0/0.

_RECIPROCAL_FACTORIALS = 1 / np.cumprod(np.arange(1.0, DEGREE + 1))


class RegularityBound(NamedTuple):
    """U(s) is regular while 1 + s·slope − s²·curvature > 0 and s ≤ valid_to. Each field has shape (n,).

    Attributes:
        slope: μ, chosen to minimise ‖μM − M²‖. Near a semisimple pole of any multiplicity M is close to μ times a
            projector, so little is left of that norm and the steps converge quadratically.
        curvature: A bound on ‖μM − M²‖ + ‖P‖‖R‖, or on −R for k = 1.
        multiplier_norm: A bound on ‖P‖, by which an error in U is magnified in the inequality.
        valid_to: The s up to which these bounds hold.
        pole_distance: An estimate of the time to the pole, if one is near.
        pole_error: The relative error of that, to leading order. It is no bound unless it is small.
    """

    slope: Floats
    curvature: Floats
    multiplier_norm: Floats | float
    valid_to: Floats
    pole_distance: Floats
    pole_error: Floats

    def safe_step(self, slack: Floats | float) -> Floats:
        """The longest step on which 1 + s·slope − s²·curvature stays above `slack`; nan on overflow."""
        constant, half = 1 - slack, 0.5 * self.slope
        # With a negative curvature the bound may never come down. Taking the root as zero is safe then.
        zeros = np.zeros(half.shape)  # NumPy's `maximum` is three times as fast on two arrays as with a number.
        root = np.sqrt(np.maximum(half * half + constant * self.curvature, zeros))
        return np.minimum(constant / np.maximum(root - half, zeros), self.valid_to)

    def closeness(self, size: Floats) -> Floats:
        """The `size` ‖Y‖ of a state that nears infinity, less what a simple or semisimple pole explains; else zero.

        On the way to such a pole ‖Y‖ grows as fast as `pole_error` falls. Their product grows only where U nearly
        has a multiple zero, and then to about the factor by which errors are magnified.
        """
        return np.where(self.slope < APPROACH_SLOPE, size * np.minimum(self.pole_error, 1.0), 0.0)


@attrs.frozen(eq=False, slots=False)
class Taylor:
    """The Taylor blocks of a system's exponential, laid out for batches.

    Attributes:
        matrix: A, in balanced units.
        k: The number of columns of a frame.
        reach: The longest step that the series serves, REACH/‖A‖.
        rows: The top k rows of Aʲ/j! for j from 1 to EXACT_TERMS, stacked: shape (4k, d).
        tail: The later ones' absolute values, summed with the weights 1, reach, reach², …: shape (k, d).
    """

    matrix: Floats
    k: int
    reach: float
    rows: Floats
    tail: Floats

    @classmethod
    def of(cls, matrix: Floats, k: int, norm: float) -> "Taylor":
        rows, reach = series_blocks(matrix, np.eye(k, len(matrix)))[1:], REACH / norm
        later = np.abs(rows[EXACT_TERMS:]).reshape(DEGREE - EXACT_TERMS, -1)
        tail = (reach ** np.arange(len(later)) @ later).reshape(k, -1)
        return cls(matrix, k, reach, rows[:EXACT_TERMS].reshape(-1, len(matrix)).copy(), tail)

    def regularity_bound(self, frames: Floats) -> RegularityBound:
        """Bound U ahead of each frame [I; Y], given as lanes of shape (d, k, n)."""
        order, k, count = frames.shape
        columns = frames.reshape(order, -1)
        blocks, tail = self.rows @ columns, self.tail @ np.abs(columns)
        if k == 1:
            return _scalar_bound(blocks, tail[0], self.reach)
        return _matrix_bound(blocks.reshape(EXACT_TERMS, k, k, count), tail.reshape(k, k, count), self.reach)

    def terms(self, frames: Floats) -> Floats:
        """B₁ to B₄ for lanes of frames, with shape (4, k, k, n)."""
        return (self.rows @ frames.reshape(len(frames), -1)).reshape(EXACT_TERMS, self.k, self.k, -1)

    def increments(self, steps: Floats) -> Floats:
        """exp(As) − I for each step s ≤ reach, as a stack of shape (n, d, d)."""
        return increments(self._first_powers, steps, degree_for(float(steps.max()) * REACH / self.reach))

    @cached_property
    def _first_powers(self) -> Floats:
        return first_powers(self.matrix)


def bound_from(blocks: Floats, reach: Floats) -> RegularityBound:
    """The bound from B₁ to B₄ and the tail, as lanes of shape (5, k, k, n), with each lane's own reach."""
    if blocks.shape[1] == 1:
        return _scalar_bound(blocks[:-1, 0, 0], blocks[-1, 0, 0], reach)
    return _matrix_bound(blocks[:-1], blocks[-1], reach)


def _scalar_bound(blocks: Floats, tail: Floats, reach: Floats | float) -> RegularityBound:
    """U(s) ≥ 1 + sB₁ + s²(B₂ − remainder). B₂ keeps its sign, which makes the convergence cubic."""
    slope, second, newton = blocks[0], blocks[1], -1 / blocks[0]
    square, distance = newton * newton, np.abs(newton)
    valid_to, correction = np.minimum(distance + distance, reach), second * square
    remainder = valid_to * (np.abs(blocks[2]) + valid_to * (np.abs(blocks[3]) + valid_to * tail))
    pole_error = _SECOND_ORDER_SAFETY * correction * correction + remainder * square
    return RegularityBound(slope, remainder - second, 1.0, valid_to, newton + newton * correction, pole_error)


def _matrix_bound(blocks: Floats, tail: Floats, reach: Floats | float) -> RegularityBound:
    """The module's inequality, with Frobenius norms as bounds on spectral ones. It overwrites `blocks`."""
    m, norms, diagonal = blocks[0], np.sqrt(lanes.inner(blocks, blocks)), np.arange(len(tail))
    square = lanes.product(m, m)
    slope = lanes.inner(square, m) / (norms[0] * norms[0] + _TINY)
    square -= slope * m
    residual = np.sqrt(lanes.inner(square, square))
    # Any limit within reach is valid. No step can go much beyond this one, so little is lost.
    valid_to = 1 / np.maximum(np.maximum(np.abs(slope), np.sqrt(residual)), 1 / reach)
    m[diagonal, diagonal] -= slope
    multiplier_norm = 1 + valid_to * np.sqrt(lanes.inner(m, m))
    later = norms[2] + valid_to * (norms[3] + valid_to * np.sqrt(lanes.inner(tail, tail)))
    curvature = residual + multiplier_norm * (norms[1] + valid_to * later)
    return RegularityBound(slope, curvature, multiplier_norm, valid_to, -1 / slope, curvature / (slope * slope))


def series_blocks(matrix: Floats, start: Floats) -> Floats:
    """start·Aʲ/j! for j from 0 to DEGREE."""
    blocks = np.empty((DEGREE + 1, *start.shape))
    blocks[0] = start
    for j in range(DEGREE):
        np.dot(blocks[j], matrix, out=blocks[j + 1])
    blocks[1:] *= _RECIPROCAL_FACTORIALS[:, None, None]
    return blocks
