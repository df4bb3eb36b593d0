"""Polynomials of degree below n on −1 ≤ ξ ≤ 1: two hat functions, then bubbles Pₖ − Pₖ₋₂ that vanish at both ends.

A value at an end is thus a coefficient, and keeps its digits even if it is tiny. Adding the jump at the downstream
end times the Radau polynomial (Pₙ ± Pₙ₋₁)/2 makes a discontinuous Galerkin solution continuous, and one order better.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from rdeframe.checks import Floats


class Basis(NamedTuple):
    """Tables for n functions φₐ and n Gauss nodes. Coefficient 0 is the value at ξ = −1, and 1 that at ξ = 1.

    Attributes:
        points: −1, 1, and then the nodes.
        values: φₐ at [node, a].
        tests: The nodes' weights times φₐ, at [a, node].
        transport: Each node's share of ∫ φₐ φ_b', at [node, a·n + b].
        mass: ∫ φₐ φ_b.
        continuous: At [end, a, degree], the Chebyshev series of (the continuous solution − its value at the
            downstream end) / (the distance to that end). The last a stands for that value.
    """

    points: Floats
    values: Floats
    tests: Floats
    transport: Floats
    mass: Floats
    continuous: Floats

    @staticmethod
    @cache
    def of(order: int) -> "Basis":
        nodes, weights = legendre.leggauss(order)
        series = np.eye(order + 1, order) - np.eye(order + 1, order, k=2)
        series[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
        values, slopes = (np.asarray(legendre.legval(nodes, own), float).T for own in (series, legendre.legder(series)))
        tests = values.T * weights
        transport = (tests.T[:, :, None] * slopes[:, None]).reshape(order, -1)
        continuous = np.array([_continuous(series, end) for end in (0, 1)])
        return Basis(np.array([-1, 1, *nodes]), values, tests, transport, tests @ values, continuous)


def _continuous(series: Floats, end: int) -> Floats:
    order, sign = series.shape[1], 2 * end - 1
    radau = np.zeros(order + 1)
    radau[-2:] = sign ** (order - 1) / 2, sign**order / 2
    columns = np.column_stack([series, radau - np.eye(order + 1)[0]])
    columns[:, end] -= radau
    quotients = [legendre.legdiv(column, [1, -sign])[0] for column in columns.T]
    points = chebyshev.chebpts1(order)
    return chebyshev.chebfit(points, np.array([legendre.legval(points, own) for own in quotients]).T, order - 1).T
