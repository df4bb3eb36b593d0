"""The Radau collocation equations of a Riccati equation on [−1, 1], and Newton's method for them."""

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from rdeframe.checks import EPS, Floats
from rdeframe.flow.varying.grids import basis, combined
from rdeframe.flow.varying.newton import Solve, Spectrum, frozen_solver, linear_solver, swept_solver

# All of these are tuning.
STAGES = 16
_SUBSTEPS = 32  # Gauss points, at which errors and ∫tr M are followed. A power of two.
_MAX_ITERATIONS = 48  # Far from a stiff solution, each iteration only halves the distance.
_MAX_SETBACKS = 2  # Corrections that are hardly smaller than the one before.
_LARGEST_ENTRY = 1e3  # Of W. Beyond it, Newton's method has left the chart.
_LEAST_FROZEN = 200  # Unknowns. Fewer are solved as quickly with their own L and M.
_STALE = 1e-4  # A correction that is smaller, relative to W and to 1/‖A12‖, keeps the last Jacobian.
_MOST_NOISE = 1e-5  # Relative. Smaller corrections that stop falling are taken for rounding.


class Rule(NamedTuple):
    """The fixed matrices, for x from −1 to 1. `derivative` acts on W − W(−1) at the Radau points."""

    nodes: Floats
    to_series: Floats
    derivative: Floats
    spectrum: Spectrum
    gaps: Floats
    gauss: Floats
    at_gauss: Floats
    weights: Floats
    to_integral: Floats


@cache
def radau_rule() -> Rule:
    radau = np.append(legendre.legroots([0.0] * (STAGES - 1) + [-1.0, 1.0]).real[:-1], 1.0)
    points = np.append(-1.0, radau)
    to_series: Any = np.linalg.inv(basis(points, STAGES + 1))
    derivative = (basis(radau, STAGES) @ chebyshev.chebder(to_series))[:, 1:]
    gauss, weights = legendre.leggauss(_SUBSTEPS)
    to_integral = chebyshev.chebint(np.linalg.inv(basis(gauss, _SUBSTEPS)), lbnd=-1)
    spectrum, at_gauss = Spectrum.of(derivative), basis(gauss, STAGES + 1)
    return Rule(radau, to_series[:, 1:], derivative, spectrum, np.diff(points), gauss, at_gauss, weights, to_integral)


def derivatives(matrices: Floats, w: Floats, k: int) -> tuple[Floats, Floats]:
    """L = A22 − W A12 and M = A11 + A12 W."""
    coupling = matrices[:, :k, k:]
    return matrices[:, k:, k:] - w @ coupling, matrices[:, :k, :k] + coupling @ w


def solved(matrices: Floats, start: Floats, is_thorough: bool) -> tuple[Floats, Floats, Solve] | None:
    """W at the nodes, the size of the last correction, and a linear solver there; None without convergence.

    A large system is tried with a frozen Jacobian. The true one costs ten times as much: it needs `is_thorough`.
    """
    rule, k = radau_rule(), start.shape[1]
    if STAGES * start.size < _LEAST_FROZEN:
        return _iterated(matrices, start)
    (left,), (right,) = derivatives(matrices[None, STAGES // 2], start, k)
    frozen = frozen_solver(rule.spectrum, left, right)
    found = _iterated(matrices, start, frozen) if frozen else None
    if frozen and found and (solve := swept_solver(frozen, rule.derivative, *derivatives(matrices, found[0], k))):
        return *found[:2], solve
    return _iterated(matrices, start) if is_thorough else None


def _iterated(matrices: Floats, start: Floats, frozen: Solve | None = None) -> tuple[Floats, Floats, Solve] | None:
    """The same by Newton's method, or by the simplified one that keeps the solver `frozen`."""
    rule, k = radau_rule(), start.shape[1]
    a11, a12, a21, a22 = (matrices[:, i, j].copy() for i, j in product([slice(k), slice(k, None)], repeat=2))
    w, previous, setbacks = np.tile(start, (STAGES, 1, 1)), np.inf, 0
    for _ in range(_MAX_ITERATIONS):
        rights = a11 + a12 @ w
        if frozen:
            solve = frozen
        elif previous > _STALE * min(np.abs(w).max(), 1 / np.abs(a12).max()):
            lefts = a22 - w @ a12
            if not (np.isfinite(lefts).all() and np.isfinite(rights).all()):
                return None
            solve = linear_solver(rule.derivative, rule.gaps, lefts, rights)
        slopes = a21 + a22 @ w - w @ rights
        change = solve(slopes - combined(rule.derivative, w - start))
        w = w + change
        size, scale = np.abs(change).max(), np.abs(w).max()
        if not scale < _LARGEST_ENTRY:
            return None
        is_setback = size > 0.8 * previous
        if size <= 8 * EPS * scale or (is_setback and size < _MOST_NOISE * scale):
            return w, np.abs(change).max(axis=0), solve
        if (setbacks := setbacks + is_setback) > _MAX_SETBACKS:
            return None
        previous = size
    return None
