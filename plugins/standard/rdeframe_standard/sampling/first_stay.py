"""The first stay of a path, taken exactly.

A path that escapes before its first switch does so at a known time, so only the others are sampled.
That takes out most of the variance where switches are rare, and costs one solve for each mode.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.paths import Draws, Paths
from rdeframe_standard.estimates import own_escapes
from rdeframe_standard.sampling.independent import Streams
from rdeframe_standard.sampling.statistics import Moments

_TIE = 1e-4  # Heuristic: if a stay is this likely to end within a pole's error, each path must decide which is first.


@attrs.frozen(eq=False)
class FirstStay:
    """How the paths from one start begin.

    Attributes:
        chances: For each mode, the share of its stays, from the shortest, that a switch ends first. They are sampled.
        weights: The probability of each starting mode, jointly with being sampled.
        unsampled: For each mode that carries the start to an escape, that time, with its probability as the weight.
        known_error: The error that they add to the mean.
        by_limit: Their probabilities, by the limit or the pole that ends them.
    """

    chances: Floats
    weights: Floats
    unsampled: dict[int, Moments]
    known_error: float
    by_limit: Floats

    @classmethod
    def of(cls, system: rf.SwitchedSystem, state: Floats, weights: Floats, limits: Sequence[rf.Limit]) -> "FirstStay":
        chances, unsampled, error, by_limit = np.ones(len(weights)), {}, 0.0, np.zeros(len(limits) + 1)
        for mode in np.flatnonzero(weights).tolist():
            law = system.stay_laws[mode]
            own = own_escapes(system.modes[mode], state[None], 1 / law.typical, "auto", limits)
            if not (np.isfinite(own.time[0]) and np.isfinite(own.upper[0])):
                continue
            least, chance, most = law.chance_by(np.array([own.lower[0], own.time[0], own.upper[0]])).tolist()
            if system.is_markov or most - least < _TIE:
                chances[mode], share = chance, float(weights[mode] * (1 - chance))
                unsampled[mode], error = Moments(share, float(own.time[0])), error + share * float(own.error[0])
                by_limit[-1 if own.reached is None else own.reached[0]] += share
        return cls(chances, weights * chances, unsampled, error, by_limit)

    @property
    def share(self) -> float:
        """The probability of the paths that are sampled."""
        return float(self.weights.sum())

    def spread(self, sampled: Moments) -> tuple[Moments, float]:
        """The moments of all paths, and the half-width of their standard deviation's interval by the delta method."""
        whole = sum(self.unsampled.values(), attrs.evolve(sampled, weight=self.share))
        if not self.share:
            return whole, self.known_error
        scatter = sampled.about(whole.mean, 4) - sampled.about(whole.mean, 2) ** 2
        return whole, math.sqrt(whole.std**2 + self.share * sampled.half_width(scatter)) - whole.std


class ShortFirstStays(Draws):
    """Independent draws, but a first stay in each mode comes from the shortest `chances` of its law."""

    def __init__(
        self, system: rf.SwitchedSystem, rng: np.random.Generator, chances: dict[int, float], streams: Streams | None
    ) -> None:
        super().__init__(system, rng)
        self._chances, self._streams = chances, streams

    def uniform(self, paths: Paths) -> Floats:
        return self._streams(paths.rows) if self._streams else super().uniform(paths)

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        chance = self._chances.pop(mode, 1.0)  # All the first stays in a mode are drawn in one call.
        if chance < 1 or self._streams:
            return self.system.stay_laws[mode].quantiles(chance * self.uniform(paths)), paths
        return super().stays(mode, paths)
