"""A lightly damped plant: its regulator, and its gain over ten seconds."""

import numpy as np

from rdeframe import models

A, B, C = [[0, 1], [-0.2, -0.1]], [[0], [1]], [[1, 0]]
Q, R = np.diag([1.0, 0.0]), 1.0

solution = models.regulator(A, B, Q, R).solve(horizon=10)
print("gains at t = 0:", solution.K[0].round(4))  # gains at t = 0: [[0.8198 1.1844]]

gain = models.finite_horizon_gain(A, B, C, horizon=10)
print(f"L2 gain: {gain:.9f}")  # L2 gain: 7.159342092
