"""The order in which the equation meets the modes.

On the calendar clock the modes run forward from t = 0, with the distribution p(t) = w exp(Qt), and the equation runs
backward from the horizon. Let uᵢ(y, t) be the chance that the mode at t is i, and that the equation escapes from y on
its way from t back to 0. Its Laplace transform in t solves

    fᵢûᵢ' + Σⱼ Qⱼᵢûⱼ = sûᵢ,    with ûᵢ = p̂ᵢ(s) where mode i leaves.

Qᵀ is no generator, and elements lose their digits without one. So take h = a·p̂(a) for some 0 < a < Re s, which solves
(a − Qᵀ)h = aw. Then sûᵢ/hᵢ solves the usual backward equation, with the discount s − a, for the chain that jumps
from i to j at the rate Qⱼᵢhⱼ/hᵢ and is killed at the rate awᵢ/hᵢ. That is the chain reversed from an exponential time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe_standard.scalar.chain import Chain

_TAYLOR_TERMS = 18  # Proof: 1/19! is below the rounding of doubles.
_RANGE = 1e300  # Guard: keeps ratios within the range of doubles.


class Modes(NamedTuple):
    """A Markov chain on the equation's clock.

    Attributes:
        indices: Its modes among the problem's.
        killing: The rate at which paths end in each without an escape; empty for none.
        shift: What is taken off the discount.
    """

    system: rf.SwitchedSystem
    weights: Floats
    indices: Indices
    killing: tuple[float, ...] = ()
    shift: float = 0.0


class EquationClock:
    """The modes run along with the equation.

    Attributes:
        reached: The modes that paths can be in.
    """

    def __init__(self, system: rf.SwitchedSystem, weights: Floats) -> None:
        self.system, self._weights = system, weights
        self.reached: Flags = np.asarray(system.reachable[weights > 0].any(axis=0))

    def weights_at(self, times: Floats) -> Floats:
        """The weights of the modes for an escape that leaves these times to spare, along one more axis."""
        return self._weights

    def transformed(self, s: complex) -> Any:
        """s times the Laplace transform of `weights_at`."""
        return self._weights

    def modes(self, abscissa: float) -> Modes:
        """The chain for transforms with Re s at or beyond this."""
        return Modes(self.system, self._weights, np.arange(len(self._weights)))

    def at_exits(self, modes: Modes, s: complex) -> Any:
        """The value of an escape in each mode of that chain."""
        return 1.0

    def overshoot(self, a: float) -> float:
        """A factor C for Chernoff's bound P(t) ≤ C·aP̂(a)·exp(at). It is 1 if P rises."""
        return 1.0


class CalendarClock(EquationClock):
    """The modes run forward, and the equation backward from the horizon."""

    def weights_at(self, times: Floats) -> Floats:
        """p(t), by uniformisation and squaring. Nothing is subtracted, so small chances keep their digits."""
        fastest = float(self.system.leaving_rates.max()) or 1.0
        step, count = 2.0 ** -math.ceil(math.log2(fastest)), len(self._weights)
        uniform = (self.system.generator + fastest * np.eye(count)) * step
        steps, rest = np.divmod(np.minimum(times, _RANGE * step)[..., None] / step, 1.0)
        found, power = _series(self._weights, uniform, rest), _series(np.eye(count), uniform, np.ones(1))
        while steps.any():
            steps, is_odd = np.divmod(steps, 2.0)
            found, power = np.where(is_odd, found @ power, found), _normalised(power @ power)
        return found

    def transformed(self, s: complex) -> Any:
        count = len(self._weights)
        chain = Chain(count, count - 1, type(s))
        chain.rates[:count, :count], chain.leaks[:count] = self.system.jump_rates, s
        chain.factorise()
        return np.array([self._weights @ chain.solve(rewards) for rewards in s * np.eye(count)])

    def modes(self, abscissa: float) -> Modes:
        indices, shift = np.flatnonzero(self.reached), abscissa / 2
        shares = np.maximum(self.transformed(shift)[indices], 1 / _RANGE)
        jumps = self.system.jump_rates[np.ix_(indices, indices)].T * shares / shares[:, None]
        equations = [self.system.modes[index] for index in indices]
        system = rf.SwitchedSystem(equations, generator=jumps - np.diag(jumps.sum(axis=1)))
        return Modes(system, shares, indices, tuple((shift * self._weights[indices] / shares).tolist()), shift)

    def at_exits(self, modes: Modes, s: complex) -> Any:
        return self.transformed(s)[modes.indices] / modes.weights

    def overshoot(self, a: float) -> float:
        """P mixes delayed copies of the pᵢ. Each is at most 1, and falls no faster than its mode is left."""
        bounds = np.minimum(1 + self.system.leaving_rates / a, 1 / np.maximum(self.transformed(a), 1 / _RANGE))
        return float(bounds[self.reached].max())


def clock_of(problem: rf.ProbabilityProblem | rf.SurvivalProblem) -> EquationClock:
    """The one that the problem names."""
    return (CalendarClock if problem.clock == "calendar" else EquationClock)(problem.system, problem.weights)


def _series(rows: Floats, matrix: Floats, times: Floats) -> Floats:
    """rows·exp(matrix·times), scaled to sum to one. An entry's first term may come as late as there are modes."""
    term = total = rows * np.ones_like(times)
    for order in range(1, _TAYLOR_TERMS + len(matrix)):
        term = term @ matrix * (times / order)
        total = total + term
    return _normalised(total)


def _normalised(rows: Floats) -> Floats:
    return rows / rows.sum(axis=-1, keepdims=True)
