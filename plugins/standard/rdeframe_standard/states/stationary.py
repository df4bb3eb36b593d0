"""The long run of a scalar Markov system's state, without sampling.

A quadratic has at most one equilibrium that attracts. So the paths that never escape all end up in one place: at an
equilibrium that the modes share, or in one interval at whose ends no mode points outward. `PhaseLine` tells which.
"""

import math
from fractions import Fraction
from itertools import pairwise

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import EPS, Floats, Indices
from rdeframe.flow import PhaseLine, ScalarEquation
from rdeframe.results import Reason
from rdeframe_standard.long_run.modes import closed_classes, stationary_shares
from rdeframe_standard.states.answers import NO_SURVIVOR, Answer, floors, result_of
from rdeframe_standard.states.forward import Forward

DEFAULT_RTOL = 1e-7
MAX_MODES = 32
_LEVELS = (12, 1e32, 1e-9), (16, 1e64, 1e-11)  # Tuning: the degree, reach and resolution of the two solutions.
_ROUNDING = 1e-12  # Heuristic: relative. It covers the narrowest element too.

_UNRESOLVED = Reason(
    'the law is not resolved to that tolerance. Raise rtol, or use solver="state-sampling"', "unresolved"
)
_TWO_TAILS = Reason("both tails are so heavy that the mean does not exist. Read the quantiles, which hold", "no-mean")


@attrs.frozen
class StationaryLaw(rf.EscapeSolver):
    """The long-run mean and quantiles of a scalar Markov system's state, from its forward equation.

    Errors are twice the difference of two discretisations, with different cut-offs. The tolerance defaults to 1e-7.
    """

    name = "stationary-law"
    problems = (rf.StateProblem,)

    def declines(self, problem: rf.StateProblem) -> str | None:
        if problem.system.state_shape != (1, 1) or not problem.is_long_run:
            return "it finds the long run of a scalar"
        if problem.linear_map is None:
            return "it takes no function of the state"
        if len(problem.weights) > MAX_MODES:
            return f"it takes up to {MAX_MODES} modes"
        if len(_classes(problem)) > 1:
            return "the modes have several long runs"
        if not all(map(_Line(problem).is_decided, problem.states[:, 0, 0])):
            return "the state has no stationary law, or one that depends on the path's past"
        return None

    @np.errstate(all="ignore")
    def compute(self, problem: rf.StateProblem) -> rf.StateResult:
        line, weight, answers = _Line(problem), problem.values(np.ones((1, 1, 1))).item(), []
        levels = np.append(1 - problem.levels if weight < 0 else problem.levels, [0.05, 0.95])
        law = line.statistics(levels)
        for start in problem.states[:, 0, 0]:
            survival, error = line.survival(start)
            values, errors = np.outer([start, 0.0], np.ones(1 + len(levels))) if line.rests_at(start) else law
            values, errors = (values * weight, errors * abs(weight)) if weight else np.zeros((2, len(values)))
            caveat = _TWO_TAILS if np.isnan(values[0]) else _UNRESOLVED
            if survival == 0:
                values, caveat = values * np.nan, NO_SURVIVOR
            shares = np.array([survival]), np.array([error])
            own = values[None, :-2, None], errors[None, :-2, None]
            answers.append(Answer(*own, *shares, caveat, floors(*np.sort(values[-2:]))))
        return result_of(problem, answers, problem.rtol or DEFAULT_RTOL)


def _classes(problem: rf.StateProblem) -> list[Indices]:
    reached = (problem.weights > 0) @ problem.system.reachable
    return [modes for modes in closed_classes(problem.system.jump_probabilities) if reached[modes[0]]]


class _Line:
    """Where the paths of a problem end up, if they reach one closed class of modes."""

    def __init__(self, problem: rf.StateProblem) -> None:
        self._problem, self._line, (self._modes,) = problem, PhaseLine(problem.system), _classes(problem)
        self._equations = [self._line.equations[mode] for mode in self._modes]
        self._signs = self._line.signs[:, self._modes]
        self._generator = problem.system.generator[np.ix_(self._modes, self._modes)]
        self._shares = stationary_shares(self._generator - np.diag(self._generator.diagonal()))
        self._home = self._find_home()

    def is_decided(self, start: float) -> bool:
        cell = self._cell(start)
        if self.rests_at(start) or not self._line.may_be_trapped[cell] @ self._problem.weights:
            return True
        return self._home is not None and (cell % 2 == 0 or self._signs[cell].any())

    def rests_at(self, start: float) -> bool:
        reached = (self._problem.weights > 0) @ self._problem.system.reachable
        return not self._line.signs[self._cell(start), reached].any() and self._cell(start) % 2 == 1

    def survival(self, start: float) -> tuple[float, float]:
        """With its error."""
        cell, (system, weights) = self._cell(start), (self._problem.system, self._problem.weights)
        for share, is_possible in (1.0, self._line.can_escape), (0.0, self._line.may_be_trapped):
            if not is_possible[cell] @ weights:
                return share, 0.0
        escape = rf.solve(rf.ProbabilityProblem(system, np.full((1, 1, 1), start), weights), warn=False)
        return 1 - escape.value[0], escape.error[0]

    def statistics(self, levels: Floats) -> Floats:
        """The mean and the quantiles, at [value or error, statistic]."""
        if self._home is None:
            return np.full((2, 1 + len(levels)), np.nan)
        low, high = self._home
        if low == high:
            return np.outer([float(low), EPS * abs(float(low))], np.ones(1 + len(levels)))
        # Distances from a shared equilibrium need all their digits.
        origin = next((end for end in self._home if isinstance(end, Fraction) and self._is_shared(end)), Fraction())
        moved = [_moved(own, origin) for own in self._equations] if origin else self._equations
        ends = [
            min((float(r) for own in moved for r in own.equilibria), key=lambda r: abs(r - float(end - origin)))
            if isinstance(end, Fraction)
            else end
            for end in self._home
        ]
        forward, found = Forward(moved, self._generator, self._shares, (ends[0], ends[1])), []
        operator = forward.far_operator[2]
        is_heavy = math.inf in np.abs(ends) and np.linalg.eigvals(operator).real.max() >= -EPS * np.abs(operator).max()
        for degree, reach, tolerance in _LEVELS:
            law = forward.law(degree, reach, tolerance)
            mean, size = (sum(ends), 0.0) if is_heavy else law.mean(forward.scale * reach**0.25)
            found.append(np.append(mean, law.quantiles(levels)) + float(origin))
        errors = 2 * np.abs(found[1] - found[0]) + _ROUNDING * np.abs(found[1])
        errors[0] = 0.0 if is_heavy else errors[0] + _ROUNDING * size
        return np.array([found[1], errors])

    def _cell(self, start: float) -> int:
        return int(self._line.cells(np.array([start]))[0])

    def _is_shared(self, point: Fraction) -> bool:
        return not self._signs[2 * self._line.points.index(point) + 1].any()

    def _find_home(self) -> tuple[Fraction | float, Fraction | float] | None:
        """The ends of the interval, which may be one point; None if paths wander or drift off."""
        points, pulls = self._line.points, self._line.pull[:, :, self._modes[0]]
        for side, cell in np.argwhere(pulls > 0).tolist():
            return (points[cell // 2 - 1 + side],) * 2
        curvatures = [own.quadratic for own in self._equations]
        slopes = self._shares * [float(own.linear) for own in self._equations]
        if (pulls == 0).any() or not (any(curvatures) or slopes.sum() < -_ROUNDING * np.abs(slopes).sum()):
            return None
        # Each place that can be passed one way at most, with whether that is leftward, and whether rightward.
        gates: list[tuple[Fraction | float, bool, bool]] = [(-math.inf, min(curvatures) < 0, False)]
        for point, signs in zip(points, self._signs[1::2], strict=True):
            if not signs.min() < 0 < signs.max():
                gates.append((point, signs.min() < 0, signs.max() > 0))
        gates.append((math.inf, False, max(curvatures) > 0))
        return next(((low[0], high[0]) for low, high in pairwise(gates) if not low[1] and not high[2]), None)


def _moved(equation: ScalarEquation, origin: Fraction) -> ScalarEquation:
    """For the distance from an equilibrium."""
    return ScalarEquation(Fraction(), equation.linear + 2 * equation.quadratic * origin, equation.quadratic)
