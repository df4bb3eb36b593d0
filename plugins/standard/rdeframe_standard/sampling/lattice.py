"""Evenly spread random numbers for paths that are in order, and evenly spread numbers of copies of them.

A path's row is its replicate, and a shift for each replicate makes the results random.
A single result has the law that an independent one would have, so nothing is biased; but neighbours' errors cancel.
"""

import math

import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, Indices
from rdeframe.paths import Draws, Paths

# The two numbers that fractions approximate worst. Their multiples fill the unit square evenly.
_GOLDEN, _SILVER = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1

_BELOW_ONE = 1 - 2.0**-53


class LatticeDraws(Draws):
    """Draws whose next modes come from a lattice. A subclass takes its stays from `levels`."""

    def __init__(self, system: rf.SwitchedSystem, rng: np.random.Generator, replicates: int) -> None:
        super().__init__(system, rng)
        self.replicates = replicates

    def shifts(self) -> Floats:
        """A new one for each replicate."""
        return self.rng.random(self.replicates)

    def levels(self, paths: Paths, generator: float = _GOLDEN) -> Floats:
        """(shift + i·generator) mod 1 for the ith path, folded by the tent map so that 0 and 1 are no neighbours."""
        turns = np.arange(paths.size) * generator + self.shifts()[paths.rows]
        return np.minimum(2 * np.abs(turns - np.rint(turns)), _BELOW_ONE)

    def uniform(self, paths: Paths) -> Floats:
        return self.levels(paths, _SILVER)


def systematic_copies(expected: Floats, replicates: Indices, shifts: Floats) -> Indices:
    """Whole numbers with the means `expected`, whose running sums stay within one of theirs."""
    sums, own = np.concatenate([[0.0], np.cumsum(expected)]), shifts[replicates]
    return (sums[1:] + own).astype(np.intp) - (sums[:-1] + own).astype(np.intp)
