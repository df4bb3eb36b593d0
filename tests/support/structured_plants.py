"""Random plants with the exact structure of hand-made models, which dense random matrices never have.

Each family takes a generator and gives a `Plant` of order 2 to 5. Entries are multiples of 1/8, so products such as
CᵀC and integer changes of coordinates round nothing. Parts that are cut off are as likely to be unstable as not.
"""

from typing import NamedTuple

import numpy as np


class Plant(NamedTuple):
    """dx/dt = Ax + Bu + Dw and y = Cx, with one input u and one disturbance w."""

    a: np.ndarray
    b: np.ndarray
    d: np.ndarray
    c: np.ndarray

    def in_coordinates(self, forward, back):
        """The plant for the state forward·x, where `back` is the inverse of `forward`."""
        return Plant(forward @ self.a @ back, forward @ self.b, forward @ self.d, self.c @ back)


# One stable state that the output sees, beside two that grow like exp(1.4t).
UNSEEN = Plant(
    np.array([[-0.4, 0, 0], [0, -0.2, 0.2], [0, -1.5, 1.6]]),
    np.zeros((3, 1)),
    np.array([[-1.4], [-0.2], [0.7]]),
    np.array([[-0.5, 0, 0], [-0.25, 0, 0], [0.25, 0, 0]]),
)


def eighths(rng, *shape):
    return np.rint(8 * rng.standard_normal(shape)) / 8


def unimodular(rng, order):
    """An integer matrix and its inverse, which is one too, from a few row operations and a shuffle."""
    forward, back = np.eye(order), np.eye(order)
    for _ in range(order + 1):
        (row, other), sign = rng.choice(order, 2, replace=False), rng.choice([-1, 1])
        forward[row] += sign * forward[other]
        back[:, other] -= sign * back[:, row]
    shuffle = rng.permutation(order)
    return forward[shuffle], back[:, shuffle]


def _dense(rng):
    """A plant without structure, and a mask of some of its states, but not all."""
    order = int(rng.integers(2, 6))
    shapes = (order, order), (order, 1), (order, 1), (int(rng.integers(1, order + 1)), order)
    return Plant(*(eighths(rng, *shape) for shape in shapes)), rng.permutation(order) < rng.integers(1, order)


def unseen(rng):
    """Some states reach neither the output nor the other states."""
    plant, part = _dense(rng)
    plant.a[np.ix_(~part, part)] = plant.c[:, part] = 0
    return plant


def unreached(rng):
    """Some states feel neither the inputs nor the other states."""
    plant, part = _dense(rng)
    plant.a[np.ix_(part, ~part)] = plant.b[part] = plant.d[part] = 0
    return plant


def channels(rng):
    """Two subsystems that only the inputs and the output join. Each of those serves one of them, or both."""
    plant, part = _dense(rng)
    plant.a[part[:, None] != part] = 0
    for vector in (plant.b[:, 0], plant.d[:, 0], *plant.c):
        vector[:] *= (part, ~part, 1)[rng.integers(3)]
    return plant


def chain(rng):
    """Integrators in a row, driven at one end and read anywhere. Half the time, all feed back to that end."""
    plant, _ = _dense(rng)
    order = len(plant.a)
    a, axes = np.eye(order, k=1), np.eye(order)
    a[-1] = plant.a[-1] * rng.integers(2)
    return Plant(a, axes[:, -1:], plant.d, axes[rng.integers(order, size=1)])


def sparse(rng):
    """Half of all entries are zero."""
    return Plant(*(part * rng.integers(2, size=part.shape) for part in _dense(rng)[0]))


def disguised(family):
    """The same family behind an integer change of coordinates, which keeps the structure and hides its zeros."""

    def make(rng):
        plant = family(rng)
        return plant.in_coordinates(*unimodular(rng, len(plant.a)))

    make.__name__ = f"disguised_{family.__name__}"
    return make


PLAIN = (unseen, unreached, channels, chain, sparse)
FAMILIES = (*PLAIN, *map(disguised, PLAIN))
