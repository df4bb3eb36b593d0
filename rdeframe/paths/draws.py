"""Where randomness enters a path: the length of each stay, and the mode that follows it."""

from functools import cached_property

import numpy as np

from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths.records import Paths
from rdeframe.systems import SwitchedSystem


class Draws:
    """Independent draws from a system's own laws. Subclass it to draw another way.

    `stays` and `successors` return the paths too, so that draws from another law can multiply their weights by the
    likelihood ratio, or leave them a note. Neither may write into the arrays that it was given.

    In a round, the `stays` of several modes may be drawn before the `successors` of any. What passes from the one to
    the other must therefore be kept in a note, or by mode or row.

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
        if isinstance(onward := self._onward[mode], int):
            return onward, paths
        return onward.searchsorted(self.uniform(paths), "right"), paths

    @cached_property
    def _onward(self) -> list[Floats | int]:
        """For each mode, the cumulative chances of the next, or the only one that there is."""
        each = enumerate(self.system.jump_probabilities)
        return [_cumulative(own) if np.count_nonzero(own) > 1 else int([*own.nonzero()[0], m][0]) for m, own in each]

    def have_switched(self, paths: Paths) -> Flags | bool:
        """Whether the stays whose successors were drawn last end in switches and jumps, or are only interrupted."""
        return True

    def uniform(self, paths: Paths) -> Floats:
        """A number in [0, 1) for each path, from which `successors` chooses."""
        return self.rng.random(paths.size)


def draw_modes(weights: Floats, uniform: Floats) -> Indices:
    """Modes in proportion to their weights, from uniform numbers."""
    return _cumulative(weights).searchsorted(uniform, "right")


def _cumulative(weights: Floats) -> Floats:
    sums = np.cumsum(weights)
    return np.asarray(sums / sums[-1])
