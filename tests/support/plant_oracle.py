"""Orbits of Riccati equations with rational data, in fixed point with hundreds of bits.

It knows nothing of structure. It outruns every unstable part by its precision, and so takes any eigenvalues.
"""

import math
from fractions import Fraction

import mpmath as mp
import numpy as np
from scipy.optimize import brentq

from tests.support.orbit_oracle import chart, exact

fractions = np.frompyfunc(Fraction, 1, 1)
STEP = Fraction(1, 16)


def game_matrix(plant, gamma=None):
    """For the cost ∫ |y|² + u² − γ²w² dt. Without γ there is no w."""
    a, b, d, c = map(fractions, plant)
    reach = b @ b.T - (0 if gamma is None else d @ d.T / Fraction(gamma) ** 2)
    return np.block([[-a, reach], [c.T @ c, a.T]])


def first_order_gain(decay, strength, horizon):
    """Of strength/(s + decay). It is strength/√(decay² + μ²), where tan μT = −μ/decay."""
    root = brentq(
        lambda mu: decay * math.sin(mu * horizon) + mu * math.cos(mu * horizon), 1e-9, math.pi / horizon, xtol=1e-16
    )
    return strength / math.hypot(decay, root)


class TrueOrbit:
    """The frames exp(At)·[U; V] up to a horizon, as integers over a power of two."""

    def __init__(self, matrix, frame, horizon, extra_bits=0):
        rate = np.abs(np.linalg.eigvals(matrix.astype(float)).real).max()
        self.noise = 16 * math.ceil(np.abs(matrix).max() + 1)  # What rounding leaves of a series' late terms.
        self.k, self.bits = frame.shape[1], 300 + extra_bits + int(6 * rate * horizon) + 4 * self.noise.bit_length()
        self.matrix = self._fixed(matrix)
        step = self._moved(self._fixed(np.eye(len(matrix))), STEP)
        self.frames = [self._fixed(frame)]
        for _ in range(int(horizon / STEP)):
            self.frames.append(step @ self.frames[-1] >> self.bits)

    def state(self, time):
        """Y and log|det U|."""
        with mp.workprec(2 * self.bits):
            state, log = chart(exact(self._frame(time)) / 2**self.bits)
            return state, float(log)

    def sign_changes(self, end, cuts=(), start=0.0):
        """The intervals from `start` to `end` over which det U changes its sign, on a grid that also has the `cuts`."""
        times = sorted({*np.arange(start, end, float(STEP)).tolist(), end, *(cut for cut in cuts if cut < end)})
        signs = [_determinant(self._frame(time)[: self.k]) > 0 for time in times]
        return [(times[i], times[i + 1]) for i in range(len(times) - 1) if signs[i] != signs[i + 1]]

    def _frame(self, time):
        count, rest = divmod(Fraction(time), STEP)
        return self._moved(self.frames[count], rest)

    def _fixed(self, array):
        return np.frompyfunc(math.floor, 1, 1)(fractions(array) * 2**self.bits)

    def _moved(self, frame, time):
        total, term, power = frame, frame, 0
        while time and np.abs(term).max() > self.noise:
            power += 1
            term = (self.matrix @ term >> self.bits) * time.numerator // (time.denominator * power)
            total = total + term
        return total


def _determinant(block):
    """Of integers, by Bareiss's elimination. No leading minor of U is exactly zero, short of a miracle."""
    last = 1
    while len(block) > 1:
        block, last = (block[1:, 1:] * block[0, 0] - np.outer(block[1:, 0], block[0, 1:])) // last, block[0, 0]
    return block[0, 0]
