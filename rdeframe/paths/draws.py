"""Where randomness enters a path: the length of each stay, and the mode that follows it."""

import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths.records import Paths
from rdeframe.systems import SwitchedSystem


class Draws:
    """Independent draws from a system's own laws. Subclass it to draw another way.

    `stays` and `successors` return the paths too, so that draws from another law can multiply their weights by the
    likelihood ratio, or leave them a note. Neither may write into the arrays that it was given.

    Args:
        system: It has the laws.
        rng: The source of all randomness.
    """

    def __init__(self, system: SwitchedSystem, rng: np.random.Generator) -> None:
        self.system, self.rng = system, rng

    def absorbs(self, mode: int) -> bool:
        """Whether the mode is never left, so that nothing is drawn in it."""
        return self.system.stay_laws[mode].rate == 0

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        """A finite duration for each path."""
        return self.system.stay_laws[mode].draw(paths.size, self.rng), paths

    def successors(self, mode: int, paths: Paths) -> tuple[Indices | int, Paths]:
        """The next mode of each path, or of them all. It gets them after the stay, those that ended too."""
        chances = self.system.jump_probabilities[mode]
        if len(targets := chances.nonzero()[0]) <= 1:
            return int(targets[0]) if len(targets) else mode, paths
        return draw_modes(chances, self.uniform(paths)), paths

    def have_switched(self, paths: Paths) -> Flags | bool:
        """Whether the durations just drawn end in switches, and so in jumps. Others may only interrupt a stay."""
        return True

    def uniform(self, paths: Paths) -> Floats:
        """A number in [0, 1) for each path, from which `successors` chooses."""
        return self.rng.random(paths.size)


def draw_modes(weights: Floats, uniform: Floats) -> Indices:
    """Modes in proportion to their weights, from uniform numbers."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], uniform, side="right")
