"""The Lyapunov exponent of 2×2 matrices in one closed class of modes, whose shares of the time are π.

It is Σ πᵢ tr Aᵢ / 2, plus the exponent of the matrices without their traces. If those share an eigenvector, with the
eigenvalues μᵢ, the latter is Σ πᵢμᵢ on that line and |Σ πᵢμᵢ| off it. If they share none, all starts have the same
(Furstenberg and Kifer, "Random matrix products and measures on projective spaces", 1983). It is then the long-run
mean of xᵀAx over the unit vector x (Khasminskii, "Stochastic Stability of Differential Equations", 1980), which is
−½ ∂θ'/∂θ for the angle θ of x.
"""

import math
from fractions import Fraction
from functools import partial

import numpy as np

import rdeframe as rf
from rdeframe.checks import EPS, Floats
from rdeframe.flow import PhaseLine, ScalarEquation
from rdeframe_standard.long_run.cycles import Cycles
from rdeframe_standard.long_run.modes import stationary_shares
from rdeframe_standard.long_run.outcomes import LongRun
from rdeframe_standard.long_run.rates import TOO_FINE
from rdeframe_standard.scalar.elements import Elements, Field

_ROUNDING = 16 * EPS  # Of a mean over π for each mode, relative to the mean of the terms' sizes.


class Exponents:
    """The exponents of a system whose modes all lead to each other.

    Args:
        system: The equation.
        atol: The tolerance. None takes `rtol`, relative to the mean of |xᵀAx|.
        rtol: See there.
    """

    def __init__(self, system: rf.SwitchedSystem, atol: float | None, rtol: float) -> None:
        self._system, self._atol, self._rtol = system, atol, rtol
        self._line, self._shares = PhaseLine(system), stationary_shares(system.jump_rates)
        self._half_traces = np.array([mode.matrix.trace() / 2 for mode in system.modes])

    def shared_lines(self) -> list[Fraction | None]:
        """The equilibria of all the modes, with None for infinity."""
        line = self._line
        finite: list[Fraction | None] = [
            point for index, point in enumerate(line.points) if not line.signs[2 * index + 1].any()
        ]
        return finite if any(equation.quadratic for equation in line.equations) else [*finite, None]

    def on_line(self, point: Fraction | None) -> LongRun:
        """From a start on a shared equilibrium."""
        eigenvalues = self._eigenvalues(point)
        return self._limit(self._shares @ eigenvalues, self._shares @ np.abs(eigenvalues))

    @np.errstate(all="ignore")
    def general(self) -> LongRun:
        """From any other start."""
        if lines := self.shared_lines():
            eigenvalues = self._eigenvalues(lines[0])
            return self._limit(abs(self._shares @ eigenvalues), self._shares @ np.abs(eigenvalues))
        if len(self._shares) == 1:  # A rotation.
            return self._limit(0.0, 0.0)
        cycles, best = Cycles(self._centred()), LongRun(math.nan, math.inf, 0.0, caveat=TOO_FINE)
        for thorough in (False, True) if cycles.recur else ():
            coarse, fine = cycles.averages([_growth, partial(_growth, squared=True)], thorough=thorough)
            growth, size = fine.rewards[0], math.sqrt(abs(fine.rewards[1]))
            error = 2 * abs(growth - coarse.rewards[0]) + 2 * size * cycles.relative_error(fine.shares)
            found = self._limit(growth, size, error)
            if (best := found if found.error <= best.error else best).error <= best.tolerance:
                break
        return best

    def _eigenvalues(self, point: Fraction | None) -> Floats:
        """μᵢ = −fᵢ'(y)/2."""
        equations = self._line.equations
        return np.array(
            [e.linear / 2 if point is None else -e.linear / 2 - e.quadratic * point for e in equations], float
        )

    def _limit(self, growth: Floats | float, size: Floats | float, error: float = 0.0) -> LongRun:
        size += self._shares @ np.abs(self._half_traces)
        value, error = growth + self._shares @ self._half_traces, error + _ROUNDING * len(self._shares) * size
        return LongRun(float(value), float(error), self._atol or float(self._rtol * size), caveat=TOO_FINE)

    def _centred(self) -> rf.SwitchedSystem:
        """The system in a coordinate whose poles keep recurring, even if those of y are rare or come to an end.

        If the averaged equation has equilibria, that is z = 1/(p − y) with the stable one p, which paths cross often.
        It obeys z' = c − f'(p) z + f(p) z², where y' = f(y) = a + by + cy².
        """
        equations, shares = self._line.equations, list(map(Fraction, self._shares.tolist()))
        terms = np.array([(e.constant, e.linear, e.quadratic) for e in equations], dtype=object)
        mean = ScalarEquation(*(np.array(shares, dtype=object) @ terms))
        stable = [p for p in mean.equilibria if mean.quadratic or mean.linear < 0]
        if not stable:
            return self._system
        p = stable[-1 if mean.quadratic < 0 else 0]
        coefficients = [(c, -b - 2 * c * p, a + (b + c * p) * p) for a, b, c in terms]
        modes = [rf.RiccatiSystem.scalar(*map(float, own)) for own in coefficients]
        return rf.SwitchedSystem(modes, generator=self._system.generator)


def _growth(elements: Elements, *, squared: bool = False) -> Field:
    """The solution for the source −½ ∂θ'/∂θ = −½ (f₁ cos 2δ + (f₂ − f₀) sin 2δ), or for its square."""
    mesh = elements.mesh
    angles, forms = 2 * mesh.distances(elements.local.basis.points[2:])[0][:, None], mesh.angles.forms
    f0, f1, f2 = np.moveaxis(forms[mesh.halves], 2, 0)[..., None]
    at_nodes = -(f1 * np.cos(angles) + (f2 - f0) * np.sin(angles)) / 2
    # Paths wait only at the vertices next to a knot: the two ends of each interval, and the points between those.
    at_vertices, first = np.zeros((mesh.first_vertex[-1], forms.shape[1])), mesh.first_vertex
    for half, form in enumerate(forms):
        ends = slice(first[half] - 1, first[half] + 1) if half % 2 else slice(first[half], first[half] + 1)
        at_vertices[ends] = -form[:, 1] / 2
    return elements.solve(at_nodes ** (1 + squared), at_vertices ** (1 + squared))
