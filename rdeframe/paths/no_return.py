"""How near to a shared equilibrium that attracts on average a scalar path must come to stay there for good.

Let z = y − y*, so that z' = bᵢz + cᵢz² in mode i, and let |cᵢz| ≤ ε while |z| ≤ δ. If θ > 0 and h > 0 satisfy

    (Q + θ diag(b + ε)) h < 0,

then hᵢ|z|^θ is a supermartingale while |z| ≤ δ. By Ville's inequality, a path from z ever reaches δ with a
probability of at most (max h / min h) (|z|/δ)^θ. This is Lundberg's bound for a Markov-modulated random walk.

Under other laws, diag(M) P − I replaces that matrix, where P has the jump probabilities and Mᵢ ≥ E exp(θ (bᵢ + ε) τᵢ)
for a stay τᵢ. The supermartingale is then seen at the switches, between which |z| is monotone. Stays rarer than
10⁻¹⁶ are left out of M: no sample can resolve them either.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.flow import ScalarEquation
from rdeframe.systems import SwitchedSystem

_LOG_CHANCE = -70.0  # Part of the claim: a return is less likely than 10⁻³⁰, which no sample can resolve.
_SLACK = 1e-6  # Tuning. ε, relative to the largest |bᵢ|.
_EXPONENTS = 2.0 ** np.arange(8, -24, -1)  # Tuning. The θ that are tried, in units of max λ / max|b|.
_LEVELS = np.append(np.arange(4096) / 4096, 1 - 2.0 ** -np.arange(12.5, 53.5, 0.5))  # Tuning. Of the sum that gives M.


def no_return_level(system: SwitchedSystem, modes: Indices, point: Fraction) -> float:
    """The log|z| below which a path does not return, or −inf. `modes` are closed, and all rest at `point`."""
    equations = [ScalarEquation.of(system.modes[mode].matrix) for mode in modes]
    slopes = np.array([float(each.linear + 2 * each.quadratic * point) for each in equations])
    steepest, fastest = float(np.abs(slopes).max()), max(1 / system.stay_laws[mode].typical for mode in modes)
    if not (steepest and fastest):
        return -math.inf
    radius = _SLACK * steepest / (max(abs(float(each.quadratic)) for each in equations) or 1.0)
    for exponent, drift in zip(_EXPONENTS, _drifts(system, modes, slopes / steepest + _SLACK, fastest), strict=True):
        if not np.isfinite(drift).all():
            continue
        h = np.linalg.lstsq(drift, -np.ones(len(modes)))[0]
        if (h > 0).all() and (drift @ h < -0.5).all():
            return math.log(radius) + (_LOG_CHANCE - math.log(h.max() / h.min())) * steepest / (exponent * fastest)
    return -math.inf


def _drifts(system: SwitchedSystem, modes: Indices, slopes: Floats, fastest: float) -> Iterator[Floats]:
    """The matrix for each of the exponents, with time in units of 1/fastest."""
    block = np.ix_(modes, modes)
    if system.is_markov:
        yield from (system.generator[block] / fastest + exponent * np.diag(slopes) for exponent in _EXPONENTS)
        return
    steps = np.array([system.stay_laws[mode].quantiles(_LEVELS) for mode in modes]) * slopes[:, None]
    for exponent in _EXPONENTS:
        with np.errstate(all="ignore"):
            upper_sums = np.exp(exponent * fastest * np.maximum(steps[:, :-1], steps[:, 1:])) @ np.diff(_LEVELS)
            drift = upper_sums[:, None] * system.jump_probabilities[block] - np.eye(len(modes))
        yield drift
