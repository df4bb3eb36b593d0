"""States and all the poles of constant systems in mpmath, by methods that share nothing with the code under test."""

import math
from itertools import combinations

import mpmath as mp
import numpy as np

from tests.support import oracle

exact = np.frompyfunc(mp.mpf, 1, 1)


def _det(block):
    """By Laplace's expansion, as mpmath's own fails on a column of zeros."""
    rest = (np.delete(block[1:], j, axis=1) for j in range(len(block)))
    return mp.fsum((-1) ** j * block[0, j] * _det(minor) for j, minor in enumerate(rest)) if len(block) else mp.mpf(1)


def chart(frame):
    """Y and log|det U| of an object array [U; V]."""
    k = frame.shape[1]
    top = mp.matrix(frame[:k].tolist())
    state = mp.matrix(frame[k:].tolist()) * mp.inverse(top)
    return np.array(state.apply(mp.re).tolist(), dtype=float), mp.log(abs(mp.det(top)))


def _series(matrix, step, frame):
    total = term = frame
    for power in range(1, 10**4):
        term = matrix @ term * (step / power)
        total = total + term
        if power > len(matrix) and np.abs(term).max() < mp.eps * np.abs(frame).max():
            return total
    raise AssertionError("the series did not converge")


def by_exponential(matrix, frame, times, digits=None):
    """Y and log|det U| at each time, from exp(At) itself, with the digits that its growth needs.

    The matrix may be an object array of mpf.
    """
    values = np.linalg.eigvals(np.array(matrix, dtype=float)).real
    digits = digits or 100 + int(np.ptp(values) * max(times) / 2 * frame.shape[1])
    with mp.workdps(digits):
        matrix, frame = exact(matrix), exact(frame)
        step = mp.ldexp(1, -math.frexp(float(np.abs(matrix).sum(axis=1).max()))[1] - 8)
        powers = [_series(matrix, step, exact(np.eye(len(matrix))))]
        while mp.ldexp(step, len(powers)) <= max(times):
            powers.append(powers[-1] @ powers[-1])
        found = []
        for time in map(mp.mpf, times):
            count = int(time / step)
            moved = _series(matrix, time - count * step, frame)
            for level, power in enumerate(powers):
                moved = power @ moved if count >> level & 1 else moved
            found.append(chart(moved))
    return np.array([state for state, _ in found]), np.array([float(log) for _, log in found])


def regulator_matrix(a, b, q, r):
    """The Hamiltonian matrix, as an object array, without the rounding of BR⁻¹Bᵀ."""
    with mp.workdps(200):
        a, b, q = exact(a), exact(b), exact(q)
        return np.block([[-a, b @ np.array(mp.inverse(mp.matrix(r.tolist())).tolist()) @ b.T], [q, a.T]])


class Modes:
    """The orbit as a sum of exponentials, for any stiffness. The matrix must have distinct eigenvalues."""

    def __init__(self, matrix, frame):
        with mp.workdps(oracle.DIGITS):
            values, vectors = mp.eig(mp.matrix(matrix.tolist()))
            order = sorted(range(len(matrix)), key=lambda i: -mp.re(values[i]))
            self.k, self.values = frame.shape[1], np.array(values)[order]
            self.vectors = np.array(vectors.tolist())[:, order]
            self.weights = np.array((mp.inverse(vectors) * mp.matrix(frame.tolist())).tolist())[order]

    def states(self, times):
        """Y and log|det U|. The start must have a part along each of the k dominant modes."""
        k, grow, found = self.k, np.frompyfunc(mp.exp, 1, 1), []
        with mp.workdps(oracle.DIGITS):
            dominant = mp.matrix(self.weights[:k].tolist())
            ratios = self.weights[k:] @ np.array(mp.inverse(dominant).tolist())
            for time in map(mp.mpf, times):
                decayed = ratios * grow((self.values[k:, None] - self.values[:k]) * time)
                state, log = chart(self.vectors[:, :k] + self.vectors[:, k:] @ decayed)
                found.append((state, log + mp.log(abs(mp.det(dominant))) + mp.re(sum(self.values[:k])) * time))
        return np.array([state for state, _ in found]), np.array([float(log) for _, log in found])

    def poles(self, horizon, start=0.0):
        """The zeros of det U after `start`, which must all be simple."""
        with mp.workdps(oracle.DIGITS):
            terms = []
            for chosen in map(list, combinations(range(len(self.values)), self.k)):
                minors = self.vectors[: self.k][:, chosen], self.weights[chosen]
                terms.append((mp.fprod(map(_det, minors)), sum(self.values[chosen])))
            top, now, poles = max(mp.re(rate) for _, rate in terms), mp.mpf(start), []
            while True:
                moved = [(weight * mp.exp((rate - top) * now), rate - top) for weight, rate in terms]
                sign = mp.sign(mp.re(mp.fsum(weight for weight, _ in moved)))
                wait = oracle._first_zero([(sign * weight, rate) for weight, rate in moved], horizon - now)
                if wait is None or wait == mp.inf:
                    return poles
                poles.append(now + wait)
                now = poles[-1] * (1 + mp.mpf(10) ** -19)


def scalar_poles(constant, linear, quadratic, y0, horizon):
    """The poles of y' = constant + linear·y + quadratic·y², by the textbook formulas."""
    with mp.workdps(oracle.DIGITS):
        first = oracle.of_scalar(constant, linear, quadratic, y0)
        square = 4 * mp.mpf(constant) * quadratic - mp.mpf(linear) ** 2
        if first > horizon or square <= 0:
            return [first] * (first <= horizon)
        period = 2 * mp.pi / mp.sqrt(square)
        return [first + n * period for n in range(int((horizon - first) / period) + 1)]
