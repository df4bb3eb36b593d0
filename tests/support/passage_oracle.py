"""First passages at 60 digits, by methods that share nothing with the code under test.

A limit is reached where an entire function of t vanishes: (level − sum(W * Y))·det U, or det(level·U − V). Each
oracle gives the first zero of every such function and then of det U: None if it has none before the earliest one, or
up to the horizon.
"""

from functools import cache
from itertools import combinations

import mpmath as mp
import numpy as np

from tests.support.oracle import DIGITS, _first_zero

_DEGREE = 20  # On a step with k·‖A‖·length ≤ 1, the interpolation error is about 1e-32.


def _exact(array):
    return np.vectorize(mp.mpf, otypes=[object])(np.asarray(array, dtype=float))


def _det(rows):
    if len(rows) == 1:
        return rows[0, 0]
    return mp.fsum((-1) ** j * entry * _det(np.delete(rows[1:], j, axis=1)) for j, entry in enumerate(rows[0]))


def _functions(limits, frame):
    """Their values at a frame [U; V]. Entry (i, j) of V·adj U is det U with row j replaced by row i of V."""
    k = frame.shape[1]
    u, v = frame[:k], frame[k:]
    values = []
    for limit in limits:
        if limit.kind == "eigenvalue":
            values.append(_det(mp.mpf(limit.level) * u - v))
            continue
        rows = _exact(limit.weights_for(v.shape)).T @ v
        replaced = (np.vstack([u[:j], rows[j : j + 1], u[j + 1 :]]) for j in range(k) if rows[j].any())
        values.append(limit.level * _det(u) - mp.fsum(map(_det, replaced)))
    return [*values, _det(u)]


def by_eigenvalues(matrix, y0, limits, horizon):
    """By Cauchy–Binet each function is a sum of exponentials. The matrix must have distinct eigenvalues."""
    with mp.workdps(DIGITS):
        k, start = y0.shape[1], _exact(np.vstack([np.eye(y0.shape[1]), y0]))
        values, vectors = mp.eig(mp.matrix(matrix.tolist()))
        coordinates = np.array(mp.inverse(vectors).tolist()) @ start
        choices, vectors = list(map(list, combinations(range(len(matrix)), k))), np.array(vectors.tolist())
        weights = [np.multiply(_functions(limits, vectors[:, own]), _det(coordinates[own])) for own in choices]
        rates, zeros = [mp.fsum(values[j] for j in own) for own in choices], []
        for column, first in zip(np.transpose(weights), _functions(limits, start), strict=True):
            terms = [
                (weight / first, rate)
                for weight, rate in zip(column, rates, strict=True)
                if abs(weight / first) > 1e-45
            ]
            top = max(mp.re(rate) for _, rate in terms)
            zeros.append(_first_zero([(weight, rate - top) for weight, rate in terms], horizon))
            horizon = min(horizon, (zeros[-1] or mp.inf) * (1 + 1e-9))
        return [None if zero == mp.inf else zero for zero in zeros]


def by_interpolation(matrix, y0, limits, horizon):
    """For any matrix that is not stiff: each function is interpolated on short steps."""
    with mp.workdps(DIGITS):
        k, (nodes, to_powers) = y0.shape[1], _interpolation()
        count = int(horizon * k * np.linalg.norm(matrix, 2)) + 1
        length, frame = mp.mpf(horizon) / count, _exact(np.vstack([np.eye(k), y0]))
        maps = [np.array(mp.expm(mp.matrix(matrix.tolist()) * length * node).tolist()) for node in nodes]
        for step in range(count):
            values = np.array([_functions(limits, each @ frame) for each in maps])
            zeros = [_first_root(to_powers @ (column / column[0])) for column in values.T]
            if any(zeros):
                return [zero and (step + zero) * length for zero in zeros]
            frame = maps[-1] @ frame
            frame = frame @ np.array(mp.inverse(mp.matrix(frame[:k].tolist())).tolist())
        return [None] * (len(limits) + 1)


@cache
def _interpolation():
    nodes = [(1 - mp.cospi(mp.mpf(j) / _DEGREE)) / 2 for j in range(_DEGREE + 1)]
    return nodes, np.array(mp.inverse(mp.matrix([[node**j for j in range(_DEGREE + 1)] for node in nodes])).tolist())


def _first_root(powers):
    """In [0, 1], of a polynomial that is 1 at zero, by steps that a bound on its curvature keeps short."""
    now, bend = mp.mpf(0), mp.fsum(j * (j - 1) * abs(power) for j, power in enumerate(powers)) + mp.mpf(10) ** -30
    while now <= 1:
        value, slope = mp.polyval(list(powers[::-1]), now, derivative=True)
        step = 2 * value / (mp.sqrt(slope**2 + 2 * bend * max(value, 0)) - slope)
        if step < 1e-24:
            return now
        now += step
    return None
