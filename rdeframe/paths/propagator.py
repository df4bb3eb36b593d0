"""exp(At) on frames, for motions that need no bound on a step. It is built on the series of flow/taylor."""

import math
from collections.abc import Iterator

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow.taylor.exponential import degree_for
from rdeframe.flow.taylor.series import series_blocks


class Propagator:
    """The exponentials of one matrix without its trace, in given units. Frames have shape (d, k, n).

    Args:
        matrix: A.
        k: The number of columns of a frame.
        axes: The units of the d coordinates.

    Attributes:
        shift: tr A / d, which is taken out of A.
        matrix: What is left, in those units.
        norm: Its spectral norm.
        pace: The sum of its k largest singular values, which bounds the growth rate of a k-volume.
        length: h, a short step: at most 1/norm and 2/pace.
        series: (Ah)ʲ/j! at [j], down to rounding.
    """

    def __init__(self, matrix: Floats, k: int, axes: Floats) -> None:
        self.k, self.shift = k, float(matrix.trace() / len(matrix))
        self.matrix = (matrix - self.shift * np.eye(len(matrix))) * (axes / axes[:, None])
        sizes = np.linalg.svd(self.matrix, compute_uv=False)
        self.norm, self.pace = float(sizes[0]), float(sizes[:k].sum())
        self.length = 1 / max(self.norm, self.pace / 2, 1e-300)
        self.series = series_blocks(self.matrix * self.length, np.eye(len(matrix)))[: degree_for(1.0) + 1]

    def terms(self, frames: Floats, fractions: Floats) -> Floats:
        """The terms of exp(A·h·fraction) X at [j], for each frame's own fraction, which is at most one in size."""
        terms = (self.series.reshape(-1, len(frames)) @ frames.reshape(len(frames), -1)).reshape(-1, *frames.shape)
        terms[1:] *= fractions[None].repeat(len(terms) - 1, axis=0).cumprod(axis=0)[:, None, None]
        return terms

    def moved(self, frames: Floats, fractions: Floats) -> Floats:
        """Their sum, by Horner's rule."""
        total = frames
        for power in range(degree_for(float(np.abs(fractions).max(initial=0.0))), 0, -1):
            total = (self.matrix * (self.length / power) @ total.reshape(len(frames), -1)).reshape(frames.shape)
            total *= fractions
            total += frames
        return total

    def exponential(self, fraction: float) -> Floats:
        """exp(A·h·fraction), for a fraction of at most one."""
        return (self.series * (fraction ** np.arange(len(self.series)))[:, None, None])[::-1].sum(axis=0)

    def doublings(self, fraction: float = 1.0) -> Iterator[tuple[Floats, float]]:
        """That, and then the exponential over twice the time, and so on without end.

        Each is a matrix and the logarithm of a factor, which would overflow.
        """
        while 0 < fraction <= 1 / 2:  # Squaring would double the rounding.
            yield self.exponential(fraction), 0.0
            fraction *= 2
        matrix, log = self.exponential(fraction), 0.0
        while True:
            yield matrix, log
            square = matrix @ matrix
            exponent = math.frexp(float(np.abs(square).max()))[1]
            matrix, log = np.ldexp(square, -exponent), 2 * log + exponent * math.log(2)
