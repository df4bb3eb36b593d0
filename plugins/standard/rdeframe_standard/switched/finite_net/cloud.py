"""Interpolation between the states of a net."""

import numpy as np
from scipy.spatial import KDTree

from rdeframe.checks import Floats, Indices
from rdeframe.flow import polar_frames

_RIDGE = 1e-3
_BLOCK = 2**14
_FARTHEST = 1.0  # The two sides of the escape boundary are 2 apart.


class Cloud:
    """States that are found by their polar frames, so that no neighbour lies across the escape boundary.

    Args:
        states: Shape (n, d−k, k).
        units: The unit of each entry of Y in which distances are measured.
        linear: Fit a plane through the neighbours, in place of taking the nearest.
    """

    def __init__(self, states: Floats, units: Floats, *, linear: bool) -> None:
        self.states, self.units = states, units
        self.points = polar_frames(states / units)
        self.tree = KDTree(self.points, balanced_tree=False)
        self.neighbours = min(2 * states[0].size + 2, len(states)) if linear else 1

    def weights(self, states: Floats) -> tuple[Indices, Floats]:
        """For each state, its neighbours and their weights, which sum to one."""
        indices = np.empty((len(states), self.neighbours), dtype=np.intp)
        weights = np.ones(indices.shape)
        for start in range(0, len(states), _BLOCK):
            block = slice(start, start + _BLOCK)
            points = polar_frames(states[block] / self.units)
            distances, indices[block] = self.tree.query(points, k=range(1, self.neighbours + 1))
            if self.neighbours > 1:
                weights[block] = _plane_weights(self.points[indices[block]] - points[:, None], distances)
        return indices, weights


def _plane_weights(offsets: Floats, distances: Floats) -> Floats:
    """The smallest weights that reproduce linear functions. A ridge keeps lopsided neighbours harmless."""
    radius = distances[:, -1:] + 1e-300
    prior = 1 / (0.1 + (distances / radius) ** 2)
    prior[:, 1:] *= distances[:, 1:] < _FARTHEST
    prior /= prior.sum(axis=1, keepdims=True)
    offsets = offsets / radius[:, :, None]
    centre = prior[:, None] @ offsets
    spread = offsets - centre
    scatter = spread.mT @ (prior[:, :, None] * spread) + _RIDGE * np.eye(offsets.shape[2])
    return prior * (1 - (spread @ np.linalg.solve(scatter, centre.mT))[:, :, 0])
