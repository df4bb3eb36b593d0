"""How near to a shared equilibrium that attracts on average a scalar path must come to stay there for good.

Let z = y − y*, so that z' = bᵢz + cᵢz² in mode i, and let |cᵢz| ≤ ε while |z| ≤ δ. If θ > 0 and h > 0 satisfy

    (Q + θ diag(b + ε)) h < 0,

then hᵢ|z|^θ is a supermartingale while |z| ≤ δ. By Ville's inequality, a path from z ever reaches δ with a
probability of at most (max h / min h) (|z|/δ)^θ. This is Lundberg's bound for a Markov-modulated random walk.
"""

import math
from fractions import Fraction

import numpy as np

import rdeframe as rf
from rdeframe.checks import Indices
from rdeframe.flow import ScalarEquation

_LOG_CHANCE = -70.0  # Part of the claim: a return is less likely than 10⁻³⁰, which no sample can resolve.
_SLACK = 1e-6  # Tuning. ε, relative to the largest |bᵢ|.
_EXPONENTS = 2.0 ** np.arange(8, -24, -1)  # Tuning. The θ that are tried, in units of max λ / max|b|.


def no_return_level(system: rf.SwitchedSystem, modes: Indices, point: Fraction) -> float:
    """The log|z| below which a path does not return, or −inf. `modes` are closed, and all rest at `point`."""
    equations = [ScalarEquation.of(system.modes[mode].matrix) for mode in modes]
    slopes = np.array([float(each.linear + 2 * each.quadratic * point) for each in equations])
    generator, steepest = system.generator[np.ix_(modes, modes)], float(np.abs(slopes).max())
    if not (steepest and (fastest := float(np.abs(generator).max()))):
        return -math.inf
    radius = _SLACK * steepest / (max(abs(float(each.quadratic)) for each in equations) or 1.0)
    for exponent in _EXPONENTS:
        drift = generator / fastest + exponent * np.diag(slopes / steepest + _SLACK)
        h = np.linalg.lstsq(drift, -np.ones(len(modes)))[0]
        if (h > 0).all() and (drift @ h < -0.5).all():
            return math.log(radius) + (_LOG_CHANCE - math.log(h.max() / h.min())) * steepest / (exponent * fastest)
    return -math.inf
