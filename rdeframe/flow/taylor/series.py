"""Steps within reach of the Taylor series of exp(As), and the bound that keeps them free of poles."""

import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow import lanes

DEGREE = 21
REACH = 1.5  # In units of 1/‖A‖. The first term left out is then below 1e-17.
MARGIN = 2.0**-14  # How near to singular one step may bring U.
EXACT_TERMS = 4  # Of U's series. The later ones are only bounded.

_ORDERS = np.arange(1.0, DEGREE + EXACT_TERMS)[:, None]
_RECIPROCAL_FACTORIALS = 1 / np.cumprod(_ORDERS, axis=0)


class Outlook(NamedTuple):
    """What the series says of U(s) = I + sM + s²R(s), which starts as the identity.

    For any number μ, ((1 + sμ)I − sM) U(s) = (1 + sμ)I + s²(μM − M² + ((1 + sμ)I − sM) R(s)). So U(s) is
    regular while 1 + s·slope > s²·curvature, with slope = μ. Near a semisimple pole of any multiplicity
    M is close to μ times a projector, so the best μ leaves little of μM − M² and the steps converge
    quadratically. `skew` bounds the norm of the factor in front, and `limit` is the s up to which all
    of this holds. If a pole is near, it is about `wait` ahead, and `miss` bounds the relative error of that.
    """

    slope: Floats
    curvature: Floats
    skew: Floats | float
    limit: Floats
    wait: Floats
    miss: Floats

    def safe_step(self, slack: Floats | float) -> Floats:
        """The longest step on which 1 + s·slope − s²·curvature stays above `slack`; nan on overflow."""
        room, half = 1 - slack, 0.5 * self.slope
        # With a negative curvature the bound may never come down. Taking the root as zero is safe then.
        root = np.sqrt(np.maximum(half * half + room * self.curvature, 0.0))
        return np.minimum(room / np.maximum(root - half, 0.0), self.limit)


@attrs.frozen(eq=False, slots=False)
class Taylor:
    """The Taylor blocks of a system's exponential, laid out for batches.

    Attributes:
        matrix: A, in balanced units.
        k: The number of columns of a frame.
        reach: The longest step that the series serves.
        rows: The top k rows of Aʲ/j! for j from 1 to EXACT_TERMS, stacked.
        tail: The later ones' absolute values, summed with the weights 1, reach, reach², ….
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

    def outlook(self, frames: Floats) -> Outlook:
        """Bound U ahead of each frame [I; Y], given as lanes."""
        order, k, count = frames.shape
        columns = frames.reshape(order, -1)
        blocks, tail = self.rows @ columns, self.tail @ np.abs(columns)
        if k == 1:
            # A number's second-order term can keep its sign, which makes the convergence cubic.
            slope, second, newton = blocks[0], blocks[1], -1 / blocks[0]
            square, distance = newton * newton, np.abs(newton)
            limit, shift = np.minimum(distance + distance, self.reach), second * square
            rest = limit * (np.abs(blocks[2]) + limit * (np.abs(blocks[3]) + limit * tail[0]))
            miss = 4 * shift * shift + rest * square
            return Outlook(slope, rest - second, 1.0, limit, newton + newton * shift, miss)
        blocks, tail = blocks.reshape(EXACT_TERMS, k, k, count), tail.reshape(k, k, count)
        first, sizes = blocks[0], np.sqrt(lanes.inner(blocks, blocks))
        square = lanes.product(first, first)
        slope = lanes.inner(square, first) / (sizes[0] * sizes[0] + 1e-300)
        square -= slope * first
        residual = np.sqrt(lanes.inner(square, square))
        limit = 1 / np.maximum(np.maximum(np.abs(slope), np.sqrt(residual)), 1 / self.reach)
        first[np.arange(k), np.arange(k)] -= slope
        skew = 1 + limit * np.sqrt(lanes.inner(first, first))
        rest = sizes[1] + limit * (sizes[2] + limit * (sizes[3] + limit * np.sqrt(lanes.inner(tail, tail))))
        curvature = residual + skew * rest
        return Outlook(slope, curvature, skew, limit, -1 / slope, curvature / (slope * slope))

    def increments(self, steps: Floats) -> Floats:
        """exp(As) − I for each step, as a stack."""
        size = float(steps.max()) * REACH / self.reach
        degree = next((j for j in range(1, DEGREE) if size**j / math.factorial(j + 1) < 1e-18), DEGREE)
        # Horner's rule in A⁴, as Paterson and Stockmeyer do: five products in place of twenty.
        powers, order = self._first_powers, len(self.matrix)
        terms = slice(-(-degree // len(powers)) * len(powers))
        weights = (steps ** _ORDERS[terms] * _RECIPROCAL_FACTORIALS[terms]).reshape(-1, len(powers), len(steps))
        parts = (weights.mT.reshape(-1, len(powers)) @ powers.reshape(len(powers), -1)).reshape(
            -1, len(steps), order, order
        )
        total = parts[-1]
        for part in parts[-2::-1]:
            total = part + total @ powers[-1]
        return total

    @cached_property
    def _first_powers(self) -> Floats:
        square = self.matrix @ self.matrix
        return np.array([self.matrix, square, square @ self.matrix, square @ square])


def series_blocks(matrix: Floats, start: Floats) -> Floats:
    """start·Aʲ/j! for j from 0 to DEGREE."""
    blocks = np.empty((DEGREE + 1, *start.shape))
    blocks[0] = start
    for j in range(DEGREE):
        np.dot(blocks[j], matrix, out=blocks[j + 1])
    blocks[1:] *= _RECIPROCAL_FACTORIALS[:DEGREE, :, None]
    return blocks
