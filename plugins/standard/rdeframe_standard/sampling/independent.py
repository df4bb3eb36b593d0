"""Independent paths from given starts, as plain Monte Carlo and every pilot run need them."""

import math
from typing import NamedTuple

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths import Draws, Endings, Fate, Motion, Observer, Paths, Stay, draw_modes, run


class PathStarts(NamedTuple):
    """Paths that are about to start: Y with shape (n, d−k, k), and the mode of each."""

    states: Floats
    modes: Indices

    @classmethod
    def drawn(cls, states: Floats, weights: Floats, rng: np.random.Generator) -> "PathStarts":
        """One path from each state, in a mode that is drawn in proportion to `weights`."""
        if len(possible := np.flatnonzero(weights)) == 1:
            return cls(states, np.full(len(states), possible[0]))
        return cls(states, draw_modes(weights, rng.random(len(states))))

    def only(self, chosen: Indices | Flags) -> "PathStarts":
        return PathStarts(self.states[chosen], self.modes[chosen])

    def follow(
        self,
        motion: Motion,
        draws: Draws,
        max_switches: int,
        *observers: Observer,
        horizon: float = math.inf,
        held: Flags | None = None,
    ) -> Endings:
        """Run them to their ends, but for those that are `held`: known to be trapped from the start."""
        endings, paths, modes = Endings(len(self.modes)), motion.start(self.states), self.modes
        if held is not None:
            endings.fates[held] = Fate.TRAPPED
            paths, modes = paths.only((~held).nonzero()[0]), modes[~held]
        run(motion, draws, paths, modes, horizon=horizon, max_rounds=max_switches + 1, observers=[endings, *observers])
        return endings


class Streams:
    """Uniform numbers in a stream for each path, so that what one path draws does not depend on the others' fates.

    Each is the generator SplitMix64 of Steele, Lea and Flood, from a random state.
    """

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        self._states = rng.integers(2**64, size=count, dtype=np.uint64)

    def __call__(self, rows: Indices) -> Floats:
        """The next number of each of these paths."""
        self._states[rows] = bits = self._states[rows] + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        return (bits >> np.uint64(11)) * 2.0**-53


class Entries:
    """An observer that keeps the states in which some modes are entered, as the motion holds them."""

    def __init__(self, modes: list[int]) -> None:
        self.by_mode: dict[int, list[Floats]] = {mode: [] for mode in modes}

    def __call__(self, mode: int, paths: Paths, stay: Stay) -> None:
        if mode in self.by_mode:
            self.by_mode[mode].append(paths.states)


def lifetimes(endings: Endings) -> Floats:
    """The escape times, with inf for every path that was not seen to escape."""
    return np.where(endings.has(Fate.ESCAPED), endings.clocks, np.inf)


def paces(system: rf.SwitchedSystem) -> Floats:
    """About how often each mode is left. For exponential stays, this is the rate."""
    return 1 / np.array([law.typical for law in system.stay_laws])
