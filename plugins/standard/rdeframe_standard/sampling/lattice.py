"""Evenly spread random numbers for paths that are in order, and evenly spread numbers of copies of them.

Each function takes the replicate of every path, and a shift for each replicate that makes its results random.
A single result has the law that an independent one would have, so nothing is biased; but neighbours' errors cancel.
"""

import math

import numpy as np

from rdeframe.checks import Floats, Indices

# The two numbers that fractions approximate worst. Their multiples fill the unit square evenly.
GOLDEN, SILVER = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1

_BELOW_ONE = 1 - 2.0**-53


def lattice(replicates: Indices, shifts: Floats, generator: float = GOLDEN) -> Floats:
    """(shift + i·generator) mod 1 for the ith path, folded by the tent map so that 0 and 1 are no neighbours."""
    turns = np.arange(len(replicates)) * generator + shifts[replicates]
    return np.minimum(2 * np.abs(turns - np.rint(turns)), _BELOW_ONE)


def systematic_copies(expected: Floats, replicates: Indices, shifts: Floats) -> Indices:
    """Whole numbers with the means `expected`, whose running sums stay within one of theirs."""
    sums, own = np.concatenate([[0.0], np.cumsum(expected)]), shifts[replicates]
    return (sums[1:] + own).astype(np.intp) - (sums[:-1] + own).astype(np.intp)
