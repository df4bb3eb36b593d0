"""Chebyshev points and series on [−1, 1], for stacks of matrices."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from rdeframe.checks import Floats


@cache
def nodes(degree: int) -> Floats:
    """The degree + 1 Chebyshev points of the second kind, rising. Those of twice the degree include them."""
    return np.sin(np.pi * np.arange(-degree, degree + 1, 2) / (2 * degree))


@cache
def to_series(degree: int) -> Floats:
    """Takes values at the `nodes` to Chebyshev coefficients: the discrete cosine transform of type I."""
    orders = np.arange(degree + 1)
    halved = np.where(orders % degree, 1.0, 0.5)
    angles = np.outer(orders, orders[::-1]) % (2 * degree)
    return np.cos(np.pi * angles / degree) * np.outer(halved, halved) * (2 / degree)


@cache
def from_powers(degree: int) -> Floats:
    """Takes the coefficients of powers of s = (x + 1)/2 to Chebyshev coefficients in x."""
    columns = [chebyshev.chebpow([0.5, 0.5], power, maxpower=degree) for power in range(degree + 1)]
    return np.array([np.pad(column, (0, degree + 1 - len(column))) for column in columns]).T


def basis(x: Floats, terms: int) -> Floats:
    """T₀(x), T₁(x), ... along a new last axis."""
    return np.asarray(chebyshev.chebvander(x, terms - 1), dtype=float)


def combined(weights: Floats, matrices: Floats) -> Floats:
    """Σⱼ weights[..., i, j]·matrices[..., j, :, :] for each i."""
    sums = weights @ matrices.reshape(*matrices.shape[:-2], matrices.shape[-2] * matrices.shape[-1])
    return sums.reshape(*sums.shape[:-1], *matrices.shape[-2:])


def values_at(x: Floats, series: Floats) -> Floats:
    """One series of shape (terms, rows, columns) at each x."""
    return combined(basis(x, len(series)), series)
