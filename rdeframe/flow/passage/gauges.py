"""What a change Z of a state does to a limit, as a share of the gap between the two.

A gauge has two functions. While share(Z) < 1 the limit is not reached at Y + Z, and share is convex and positively
homogeneous, so the shares of a sum's terms may be added. spread(B) bounds the share of every Z with |Z| ≤ B.

For sum(W * Y) the share is sum(W * Z)/gap. For an eigenvalue, let C(level·I − Y)Cᵀ = J, a diagonal of signs. Then
J − CZCᵀ is regular while its two diagonal blocks of one sign stay definite (Vanderbei, "Symmetric quasidefinite
matrices", 1995), so the share is the largest eigenvalue of those blocks of CZCᵀ, each times its sign.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.flow.passage.outcome import NOTHING
from rdeframe.flow.stiff.enclosure import Enclosure
from rdeframe.systems import Limit
from rdeframe.systems.limits import clearance

_STRAY = 1e-5  # Heuristic: the share of Y, next to a pole, that is not along its residue. It only names who came first.


class LinearGauge(NamedTuple):
    """For a stack of states.

    Attributes:
        weights: W/gap.
        size: The terms of the gap, over the gap. Times the unit of rounding, it is the share that rounding takes.
    """

    weights: Floats
    size: Floats

    def share(self, changes: Floats) -> Floats:
        return np.einsum("nij,nij->n", self.weights, changes)

    def spread(self, bounds: Floats) -> Floats:
        return np.einsum("nij,nij->n", np.abs(self.weights), bounds)

    def along(self, errors: Enclosure) -> Floats:
        """A bound on the share of each enclosed error: size·‖P^½ W Q^½‖, in the nuclear norm."""
        square = np.einsum("nij,nij->n", errors.p @ self.weights, self.weights @ errors.q)
        return errors.size * np.sqrt(min(self.weights.shape[1:]) * np.abs(square))

    def in_bases(self, left: Floats, right: Floats) -> "LinearGauge":
        """The gauge of X, for Z = left·X·right."""
        return self._replace(weights=left.mT @ self.weights @ right.mT)


class EigenvalueGauge(NamedTuple):
    """The same for an eigenvalue, with CZCᵀ = left·Z·right. `blocks` has J's signs on its blocks, and zeros beside."""

    left: Floats
    right: Floats
    blocks: Floats
    size: Floats

    def share(self, changes: Floats) -> Floats:
        signed = self.blocks * (self.left @ changes @ self.right)
        finite = np.isfinite(signed).all(axis=(1, 2))
        signed[~finite] = 0.0
        return np.where(finite, np.linalg.eigvalsh(signed)[:, -1], np.nan)

    def spread(self, bounds: Floats) -> Floats:
        return np.linalg.norm(np.abs(self.left) @ bounds @ np.abs(self.right), axis=(1, 2))

    def along(self, errors: Enclosure) -> Floats:
        return errors.mapped(self.left, self.right).size

    def in_bases(self, left: Floats, right: Floats) -> "EigenvalueGauge":
        return self._replace(left=self.left @ left, right=right @ self.right)


Gauge: TypeAlias = LinearGauge | EigenvalueGauge


def gauge_of(limit: Limit, states: Floats, unit: Floats) -> Gauge:
    """Around finite states. They and their changes are measured in `unit`, a matrix of rank one."""
    if (weights := limit.weights_for(states.shape[1:])) is not None:
        weights = weights * unit
        gaps = limit.level - np.tensordot(states, weights, axes=2)
        terms = abs(limit.level) + np.tensordot(np.abs(states), np.abs(weights), axes=2)
        return LinearGauge(weights / gaps[:, None, None], terms / np.abs(gaps))
    scaled, scales = clearance(limit.level, states * unit)
    gaps, vectors = np.linalg.eigh(scaled)
    congruence, signs = vectors.mT * scales[:, None, :] / np.sqrt(np.abs(gaps))[:, :, None], np.sign(gaps)
    left, right = congruence * unit[:, 0], (congruence * (unit[0] / unit[0, 0])).mT
    size = (np.abs(gaps).max(axis=1) + 1) / np.abs(gaps).min(axis=1)
    return EigenvalueGauge(left, right, (signs[:, :, None] + signs[:, None, :]) / 2, size)


def carried_through(limits: tuple[Limit, ...], states: Floats, unit: Floats) -> Indices:
    """For states next to a pole, the first limit that the pole carries each through; −1 for none.

    There Y is a large multiple of the pole's residue, and what else it holds stays bounded.
    """
    stray = np.ones_like(states) * _STRAY * np.abs(states).max(axis=(1, 2), keepdims=True)
    gauges = [gauge_of(limit, states, unit) for limit in limits]
    rates = np.array([np.where((share := each.share(states)) > each.spread(stray), share, 0.0) for each in gauges])
    return np.where(rates.any(axis=0), rates.argmax(axis=0), NOTHING)
