"""Steps within reach of the Taylor series of exp(As), and the bound that keeps them free of poles."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow import lanes

DEGREE = 21
REACH = 1.5  # In units of 1/‖A‖. The first term left out is then below 1e-17.
MARGIN = 2.0**-14  # How near to singular one step may bring U.


class Outlook(NamedTuple):
    """What the series says of U(s) = I + sM + s²R(s), which starts as the identity.

    For any number μ, ((1 + sμ)I − sM) U(s) = (1 + sμ)I + s²(μM − M² + ((1 + sμ)I − sM) R(s)). So U(s) is
    regular while 1 + s·slope > s²·curvature, with slope = μ. Near a semisimple pole of any multiplicity
    M is close to μ times a projector, so the best μ leaves little of μM − M² and the steps converge
    quadratically. `skew` bounds the norm of the factor in front, and `limit` is the s up to which all
    of this holds.
    """

    slope: Floats
    curvature: Floats
    skew: Floats | float
    limit: Floats | float

    def safe_step(self, slack: Floats | float) -> Floats:
        """The longest step on which 1 + s·slope − s²·curvature stays above `slack`."""
        room = 1 - slack
        root = np.sqrt(self.slope * self.slope + 4 * room * self.curvature)
        return np.fmin(2 * room / (root - self.slope), self.limit)


@attrs.frozen(eq=False)
class Taylor:
    """The Taylor blocks of a system's exponential, laid out for batches.

    Attributes:
        matrix: A, in balanced units.
        k: The number of columns of a frame.
        reach: The longest step that the series serves.
        rows: The top k rows of Aʲ/j! for j = 1, 2, …, stacked.
        weights: reach^(j−2) for j = 2, 3, …, which sum the blocks of R(s).
    """

    matrix: Floats
    k: int
    reach: float
    rows: Floats
    weights: Floats

    @classmethod
    def of(cls, matrix: Floats, k: int, norm: float) -> "Taylor":
        rows = series_blocks(matrix, matrix[:k], first=1)
        reach = REACH / norm
        return cls(matrix, k, reach, rows.reshape(-1, len(matrix)), reach ** np.arange(DEGREE - 1))

    def outlook(self, frames: Floats) -> Outlook:
        """Bound U ahead of each frame [I; Y], given as lanes."""
        order, k, count = frames.shape
        blocks = self.rows @ frames.reshape(order, -1)
        if k == 1:
            return Outlook(blocks[0], self.weights @ np.abs(blocks[1:]), 1.0, self.reach)
        blocks = blocks.reshape(DEGREE, k, k, count)
        squares = lanes.inner(blocks, blocks)
        first = blocks[0]
        second = lanes.product(first, first)
        slope = lanes.inner(second, first) / (squares[0] + np.finfo(float).tiny)
        second -= slope * first
        residual = np.sqrt(lanes.inner(second, second))
        limit = 1 / np.maximum(np.maximum(np.abs(slope), np.sqrt(residual)), 1 / self.reach)
        first[np.arange(k), np.arange(k)] -= slope
        skew = 1 + limit * np.sqrt(lanes.inner(first, first))
        return Outlook(slope, residual + skew * (self.weights @ np.sqrt(squares[1:])), skew, limit)

    def increments(self, steps: Floats) -> Floats:
        """exp(As) − I for each step, as a stack, by Horner's rule."""
        size = float(np.abs(steps).max()) * REACH / self.reach
        degree = next((j for j in range(2, DEGREE) if size**j / math.factorial(j + 1) < 1e-18), DEGREE)
        scaled = steps[:, None, None] * self.matrix
        total = scaled / degree
        for j in range(degree - 1, 0, -1):
            total = (scaled + scaled @ total) / j
        return total


def series_blocks(matrix: Floats, start: Floats, *, first: int) -> Floats:
    """`start`, taken as the term `first` of a series in Aʲ/j!, and the terms after it up to DEGREE."""
    blocks = np.empty((DEGREE + 1 - first, *start.shape))
    blocks[0] = start
    for index in range(1, len(blocks)):
        np.dot(blocks[index - 1], matrix, out=blocks[index])
    return blocks / _FACTORIALS[first:]


def powers(steps: Floats) -> Floats:
    """sʲ for j = 0 … DEGREE, one row each."""
    if len(steps) < 32:
        return steps**_EXPONENTS
    table = np.empty((DEGREE + 1, len(steps)))
    table[0], table[1] = 1.0, steps
    for j in range(2, DEGREE + 1):
        np.multiply(table[j - 1], steps, out=table[j])
    return table


_EXPONENTS = np.arange(DEGREE + 1.0)[:, None]
_FACTORIALS = np.array([float(math.factorial(j)) for j in range(DEGREE + 1)])[:, None, None]
