"""Real paths that look for traps. Interpolation can leak out of one, so a net cannot be trusted to find it."""

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.paths.companions import motion_for
from rdeframe.paths.engine import PathStarts, simulate
from rdeframe.paths.motion import Motion
from rdeframe.results import Z95
from rdeframe_standard.net.designs import MAX_SWITCHES
from rdeframe_standard.sampling.infinite_means import has_infinite_mean

# All tuning.
_PILOT_PATHS = 4096
_MIN_PATHS = 16  # From each start and mode.
_TESTED_STATES = 256
_WIDENING = 1.5  # Of the 95 % interval, for a lower bound.


class Pilot:
    """Paths of one problem.

    Attributes:
        undecided: The share of the paths from the starts that rounding stopped at what may be a multiple pole.
        is_sensitive: Whether a path's fate can depend on distances that are far below any net's spacing.
    """

    def __init__(self, problem: rf.MeanProblem, rng: np.random.Generator) -> None:
        self._problem, self._rng, self.undecided = problem, rng, 0.0
        self._motion = motion_for(problem, np.inf, MAX_SWITCHES)
        self.is_sensitive = type(self._motion) is not Motion

    def from_starts(self) -> tuple[Floats, Floats]:
        """At [start, mode]: 0 if all the paths end, inf if the mean is shown infinite, else nan; and a lower bound."""
        system, starts = self._problem.system, self._problem.states
        infinite = np.column_stack([has_infinite_mean(system, starts, own) for own in np.eye(len(system.modes))])
        if (infinite @ self._problem.weights > 0).all():
            return np.where(infinite, np.inf, np.nan), np.where(infinite, np.inf, 0.0)
        each = max(_PILOT_PATHS // (len(starts) * len(system.modes)), _MIN_PATHS)
        times, survived, undecided = self._paths_from(starts, each)
        infinite |= np.isinf(times).any(axis=2)
        self.undecided = float(undecided.mean())
        lower = survived.mean(axis=2) - _WIDENING * Z95 * survived.std(axis=2) / np.sqrt(each)
        return np.where(infinite, np.inf, 0 * times.sum(axis=2)), np.where(infinite, np.inf, lower)

    def endless_states(self, states: Floats) -> Flags:
        """The unknowns from which a path did not escape. They reveal traps that paths from the starts missed."""
        stride = len(states) // _TESTED_STATES + 1
        endless = np.zeros((len(self._problem.weights), len(states)), dtype=bool)
        endless[:, ::stride] = ~np.isfinite(self._paths_from(states[::stride], 1)[0][:, :, 0].T)
        return endless.ravel()

    def _paths_from(self, states: Floats, each: int) -> tuple[Floats, Floats, Flags]:
        """At [state, mode, path]: when the paths end, how long they survive, and whether they end undecided."""
        system = self._problem.system
        shape = len(states), len(system.modes), each
        owners, modes, _ = np.indices(shape).reshape(3, -1)
        found = simulate(system, PathStarts(states[owners], modes), np.inf, MAX_SWITCHES, self._rng, self._motion)
        times, survived = np.reshape(found, (2, *shape))
        # Where perturbations do not grow and no mode absorbs, only a pole stops a path long before its last switch.
        is_plain = not self.is_sensitive and system.leaving_rates.all()
        undecided = np.isnan(times) & is_plain & (survived * system.leaving_rates.max() < MAX_SWITCHES / 4)
        return np.where(undecided, survived, times), survived, undecided
