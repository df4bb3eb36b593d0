"""The first stay of a path, taken exactly.

A path that escapes before its first switch does so at a known time, so only the others are sampled.
That takes out most of the variance where switches are rare, and costs one solve for each mode.
"""

import math

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, Indices
from rdeframe.paths.draws import draw_modes
from rdeframe.paths.engine import PathStarts
from rdeframe_standard.estimates import own_escapes
from rdeframe_standard.sampling.intervals import FLOW_ERROR
from rdeframe_standard.sampling.tally import Moments

_TIE = 1e-4  # Tuning. If a stay is this likely to end within the error of a pole, each path must decide which is first.


def own_pole(system: rf.SwitchedSystem, mode: int, state: Floats) -> tuple[float, float, float]:
    """When one mode carries a start to a pole, or inf; the error of that; and the chance that a switch comes first."""
    law = system.stay_laws[mode]
    own = own_escapes(system.modes[mode], state[None], 1 / law.typical, "auto")
    if np.isfinite(own.time[0]) and np.isfinite(own.upper[0]):
        least, chance, most = law.chance_by(np.array([own.lower[0], own.time[0], own.upper[0]])).tolist()
        if system.is_markov or most - least < _TIE:
            return float(own.time[0]), float(own.error[0]), chance
    return math.inf, 0.0, float(law.rate != 0)


@attrs.frozen(eq=False)
class FirstStay:
    """How the paths from some starts begin.

    Attributes:
        states: The starts.
        weights: The probability of each starting mode, jointly with being sampled.
        chances: For each mode, the share of its holding times, from the shortest, that is sampled.
        known: The escape times that are not sampled, weighted by their probability.
        known_error: The error that they add to the mean.
    """

    states: Floats
    weights: Floats
    chances: Floats
    known: Moments = attrs.Factory(Moments)
    known_error: float = 0.0

    @classmethod
    def plain(cls, states: Floats, weights: Floats) -> "FirstStay":
        """Sample everything."""
        return cls(states, weights, np.ones(len(weights)))

    @classmethod
    def conditioned(cls, system: rf.SwitchedSystem, state: Floats, weights: Floats) -> "FirstStay":
        """Sample only the paths from one start that switch before they escape."""
        chances, known, error = np.ones(len(weights)), Moments(), 0.0
        for mode in np.flatnonzero(weights):
            pole, pole_error, chance = own_pole(system, int(mode), state)
            if pole < math.inf:
                chances[mode], share = chance, float(weights[mode] * (1 - chance))
                known, error = known + Moments(share, pole), error + share * pole_error
        return cls(state[None], weights * chances, chances, known, error)

    def draw(self, owners: Indices, rng: np.random.Generator) -> PathStarts:
        """Begin one path from each of the starts that `owners` lists."""
        states, possible = self.states.take(owners, axis=0), np.flatnonzero(self.weights)
        if len(possible) == 1 and self.chances[possible[0]] == 1:
            return PathStarts.drawn(states, self.weights, rng)
        modes = draw_modes(self.weights, rng.random(len(owners)))
        return PathStarts(states, modes, rng.random(len(owners)) * self.chances[modes])

    def estimate(self, sampled: Moments) -> tuple[float, float, float, float]:
        """The mean and the standard deviation over all paths, each followed by its error."""
        share = float(self.weights.sum())
        whole = self.known + attrs.evolve(sampled, weight=share)
        std = math.sqrt(max(whole.central[2], 0.0))
        error = self.known_error
        if not share:
            return whole.mean, error, std, error
        error += share * (sampled.half_width() + FLOW_ERROR * sampled.mean)
        scatter = sampled.about(whole.mean, 4) - sampled.about(whole.mean, 2) ** 2
        variance_error = share * sampled.half_width(scatter)
        return whole.mean, error, std, math.sqrt(std * std + variance_error) - std + FLOW_ERROR * whole.mean
