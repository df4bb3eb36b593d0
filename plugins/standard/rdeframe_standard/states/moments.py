"""Means of a vector z with z′ = Bᵢ z in mode i and z ← Jᵢⱼ z at a switch.

If mᵢ is the sum of z over the entries into mode i, and a stay τ there has Tᵢ = E exp(Bᵢτ), the next entries have (K m)ⱼ
= Σᵢ pᵢⱼ Jᵢⱼ Tᵢ mᵢ. Over the stays, z adds up to Σᵢ Sᵢ mᵢ with Sᵢ = E ∫ exp(Bᵢt) dt from 0 to τ. These are the coupled
equations of jump linear systems (Costa, Fragoso and Todorov, "Continuous-Time Markov Jump Linear Systems", 2013), taken
at the switches so that they hold for any law.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.linalg import block_diag, expm

import rdeframe as rf
from rdeframe.checks import Floats

# Tuning.
MAX_ORDER = 1024  # Of K.
_MAX_WORK = 2e9  # Of a quadrature, in nodes × order³.
_FARTHEST = 600.0, 32.0  # Cumulative hazards. The second is for a law whose formulas end at a chance of 10⁻¹⁶.
_HEAVIER = 1.02  # Heuristic: a tail whose time scale grows by this factor between those hazards is not exponential.


class Moments(NamedTuple):
    """Some modes' laws, their matrices B, and pᵢⱼ Jᵢⱼ by the places of the two modes in those lists."""

    laws: list[Any]
    flows: list[Floats]
    switches: dict[tuple[int, int], Floats]

    @classmethod
    def of(
        cls,
        system: rf.SwitchedSystem,
        modes: Iterable[int],
        flow: Callable[[rf.RiccatiSystem], Floats],
        jump: Callable[[rf.Jump], Any],
    ) -> "Moments":
        """A switch is left out if it leads to another mode, or if `jump` gives None."""
        modes = list(modes)
        flows, switches = [flow(system.modes[mode]) for mode in modes], {}
        for i, j in np.argwhere(chances := system.jump_probabilities[np.ix_(modes, modes)]).tolist():
            own = system.jump_maps.get((modes[i], modes[j]))
            if (matrix := jump(own) if own else np.eye(len(flows[0]))) is not None:
                switches[i, j] = chances[i, j] * matrix
        return cls([system.stay_laws[mode] for mode in modes], flows, switches)

    def mapped(self, flow: Callable[[Floats], Floats], switch: Callable[[Floats], Floats]) -> "Moments":
        return Moments(self.laws, [*map(flow, self.flows)], {pair: switch(own) for pair, own in self.switches.items()})

    def coupled(self, factors: list[Floats], *, backward: bool = False) -> Floats:
        """The matrix with pᵢⱼ Jᵢⱼ times the i-th factor in the block (j, i), or in the block (i, j)."""
        blocks = np.zeros((len(factors), len(factors[0])) * 2)
        for (i, j), switch in self.switches.items():
            blocks[i if backward else j, :, j if backward else i] = switch @ factors[i]
        return blocks.reshape(len(factors) * len(factors[0]), -1)

    def generator(self, *, backward: bool = False) -> Floats:
        """For exponential stays: of the means E[z; mode i], or on the calendar clock of E[z | mode i today]."""
        leaving = [law.rate * np.eye(len(self.flows[0])) for law in self.laws]
        return block_diag(*np.subtract(self.flows, leaving)) + self.coupled(leaving, backward=backward)

    def renewal(self, *, is_rough: bool = False) -> tuple[Floats, Floats] | None:
        """K, and all the S side by side; None if they are infinite or too dear. A rough one shows their error."""
        flow = self.flows[0]
        if len(self.laws) * len(flow) > MAX_ORDER:
            return None
        if self.laws[0].rate == 0:  # A mode that is never left might as well follow itself, at any rate.
            return _transforms_at(2 * float(np.linalg.norm(flow, 1)) or 1.0, flow)
        stays = [_transforms(law, own, is_rough) for law, own in zip(self.laws, self.flows, strict=True)]
        if len(known := [own for own in stays if own]) < len(stays):
            return None
        return self.coupled([end for end, _ in known]), np.hstack([total for _, total in known])


def growth(flow: Floats) -> float:
    """The rate at which exp(Bt) grows."""
    return float(np.linalg.eigvals(flow).real.max())


def tail_rate(law: Any) -> float:
    """The r for which P(stay > t) falls like exp(−rt); zero for a heavier tail, and inf for a bounded one."""
    if law.rate is not None or law.bounds[1] < math.inf:
        return math.inf if law.rate is None else law.rate
    near, far = np.diff(law.times_at(_farthest(law) * np.array([1, 2, 3]) / 3)) / (_farthest(law) / 3)
    return 0.0 if not far <= _HEAVIER * near else 1 / far if far else math.inf


def _farthest(law: Any) -> float:
    near, far = law.times_at(np.array([0.5, 1.0]) * _FARTHEST[0])
    return _FARTHEST[0] if near < far < math.inf else _FARTHEST[1]


def _transforms_at(rate: float, flow: Floats) -> tuple[Floats, Floats]:
    total = np.linalg.inv(rate * np.eye(len(flow)) - flow).astype(float)
    return rate * total, total


def _transforms(law: Any, flow: Floats, is_rough: bool) -> tuple[Floats, Floats] | None:
    """T and S, which are the top blocks of E exp([[B, I], [0, 0]] τ)."""
    size = len(flow)
    if growth(flow) >= (tail_rate(law) or math.ulp(0.0)):
        return None
    if law.rate is not None:
        return _transforms_at(law.rate, flow)
    times, chances = _nodes(law, is_rough)
    if len(times) * (2 * size) ** 3 > _MAX_WORK:
        return None
    joined = np.block([[flow, np.eye(size)], [np.zeros((size, 2 * size))]])
    mean = np.tensordot(chances, [expm(joined * time)[:size] for time in times], axes=1)
    return (mean[:, :size], mean[:, size:]) if np.isfinite(mean).all() else None


def _nodes(law: Any, is_rough: bool) -> tuple[Floats, Floats]:
    """Stays and their chances: Gauss's rule in the cumulative hazard, or the atoms that it meets."""
    nodes, weights = leggauss(7 if is_rough else 10)
    edges = np.concatenate(
        [[0.0], 3.0 ** np.arange(-24, 0), np.geomspace(1, _farthest(law) * (0.75 if is_rough else 1), 20)]
    )
    halves = np.diff(edges)[:, None] / 2
    hazards = (edges[:-1, None] + halves * (1 + nodes)).ravel()
    times = law.times_at(hazards)
    if (np.diff(times[(hazards > 0.01) & (hazards < 4)]) == 0).any():
        atoms = np.unique(times)
        return atoms, -np.diff(np.exp(-law.hazard_by(atoms)), prepend=1.0)
    return times, (halves * weights).ravel() * np.exp(-hazards)
