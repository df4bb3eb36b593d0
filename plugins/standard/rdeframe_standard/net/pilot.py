"""Real paths that look for traps. Interpolation can leak out of one, so a net cannot be trusted to find it."""

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths import Draws, Fate, motion_for
from rdeframe.results import Z95
from rdeframe_standard.net.designs import MAX_SWITCHES
from rdeframe_standard.sampling.independent import PathStarts
from rdeframe_standard.sampling.infinite_means import has_infinite_mean

_WIDENING = 1.5  # Heuristic: of the 95 % interval, for a lower bound.
# Tuning.
_PILOT_PATHS = 4096
_MIN_PATHS = 16  # From each start and mode.
_TESTED_STATES = 256


class Pilot:
    """Paths of one problem.

    Attributes:
        undecided: The share of the paths from the starts that rounding stopped at what may be a multiple pole.
        is_sensitive: Whether a path's fate can depend on distances that are far below any net's spacing.
    """

    def __init__(self, problem: rf.MeanProblem, rng: np.random.Generator) -> None:
        self._problem, self._rng, self.undecided = problem, rng, 0.0
        self._motion = motion_for(attrs.evolve(problem, weights=np.ones(len(problem.weights))), max_rounds=MAX_SWITCHES)
        self.is_sensitive = self._motion.is_sensitive

    def from_starts(self) -> tuple[Floats, Floats]:
        """At [start, mode]: 0 if all the paths end, inf if the mean is shown infinite, else nan; and a lower bound."""
        system, starts = self._problem.system, self._problem.states
        infinite = np.column_stack(
            [has_infinite_mean(attrs.evolve(self._problem, weights=own)) for own in np.eye(len(system.modes))]
        )
        if (infinite @ self._problem.weights > 0).all():
            return np.where(infinite, np.inf, np.nan), np.where(infinite, np.inf, 0.0)
        each = max(_PILOT_PATHS // (len(starts) * len(system.modes)), _MIN_PATHS)
        fates, survived = self._paths_from(starts, each)
        infinite |= (fates == Fate.TRAPPED).any(axis=2)
        self.undecided = float(self._is_undecided(fates).mean())
        lower = survived.mean(axis=2) - _WIDENING * Z95 * survived.std(axis=2) / np.sqrt(each)
        return np.where(infinite, np.inf, np.where(self._has_ended(fates).all(axis=2), 0.0, np.nan)), np.where(
            infinite, np.inf, lower
        )

    def endless_states(self, states: Floats) -> Flags:
        """The unknowns from which a path did not escape. They reveal traps that paths from the starts missed."""
        stride = len(states) // _TESTED_STATES + 1
        endless = np.zeros((len(self._problem.weights), len(states)), dtype=bool)
        endless[:, ::stride] = ~self._has_ended(self._paths_from(states[::stride], 1)[0][:, :, 0].T)
        return endless.ravel()

    def _is_undecided(self, fates: Indices) -> Flags:
        """Where perturbations do not grow and no mode absorbs, only a pole leaves a path out of precision."""
        return (fates == Fate.OUT_OF_PRECISION) & (not self.is_sensitive and self._problem.system.leaving_rates.all())

    def _has_ended(self, fates: Indices) -> Flags:
        return (fates == Fate.ESCAPED) | self._is_undecided(fates)

    def _paths_from(self, states: Floats, each: int) -> tuple[Indices, Floats]:
        """At [state, mode, path]: the paths' fates, and how long they were followed."""
        system = self._problem.system
        shape = len(states), len(system.modes), each
        owners, modes, _ = np.indices(shape).reshape(3, -1)
        endings = PathStarts(states[owners], modes).follow(self._motion, Draws(system, self._rng), MAX_SWITCHES)
        return endings.fates.astype(np.intp).reshape(shape), endings.clocks.reshape(shape)
