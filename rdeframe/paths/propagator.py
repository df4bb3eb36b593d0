"""The matrices that move frames in one mode."""

import math
from functools import cached_property

import numpy as np

from rdeframe.checks import Floats
from rdeframe.paths.zeros import NODES

_TERMS = 19  # Of the series for exp(Ah): with ‖Ah‖ ≤ 1, the rest is below 1e-17.
SAFE_DOUBLINGS = 7  # Guard: no entry can then shrink so far that its square underflows.
_MAX_CONDITION = 1e4  # Tuning: of a long step, on the k directions that grow fastest.
AT_NODES = NODES[:, None] ** np.arange(_TERMS)  # Sums the series' terms at each node.


class Steps:
    """The steps of one mode.

    Attributes:
        shift: tr A / d, which is taken out of A.
        pace: A bound on the growth rate of any k-volume without the shift: the sum of the k largest singular values.
        length: h, short enough for the series and for `zeros`.
        series: (Ah)ʲ/j! at [j].
    """

    def __init__(self, matrix: Floats, k: int, axes: Floats, doublings: int = SAFE_DOUBLINGS) -> None:
        self.k, self.shift, self._doublings = k, float(matrix.trace() / len(matrix)), doublings
        centred = (matrix - self.shift * np.eye(len(matrix))) * (axes / axes[:, None])
        sizes = np.linalg.svd(centred, compute_uv=False)
        self.pace = float(sizes[:k].sum())
        self.length = 1 / max(float(sizes[0]), self.pace / 2, 1e-300)
        series = [np.eye(len(matrix))]
        for order in range(1, _TERMS):
            series.append(series[-1] @ centred * (self.length / order))
        self.series = np.array(series)

    @cached_property
    def powers(self) -> list[tuple[Floats, float]]:
        """exp(Ah), exp(2Ah), exp(4Ah) and so on, for as long as the columns of a frame stay apart.

        Each is a matrix and the logarithm of a factor, which would overflow.
        """
        found = [(self.series[::-1].sum(axis=0), 0.0)]
        while len(found) <= self._doublings:
            matrix, log = found[-1]
            sizes = np.linalg.svd(square := matrix @ matrix, compute_uv=False)
            if not sizes[0] < _MAX_CONDITION * sizes[self.k - 1]:
                break
            exponent = math.frexp(sizes[0])[1]
            found.append((np.ldexp(square, -exponent), 2 * log + exponent * math.log(2)))
        return found

    @cached_property
    def whole(self) -> Floats:
        """exp(Ah), above the first k rows of exp(Aht) for each node t."""
        at_nodes = np.tensordot(AT_NODES, self.series[:, : self.k], axes=1)
        return np.vstack([self.powers[0][0], *at_nodes])

    def terms(self, frames: Floats, fractions: Floats) -> Floats:
        """The terms of exp(A·h·fraction) X, at [j]."""
        terms = (self.series.reshape(-1, len(frames)) @ frames.reshape(len(frames), -1)).reshape(_TERMS, *frames.shape)
        terms[1:] *= np.cumprod(np.broadcast_to(fractions, (_TERMS - 1, len(fractions))), axis=0)[:, None, None]
        return terms
