"""Exponents of a factor whose moments obey a linear system, and plain averages.

For an even p, the monomials of degree p in x obey a linear equation in each mode, with a matrix Gᵢ, and a jump maps
them by a matrix Sᵢⱼ. So does |x|ᵖ for any p, if x is a number. Under Markov switching, their means in each mode obey
mⱼ' = (Gⱼ − rⱼ) mⱼ + Σᵢ rᵢ Pᵢⱼ Sᵢⱼ mᵢ, and the exponent Λ is that system's rightmost eigenvalue (Costa, Fragoso and
Todorov, "Continuous-Time Markov Jump Linear Systems", 2013). With fixed stays τ among them, it is the Λ at which the
blocks Pᵢⱼ Sᵢⱼ E[exp((Gᵢ − Λ)τᵢ)] have the spectral radius one.
"""

import math
from functools import cache
from itertools import combinations_with_replacement

import attrs
import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq, minimize_scalar

from rdeframe.checks import EPS, Floats, Indices
from rdeframe_standard.long_run import perron
from rdeframe_standard.long_run.linear import Linear
from rdeframe_standard.long_run.modes import stationary_shares

# Tuning.
_MAX_UNKNOWNS, _MAX_WITH_FIXED, _MAX_DEGREE = 4000, 2000, 16
_MAX_TRIALS = 60
# Rounding models.
_ROUNDING = 16 * EPS  # Of a mean over the modes for each of them, relative to the mean of the terms' sizes.
_STATED_MEAN = 1e-10  # Of a mean stay that SciPy may have integrated.


def average(factor: Linear) -> tuple[float, float]:
    """The Lyapunov exponent of a number and its error: the mean gain of a stay and its jump, over the mean stay."""
    shares, stays = stationary_shares(factor.transitions), mean_stays(factor)
    by_jumps = [shares[i] * factor.transitions[i, j] * math.log(abs(m.item())) for (i, j), m in factor.jumps.items()]
    gains = np.append(shares * stays * factor.matrices.ravel(), by_jumps) / (shares @ stays)
    relative = _ROUNDING * len(shares) + _STATED_MEAN * np.isnan(np.fmax(factor.rates, factor.times)).any()
    return float(gains.sum()), float(relative * np.abs(gains).sum())


def mean_stays(factor: Linear) -> Floats:
    return np.array([law.mean for law in factor.laws])


def are_linear(factor: Linear, p: float) -> bool:
    """Whether the moments of this order obey a linear system of workable size."""
    if np.isnan(np.fmax(factor.rates, factor.times)).any():
        return False
    most = _MAX_UNKNOWNS if factor.is_markov else _MAX_WITH_FIXED
    is_even = 0 < p <= _MAX_DEGREE and not p % 2
    return factor.order == 1 or (is_even and len(factor.laws) * math.comb(factor.order + int(p) - 1, int(p)) <= most)


def of_linear_system(factor: Linear, p: float) -> tuple[float, float]:
    """The moment exponent, and its error."""
    generators, jumps = [_generator(own, p) for own in factor.matrices], factor.jumps.items()
    maps, size, rates = {pair: _power(jump, p) for pair, jump in jumps}, len(generators[0]), factor.rates

    def switches(stays: list[Floats]) -> Floats:
        """The blocks Pᵢⱼ Sᵢⱼ staysᵢ."""
        blocks = np.einsum("ij,iab->jaib", factor.transitions, stays, order="C")
        for (i, j), power in maps.items():
            blocks[j, :, i] = power @ blocks[j, :, i]
        return blocks.reshape(len(stays) * size, -1)

    if factor.is_markov:
        matrix = switches([rate * np.eye(size) for rate in rates])
        for i, own in enumerate(generators):
            matrix[i * size : (i + 1) * size, i * size : (i + 1) * size] += own - rates[i] * np.eye(size)
        return perron.of_matrix(matrix)[:2]
    if not factor.transitions.any():  # Paths pass through it once.
        return -math.inf, 0.0
    tops, times = factor.abscissas, np.nan_to_num(factor.times)
    centred = factor.matrices - tops[:, None, None] * np.eye(factor.order)
    flows = [_power(expm(own * time), p) for own, time in zip(centred, times, strict=True)]

    @cache
    def log_radius(exponent: float) -> tuple[float, float]:
        logs = (p * tops - exponent) * times
        stays = [
            flows[i] if times[i] else rates[i] * np.linalg.inv((exponent + rates[i]) * np.eye(size) - generators[i])
            for i in range(len(times))
        ]
        found = perron.of_matrix(switches(list(np.exp(logs - logs.max())[:, None, None] * stays)))
        return float(np.log(found.value) + logs.max()), float(np.divide(found.error, found.value))

    # The radius falls with Λ, from infinity at the exponent of staying in one mode for ever.
    floor, step = np.nanmax([-math.inf, *(p * tops - rates)]), 1 / times.max()
    low = high = max(float(p * tops @ times / times.sum()), floor + step)
    try:
        for trial in range(_MAX_TRIALS):
            if log_radius(high)[0] > 0:
                low, high = high, high + step * 2**trial
            elif log_radius(low)[0] <= 0:
                low, high = max(low - step * 2**trial, (low + floor) / 2), low
        root = brentq(lambda exponent: log_radius(exponent)[0], low, high, xtol=EPS * step)
        (miss, error), nudge = log_radius(root), 1e-6 * step
        slope = (miss - log_radius(root + nudge)[0]) / nudge
    except (ValueError, RuntimeError):  # The range of doubles ran out.
        return math.nan, math.inf
    error += abs(miss) + _ROUNDING * abs(p) * (1 + factor.pace * times.max())
    return root, 2 * error / slope if slope > 0 else math.inf


def of_larger(first: Linear, second: Linear, p: float) -> tuple[float, float]:
    """For p < 0, of the larger of two numbers: by convex duality, the least of the exponents of xˢ y¹⁻ˢ."""

    def blend(share: float) -> tuple[float, float]:
        return of_linear_system(attrs.evolve(first, matrices=share * first.matrices + (1 - share) * second.matrices), p)

    share = minimize_scalar(lambda share: blend(share)[0], bounds=(0, 1), options={"xatol": 1e-10}).x
    value, error = min(map(blend, (0, share, 1)))
    # The exponent is convex in s, so it dips between two neighbours by no more than they lie above it.
    rise = max(blend(own)[0] for own in np.clip([share - 1e-7, share + 1e-7], 0, 1)) - value
    return value, 2 * error + max(rise, 0.0) * (1e-6 < share < 1 - 1e-6)


def _generator(matrix: Floats, p: float) -> Floats:
    """G. With β of degree p − 1, (x^β xₐ)' holds (βₐ + 1) Aₐ_b x^β x_b."""
    if len(matrix) == 1:
        return p * matrix
    raised, powers = _products(len(matrix), int(p))
    found = np.zeros((raised.max() + 1,) * 2)
    np.add.at(found, (raised[:, :, None], raised[:, None]), powers[:, :, None] * matrix)
    return found


def _power(matrix: Floats, p: float) -> Floats:
    """S, one degree after another."""
    if len(matrix) == 1:
        return np.abs(matrix) ** p
    found = np.ones((1, 1))
    for degree in range(1, int(p) + 1):
        raised = _products(len(matrix), degree)[0]
        lower, last = np.divmod(np.unique(raised, return_index=True)[1], len(matrix))
        terms, found = found[lower], np.zeros((len(lower),) * 2)
        for entry, columns in enumerate(raised.T):
            found[:, columns] += matrix[last, entry, None] * terms
    return found


@cache
def _products(order: int, degree: int) -> tuple[Indices, Indices]:
    """At [monomial of one degree less, a]: the number of its product with xₐ, and the power of xₐ in that."""
    index = {own: number for number, own in enumerate(combinations_with_replacement(range(order), degree))}
    lower = combinations_with_replacement(range(order), degree - 1)
    table = np.array([[(index[tuple(sorted((*own, a)))], own.count(a) + 1) for a in range(order)] for own in lower])
    return table[..., 0], table[..., 1]
