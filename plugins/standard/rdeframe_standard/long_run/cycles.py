"""Cycles from one pole to the next, of a scalar system whose modes all lead to each other.

After a pole in mode i the state is at ∓∞, or at the reset. So the modes at successive poles form a Markov chain, whose
matrix H has the backward equation's solutions with the value 1 at one mode's exit as its columns. With πH = π, a reward
that a cycle from mode i earns with the mean Rᵢ, in the mean time Tᵢ, accrues at the rate π·R / π·T (Çinlar,
"Introduction to Stochastic Processes", 1975, on Markov renewal theory).
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, Indices
from rdeframe_standard.long_run.modes import stationary_shares
from rdeframe_standard.scalar import comparison
from rdeframe_standard.scalar.angles import Angles
from rdeframe_standard.scalar.elements import Elements, Field
from rdeframe_standard.scalar.refinement import Refinement, Solution
from rdeframe_standard.scalar.spread import standard_deviations

# All tuning.
_FAR = 2.0**70  # In units of the furthest knot: a state that stands for infinity.
_SMALL_CHANCE = 1e-3  # A column of H is resolved relative to this share of its largest entry off the diagonal.

Solve: TypeAlias = Callable[[Elements], Field]


class Averages(NamedTuple):
    """What one discretisation gives.

    Attributes:
        shares: π, over the modes that have poles.
        times: Tᵢ for those modes.
        rewards: π·R / π·T for each reward.
    """

    shares: Floats
    times: Floats
    rewards: Floats


def infinities(system: rf.SwitchedSystem) -> Floats:
    """States that stand for −∞ and +∞, with shape (2, 1, 1)."""
    angles = Angles.of(system)
    far = _FAR * max(abs(float(angles.centre)), angles.scale * max(map(abs, [1.0, *angles.marks[1:-1]])))
    return np.array([-far, far]).reshape(2, 1, 1)


class Cycles:
    """The cycles of a system, whose poles are passed through unless there is a `reset`.

    Attributes:
        modes: Those that have poles.
        rows: The start that stands for the state after a pole in each of them.
    """

    def __init__(self, system: rf.SwitchedSystem, reset: Floats | None = None) -> None:
        quadratic = -np.array([mode.matrix[0, 1] for mode in system.modes])
        self.system, self.modes = system, np.flatnonzero(quadratic)
        sides, self.rows = np.unique((quadratic[self.modes] < 0) & (reset is None), return_inverse=True)
        states = infinities(system)[sides.astype(np.intp)] if reset is None else reset[None]
        self._grid = Refinement(system, states if len(states) else np.zeros((1, 1, 1)), comparison.finite_mean)

    @property
    def _entries(self) -> tuple[Indices, Indices]:
        return self.rows, self.modes

    @property
    def recur(self) -> bool:
        """Whether cycles have a finite mean. If not, the rate of poles is zero on almost every path."""
        cells = self._grid.cells[self.rows]
        return len(self.modes) > 0 and not self._grid.line.infinite_mean[cells, self.modes].any()

    @property
    def end(self) -> bool:
        """Whether a cycle may never be completed."""
        return not len(self.modes) or bool(
            self._grid.line.may_be_trapped[self._grid.cells[self.rows], self.modes].any()
        )

    @cached_property
    def _mean(self) -> comparison.Compared:
        return comparison.mean_times(self._grid, comparison.ROUGHNESS * 1e3)

    def relative_error(self, shares: Floats) -> float:
        """Of π·T, for a given π. It covers rounding, and barriers that the mesh does not resolve."""
        used = shares > 0
        values, errors = (part[self._entries][used] for part in (self._mean.values, self._mean.errors))
        return float(shares[used] @ errors / (shares[used] @ values))

    def averages(self, rewards: list[Solve], *, thorough: bool) -> tuple[Averages, Averages]:
        """From two discretisations, the better one last. `thorough` resolves every element's own chances too."""
        grid, exits = self._grid, np.eye(len(self.system.modes))[self.modes]
        chances: list[Solve] = [partial(_exit_chance, exit_values) for exit_values in exits] if len(exits) > 1 else []

        def roughness(found: Solution) -> Floats:
            parts = [found.field.roughness()]
            for column, solve in enumerate(chances):
                field = solve(found.elements)
                others = np.delete(found.probe.read(field)[self._entries], column)
                parts.append(field.roughness(_SMALL_CHANCE * np.abs(others).max() + 1e-300))
            for solve in rewards:
                field = solve(found.elements)
                parts.append(field.roughness(np.abs(field.nodes).max() + 1e-300))
            return np.fmax.reduce([*parts, found.elements.local_roughness()] if thorough else parts)

        def averages(found: Solution) -> Averages:
            read = np.array([found.probe.read(solve(found.elements))[self._entries] for solve in chances + rewards])
            read = read.reshape(-1, len(exits))
            moves = np.fmax(read[: len(chances)].T, 0.0) if chances else np.zeros((1, 1))
            shares, times = stationary_shares(moves), found.values[self._entries]
            return Averages(shares, times, read[len(chances) :] @ shares / (shares @ times))

        _ = self._mean  # It refines the mesh for T first.
        coarse = grid.resolve(_mean_time, roughness, comparison.ROUGHNESS)
        return averages(coarse), averages(grid.solution(Elements(grid.finer(), grid.active), _mean_time))

    def deviations(self) -> tuple[Floats, Floats]:
        """The standard deviation of a cycle's length from each mode that has poles, and its error."""
        mean, found = self._mean, []
        for row, mode in zip(*self._entries, strict=True):
            weights = np.eye(len(self.system.modes))[mode]
            both = standard_deviations(self._grid, mean, weights, mean.values[:, mode], mean.errors[:, mode])
            found.append([part[row] for part in both])
        std, error = np.array(found).T
        return std, error


def _mean_time(elements: Elements) -> Field:
    return elements.solve(1.0, 1.0)


def _exit_chance(exit_values: Floats, elements: Elements) -> Field:
    return elements.solve(0.0, 0.0, exit_values)
