"""Scalar equations y' = a + by + cy² in closed form, with other coefficients in each lane.

With L = b + 2cy and P = 4c(a + by + cy²) at the start, and r = √|L² − P|, the escape time is

    T(L, P) = 2∫₀^∞ dx/(x² + 2Lx + P) = 2·atan2(r, L)/r           for P > L²,
                                        log(1 + 2r(L + r)/P)/r    for 0 < P < L² and L > 0,

and infinite where the denominator has a zero. T falls as L or P grows, so their rounding errors give a bracket. That
stays narrow through a double root. Near an equilibrium it widens, and the row is left to `ScalarEquation`'s fractions.
"""

import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.flow.outcome import Outcome
from rdeframe.flow.scalar import SCALAR

# Proof: roundings of EPS/2 each, relative to the sum of the terms' sizes. Both count that of moving by the error.
_SLOPE_ERROR = 2 * EPS  # L has three.
_SPEED_ERROR = 5 * EPS  # P has six, and those of L² − P act as two more.
_FORMULA_ERROR = 8 * EPS  # Proof, if log1p and atan2 are good to two units: no other rounding is magnified.


def scalar_poles(matrices: Floats, y: Floats) -> Outcome:
    """For a stack of 2×2 matrices and a start for each, all of moderate size."""
    a, b, c = matrices[:, 1, 0], matrices[:, 1, 1] - matrices[:, 0, 0], -matrices[:, 0, 1]
    cy = c * y
    slope, slope_error = b + 2 * cy, _SLOPE_ERROR * (np.abs(b) + 2 * np.abs(cy))
    speed = 4 * c * (a + y * (b + cy))
    speed_error = 4 * _SPEED_ERROR * np.abs(c) * (np.abs(a) + np.abs(y) * (np.abs(b) + np.abs(cy)))
    lower = _time(slope + slope_error, speed + speed_error) * (1 - _FORMULA_ERROR)
    upper = _time(slope - slope_error, speed - speed_error) * (1 + _FORMULA_ERROR)
    outcome = Outcome.blank(len(y))
    outcome.escapes(slice(None), np.where(upper < np.inf, _time(slope, speed), np.nan), lower, upper)
    outcome.never(np.isinf(lower), SCALAR)
    return outcome


def _time(slope: Floats, speed: Floats) -> Floats:
    """T(L, P)."""
    discriminant = slope * slope - speed
    root = np.sqrt(np.abs(discriminant))
    real = np.where(root > 0, np.log1p(2 * root * (slope + root) / speed) / root, 2 / slope)
    real[(slope <= 0) | (speed <= 0)] = np.inf
    return np.where(discriminant < 0, 2 * np.arctan2(root, slope) / root, real)
