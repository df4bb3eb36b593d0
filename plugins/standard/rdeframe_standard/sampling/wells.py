"""What a sampled mean may lack because no path fell into a well: a region that paths take very long to leave.

If a path enters it with the probability p and then lives for m on average, it adds pm to the mean. A sample of n
paths that never did shows only p < 3/n. Wells are looked for where a mode settles, and where the modes' average does.
One counts if paths from there outlast the whole sample, and paths that are steered from the start get there.
"""

import math

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths import Draws, Endings, Motion
from rdeframe_standard.sampling.coordinates import Coordinates
from rdeframe_standard.sampling.independent import Entries, PathStarts, lifetimes, paces
from rdeframe_standard.sampling.infinite_means import Steering, attractor, is_short_of_limits
from rdeframe_standard.sampling.statistics import UNSEEN

# Heuristics: they decide the error that is reported.
_SAFETY = 2.0  # On m, which comes from few paths.
_OUTLASTING = 2.0  # A quarter of the paths from a well must live this many times as long as the longest in the sample.
# Tuning.
_MOST_MODES = 8  # Whose own attractors are tried.
_FARTHEST = 1e6  # In balanced units. An attractor beyond this lies at infinity, but for rounding.
_NUDGE = 0.05  # From such a place toward the start, as a share of the way or of its own size.
_PATHS = 16  # From each place.


class Wells:
    """The bound for one start. It simulates only when it is first asked."""

    def __init__(self, problem: rf.MeanProblem, row: int, motion: Motion, max_switches: int) -> None:
        self._problem, self._row, self._start = problem, row, problem.states[[row]]
        self._motion, self._max_switches = motion, max_switches
        self._rng, self._coordinates = np.random.default_rng([problem.seed, row, 1]), Coordinates.of(problem.system)
        self._lifetime: float | None = None

    def error(self, longest: float, paths: int, share: float = 1.0) -> float:
        """What to add to the error of a mean; inf if paths from a well do not all escape.

        Args:
            longest: The longest life in the sample.
            paths: Its size.
            share: The probability of the paths that were sampled at all.
        """
        if not (share and longest > 0):
            return 0.0
        if self._lifetime is None:
            self._lifetime = self._lifetime_from(wells) if len((wells := self.reached(longest)).modes) else 0.0
        return _SAFETY * UNSEEN * share / paths * self._lifetime if self._lifetime > longest else 0.0

    def reached(self, longest: float) -> PathStarts:
        """A state in each well that paths can reach from the start, and that holds them for longer than this."""
        places = self._places()
        places = places.only(self._outlast(places, longest))
        if not len(places.modes):
            return places
        nearest = [self._nearest(state, mode) for state, mode in zip(places.states, places.modes.tolist(), strict=True)]
        entries = self._nudged(PathStarts(*map(np.concatenate, zip(*nearest, strict=True))))
        return entries.only(self._outlast(entries, longest))

    def _places(self) -> PathStarts:
        system = self._problem.system
        modes = np.flatnonzero(system.reachable[self._problem.weights > 0].any(axis=0))
        candidates = [(system.modes[mode], mode) for mode in modes[:: -(-len(modes) // _MOST_MODES)].tolist()]
        if (rates := paces(system)[modes]).all():
            matrices = [system.modes[mode].matrix for mode in modes]
            candidates.append((rf.RiccatiSystem(np.average(matrices, 0, rates.min() / rates), system.k), modes[-1]))
        rests = [(rest, mode) for own, mode in candidates if (rest := attractor(own)) is not None]
        states = np.reshape([rest for rest, _ in rests], (-1, *system.state_shape))
        modes = np.array([mode for _, mode in rests], np.intp)
        places = self._nudged(PathStarts(states, modes).only(self._sizes(states) < _FARTHEST))
        return places.only(is_short_of_limits(self._problem, self._row, places.states))

    def _nudged(self, places: PathStarts) -> PathStarts:
        """Paths also linger right at an equilibrium that repels them. Only a well holds those from around it."""
        ways = self._start - places.states
        shares = _NUDGE / np.maximum(self._sizes(ways) / (1 + self._sizes(places.states)), 1.0)
        return PathStarts(places.states + shares[:, None, None] * ways, places.modes)

    def _sizes(self, states: Floats) -> Floats:
        """The largest entry of each, in balanced units."""
        axes, k = self._coordinates.axes, self._problem.system.k
        return np.abs(states * axes[:k] / axes[k:, None]).max(axis=(1, 2))

    def _nearest(self, well: Floats, mode: int) -> tuple[Floats, Indices]:
        """The state nearest to a well among those of paths that are steered there, with its mode."""
        problem, every = self._problem, np.arange(len(self._problem.weights))
        steering, entries = Steering(problem, [self._row], self._rng), Entries(every.tolist())
        steering.toward(every == mode, entries)
        seen = steering.motion.decode(np.concatenate([part for own in entries.by_mode.values() for part in own]))
        modes = every.repeat([sum(map(len, own)) for own in entries.by_mode.values()])
        best = [np.argmax(self._coordinates(well[None])[:, 0] @ self._coordinates(seen))]
        return seen[best], modes[best]

    def _outlast(self, places: PathStarts, longest: float) -> Flags:
        if not len(places.modes) or longest * paces(self._problem.system).min() > self._max_switches:
            return np.zeros(len(places.modes), dtype=bool)  # No path could be followed for that long.
        survived = self._follow(places, _OUTLASTING * longest).lower.reshape(-1, _PATHS)
        return np.mean(survived >= _OUTLASTING * longest, axis=1) >= 1 / 4

    def _lifetime_from(self, places: PathStarts) -> float:
        return float(lifetimes(self._follow(places, math.inf)).reshape(-1, _PATHS).mean(axis=1).max())

    def _follow(self, places: PathStarts, horizon: float) -> Endings:
        starts = places.only(np.arange(len(places.modes)).repeat(_PATHS))
        return starts.follow(self._motion, Draws(self._problem.system, self._rng), self._max_switches, horizon=horizon)
