"""A lightly damped plant: its regulator, its gain over ten seconds, and the best attenuation of a disturbance."""

import numpy as np

import rdeframe as rf
from rdeframe import models

A, B, C = [[0, 1], [-0.2, -0.1]], [[0], [1]], [[1, 0]]
Q, R = np.diag([1.0, 0.0]), 1.0

solution = models.regulator(A, B, Q, R).solve(horizon=10)
print("gains at t = 0:", solution.K[0].round(4))  # gains at t = 0: [[0.8198 1.1844]]

gain = models.finite_horizon_gain(A, B, C, horizon=10)
print(f"L2 gain: {gain:.9f}")  # L2 gain: 7.159342092


def game(gamma):
    """A disturbance enters where the control does."""
    return models.zero_sum_game(A, B, B, Q, R, gamma=gamma)


best = rf.critical_parameter(game, (0.1, 10), np.zeros((2, 2)), horizon=10)
print(f"least γ with a solution: {best.value:.9f}")  # least γ with a solution: 0.990385535
