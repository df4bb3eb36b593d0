"""Ranks of exact data, bounded from below in a fraction of the time that rationals take.

Every fraction whose denominator a prime p does not divide has a residue modulo p, and a minor that is not zero there is
not zero at all. So a rank modulo p is at most the true rank, and is less only by a chance of about 1/p.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_PRIME = 2**26 - 5  # Proof: 2,048 products of two residues add up within 63 bits.


def residues(array: Any) -> NDArray[np.int64]:
    """Of doubles or fractions. If one has none, all are zero, which still bounds every rank from below."""
    ratios = [entry.as_integer_ratio() for entry in array.ravel().tolist()]
    if not all(bottom % _PRIME for _, bottom in ratios):
        return np.zeros(array.shape, dtype=np.int64)
    found = [top * pow(bottom, -1, _PRIME) % _PRIME if top else 0 for top, bottom in ratios]
    return np.array(found, dtype=np.int64).reshape(array.shape)


def least_rank(rows: NDArray[np.int64], matrices: NDArray[np.int64]) -> int:
    """Of the rows and all their products with a stack of matrices, from the residues of both."""
    order, rank = rows.shape[1], 0
    basis, pivots, pending = np.zeros((order, order), np.int64), np.zeros(order, np.intp), rows % _PRIME
    while rank < order and len(pending := pending[pending.any(axis=1)]):
        row, pivot = pending[0], int(pending[0].argmax())
        row = row * pow(int(row[pivot]), -1, _PRIME) % _PRIME
        basis = (basis - basis[:, pivot, None] * row) % _PRIME
        basis[rank], pivots[rank], rank = row, pivot, rank + 1
        pending = np.vstack([pending, row @ matrices % _PRIME])
        pending = (pending - pending[:, pivots[:rank]] @ basis[:rank]) % _PRIME
    return rank
