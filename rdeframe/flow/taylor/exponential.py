"""exp(As) − I for short steps, by the Taylor series.

Horner's rule in A⁴ takes five products in place of twenty (Paterson and Stockmeyer, "On the number of nonscalar
multiplications necessary to evaluate polynomials", 1973). Leaving out I keeps the digits of small entries.
"""

import math

import numpy as np

from rdeframe.checks import Floats

MAX_DEGREE = 24  # Proof: for ‖A‖s ≤ 1.5 the first term left out is far below rounding. A multiple of 4.
_NEGLIGIBLE_TERM = 1e-18  # Proof: a shorter step drops terms only from this relative size on, which is below it too.

_ORDERS = np.arange(1.0, MAX_DEGREE + 1)[:, None]
_RECIPROCAL_FACTORIALS = 1 / np.cumprod(_ORDERS, axis=0)


def degree_for(size: float) -> int:
    """The last power that matters where ‖A‖s is at most `size`."""
    return next((j for j in range(1, MAX_DEGREE) if size**j / math.factorial(j + 1) < _NEGLIGIBLE_TERM), MAX_DEGREE)


def first_powers(matrix: Floats) -> Floats:
    """A, A², A³ and A⁴ along a new first axis. A may have leading axes."""
    powers = np.empty((4, *matrix.shape), matrix.dtype)
    powers[0] = matrix
    for j in range(1, len(powers)):
        np.matmul(powers[j - 1], matrix, out=powers[j])
    return powers


def increments(powers: Floats, steps: Floats, degree: int, rows: slice = slice(None)) -> Floats:
    """Some rows of exp(As) − I, with a new first axis for the steps s, from A's `first_powers`."""
    terms, chosen = slice(-(-degree // len(powers)) * len(powers)), powers[..., rows, :]
    weights = (steps ** _ORDERS[terms] * _RECIPROCAL_FACTORIALS[terms]).reshape(-1, len(powers), len(steps))
    parts = weights.mT.reshape(-1, len(powers)) @ chosen.reshape(len(powers), -1)
    *earlier, total = parts.reshape(-1, len(steps), *chosen.shape[1:])
    for part in reversed(earlier):
        total = total @ powers[-1]
        total += part
    return total
