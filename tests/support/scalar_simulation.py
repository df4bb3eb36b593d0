"""A plain simulation of scalar Markov systems with limits, on either clock. It uses nothing of the product."""

import numpy as np


def ended_by(horizon, equations, generator, y0, weights, low=-np.inf, high=np.inf, *, calendar=False, paths=40_000):
    """The shares of the paths that have reached `low`, and `high`. Each equation is (constant, linear, quadratic)."""
    stays = list(_stays(np.asarray(generator, float), weights, horizon, paths, np.random.default_rng(0)))
    y, ended = np.full(paths, float(y0)), np.zeros(paths)
    for modes, lengths in stays[:: -1 if calendar else 1]:
        a, b, c = np.asarray(equations, float)[modes].T
        root = np.sqrt(b * b / 4 - a * c + 0j)
        even, odd = np.cosh(root * lengths).real, (lengths * np.sinc(1j * root * lengths / np.pi)).real
        u, v = even - odd * (b / 2 + c * y), even * y + odd * (a + b * y / 2)
        has_pole = (u <= 0) | (root.imag * lengths >= np.pi)
        y = np.where(has_pole, np.copysign(np.inf, c), v / np.where(has_pole, 1.0, u))
        ended = np.where(ended, ended, 1.0 * (y >= high) - (y <= low))  # A stay moves y one way only.
        y[ended != 0] = y0
    return np.array([np.mean(ended < 0), np.mean(ended > 0)])


def _stays(generator, weights, horizon, paths, rng):
    rates = -generator.diagonal()
    thresholds = (generator + np.diag(rates)).cumsum(axis=1)
    modes, left = rng.choice(len(rates), paths, p=weights), np.full(paths, float(horizon))
    while left.any():
        lengths = np.minimum(rng.exponential(size=paths) / np.maximum(rates[modes], 1e-300), left)
        yield modes, lengths
        modes, left = (thresholds[modes] > (rng.random(paths) * rates[modes])[:, None]).argmax(axis=1), left - lengths
