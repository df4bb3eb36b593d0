"""Symmetric systems whose first pole can be found by bisection, each with the oracle's answer."""

import mpmath as mp
import numpy as np

from rdeframe.flow import Flow
from rdeframe.flow.monotone import monotone_pole
from tests.support import families


def by_bisection(case):
    """The answer of that method alone. Small systems reach it only where the fast path gives up."""
    with np.errstate(all="ignore"):
        return monotone_pole(case.matrix, case.y0, np.inf, Flow.of(case.system)._symmetric_units).result()[0]


def _case(drift, reach, cost, y0):
    return families.by_eigenvalues(np.block([[-drift, reach], [cost, drift.T]]), y0, 30.0)


def _gram(rng, k):
    factor = rng.normal(size=(k, rng.integers(1, k + 1)))
    return factor @ factor.T


def semidefinite_a12(rng):
    k = int(rng.integers(2, 4))
    a, c, y = rng.normal(size=(3, k, k))
    return _case(a, rng.choice([-1, 1]) * _gram(rng, k), c + c.T, (y + y.T) * 10.0 ** rng.uniform(-3, 3))


def game(rng):
    """From zero, with an indefinite A12 and weights that may hardly see an unstable mode."""
    k = int(rng.integers(2, 4))
    reach = _gram(rng, k) - _gram(rng, k) * 10.0 ** rng.uniform(-3, 1)
    return _case(rng.normal(size=(k, k)), reach, _gram(rng, k) * 10.0 ** rng.uniform(-12, 2), np.zeros((k, k)))


def stiff_gain(rng):
    """A fast mode that is mixed with the slow ones, which may be far from normal."""
    k = int(rng.integers(2, 4))
    a = np.triu(rng.normal(size=(k, k)) * 10.0 ** rng.uniform(0, 2), 1) - np.diag(rng.uniform(0.1, 2, k))
    a[0, 0], turn = -(10.0 ** rng.uniform(2, 8)), np.linalg.qr(rng.normal(size=(k, k)))[0]
    return _case(turn @ a @ turn.T, -_gram(rng, k), _gram(rng, k), np.zeros((k, k)))


def nearly_critical(rng):
    """y' = 1 − 2y + (1 ± δ)y² beside a faster equation, which lingers at its equilibrium's ghost or settles."""
    gap, turn = rng.choice([-1, 1]) * 10.0 ** rng.uniform(-3, -1), np.linalg.qr(rng.normal(size=(2, 2)))[0]
    drift, reach, cost = (turn * values @ turn.T for values in ([-1, -(10.0 ** rng.uniform(1, 5))], [-1 - gap, -1], 1))
    return _case(drift, (reach + reach.T) / 2, (cost + cost.T) / 2, np.zeros((2, 2)))


def badly_scaled_game(rng):
    case = game(rng)
    k, units = len(case.y0), 2.0 ** rng.integers(-25, 26, len(case.y0))
    axes, power = np.concatenate([units, 2.0 ** rng.integers(-25, 26) / units]), int(rng.integers(-40, 41))
    truth = None if case.truth is None else mp.ldexp(case.truth, -power)
    matrix = 2.0**power * case.matrix * axes[:, None] / axes
    return families.Case(matrix, np.zeros((k, k)), truth, case.looked / 2.0**power)


FAMILIES = (semidefinite_a12, game, stiff_gain, nearly_critical, badly_scaled_game)
