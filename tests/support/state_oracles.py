"""Distributions of the state that are known by other means than the solvers'."""

import numpy as np
from scipy import stats
from scipy.linalg import expm
from scipy.optimize import brentq

import rdeframe as rf
from tests.support.switched_plants import _orbits

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
scalar = rf.RiccatiSystem.scalar
ON, OFF = scalar(1, 2, -1), scalar(1, 2, 0)  # A filter of the plant x′ = x + w, with its sensor and without.


def chain(first, second):
    return [[-first, first], [second, -second]]


class TwoModeLaw:
    """The stationary law of two scalar modes with simple real equilibria, between the ends of its support.

    No probability flows past a point, so the densities are pᵢ = g/|fᵢ| with g′/g = −Σ λᵢ/fᵢ: g is a product of powers.
    The integrals are taken in s, where y − low is eˢ or a logistic function of s, so that they have smooth tails.
    """

    def __init__(self, coefficients, rates, low, high):
        speeds = [np.polynomial.Polynomial(own).trim() for own in coefficients]
        self._low, self._high = low, high
        self._modes = [
            (own.roots(), rate / own.deriv()(own.roots()), np.log(abs(own.coef[-1])))
            for own, rate in zip(speeds, rates, strict=True)
        ]
        self._edges = np.sinh(np.linspace(-12, 12, 601))
        self._top = self._log_density(self._edges).max()
        self._sums = np.append(0, self._integrals(self._edges).cumsum())
        self.mean = low + self._integrals(self._edges, power=1).sum() / self._sums[-1]

    def quantile(self, level):
        panel = self._sums.searchsorted(wanted := level * self._sums[-1]) - 1
        first, last = self._edges[panel : panel + 2]
        place = brentq(lambda s: self._sums[panel] + self._integrals(np.array([first, s]))[0] - wanted, first, last)
        return self._low + np.exp(self._log_distances(place)[0])

    def _log_distances(self, s):
        return (s, 0.0) if np.isinf(self._high) else np.log(self._high - self._low) - np.logaddexp(0, [-s, s])

    def _log_density(self, s):
        (above, below), log_flux, log_speeds = self._log_distances(s), 0.0, []

        def log_distance(root):
            end, own = (self._low, above) if root < self._low + 1e-9 else (self._high, below)
            return own if abs(root - end) < 1e-9 else np.logaddexp(own, np.log(abs(root - end)))

        for roots, powers, leading in self._modes:
            logs = np.array([log_distance(root) for root in roots])
            log_flux -= np.tensordot(powers, logs, axes=1)
            log_speeds.append(leading + logs.sum(axis=0))
        return log_flux + np.logaddexp(*np.negative(log_speeds)) + above + below

    def _integrals(self, edges, power=0):
        halves = np.diff(edges) / 2
        s = (edges[:-1] + halves)[:, None] + halves[:, None] * _NODES
        return np.exp(self._log_density(s) - self._top + power * self._log_distances(s)[0]) @ _WEIGHTS * halves


def random_two_modes(rng):
    """A system that one mode lifts and the other lowers, and its law. Half have no upper bound."""
    low, rates = rng.normal(), 10 ** rng.uniform(-1, 1.3, 2)
    high, pull = low + 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(-0.5, 0.5, 2)
    roots = np.polynomial.polynomial.polyfromroots
    lowering = -pull[0] * roots([low, low - 10 ** rng.uniform(-1, 1)])
    if rng.integers(2):
        lifting = pull[1] * roots([high, high + 10 ** rng.uniform(-1, 1)])
    else:
        lifting, high = [*rates[1] / rng.uniform(1.2, 6) * roots([low - pull[1]]), 0], np.inf
    system = rf.SwitchedSystem([scalar(*lowering), scalar(*lifting)], generator=chain(*rates))
    return system, low + 1e-3, TwoModeLaw([lowering, lifting], rates, low, high)


def moved(matrix, state, time):
    k = state.shape[1]
    frame = expm(np.asarray(matrix, float) * time) @ np.vstack([np.eye(k), state])
    return frame[k:] @ np.linalg.inv(frame[:k])


class FewHistories:
    """Two modes by turns, whose stays have one of two lengths, so that the law of Y at a time has few atoms.

    Each comes from `TrueOrbit`, in hundreds of bits.
    """

    CHANCES = (0.7, 0.3)

    def __init__(self, matrices, start, lengths, time, clock="equation"):
        laws = [stats.rv_discrete(values=(own, self.CHANCES)) for own in lengths]
        modes = [rf.RiccatiSystem(np.asarray(matrix, float), len(start)) for matrix in matrices]
        self.system, histories = rf.SwitchedSystem(modes, holding=laws), {}
        pending = [((), 1.0)]
        while pending:
            stays, chance = pending.pop()
            for length, own in zip(lengths[len(stays) % 2], self.CHANCES, strict=True):
                if sum(stays) + length < time:
                    pending.append(((*stays, length), chance * own))
                else:
                    whole = (*stays, time - sum(stays))
                    histories[whole] = histories.get(whole, 0.0) + chance * own
        self.chances, states = np.array([*histories.values()]), []
        for stays in histories:
            order = slice(None, None, -1 if clock == "calendar" else 1)
            schedule = [matrices[index % 2] for index in range(len(stays))][order]
            states.append([*_orbits(schedule, stays[order], start)][-1].state(stays[order][-1])[0])
        self.states = np.array(states)
        self.mean = np.tensordot(self.chances, self.states, axes=1)

    def quantile(self, level):
        order = self.states.argsort(axis=0)
        first = (self.chances[order].cumsum(axis=0) < level).sum(axis=0)
        return np.take_along_axis(np.sort(self.states, axis=0), first[None], axis=0)[0]


def packet_mean(arrival, growth=1.25):
    """The long-run mean of p ← 1 + f² p / (1 + p), or of 1 + f² p when a packet is lost.

    After an arrival, u = p / (1 + p) lies in (0, 1). It is a Markov chain, whose mean comes from a Chebyshev series.
    """
    nodes = (1 - np.cos(np.pi * (np.arange(40) + 0.5) / 40)) / 2
    basis, square = np.polynomial.chebyshev.chebvander, growth**2
    step, variances = 0.0, nodes
    for losses in range(400):
        variances = 1 + square * variances
        step = step + arrival * (1 - arrival) ** losses * basis(2 * variances / (1 + variances) - 1, 39)
    after = nodes @ np.linalg.matrix_power(step @ np.linalg.inv(basis(2 * nodes - 1, 39)), 200)[0]
    return (1 + square * arrival * after) / (1 - square * (1 - arrival))
