"""The long run without sampling, wherever an eigenvalue, a linear system or a plain average gives it.

A plan is made first, so that the solver can decline at little cost. For each start, it is a function that gives the
answer, or None if some part has no such method.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, lru_cache, partial
from operator import attrgetter
from typing import TypeAlias

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import EPS, Floats, Indices
from rdeframe.flow import ScalarEquation
from rdeframe.results import Reason
from rdeframe_standard.long_run import circle, moments, schedules
from rdeframe_standard.long_run.exponents import Exponents
from rdeframe_standard.long_run.linear import Linear, factors
from rdeframe_standard.long_run.modes import closed_classes, entering, passing_modes
from rdeframe_standard.long_run.outcomes import BY_START, OTHER_CLASSES, TRAPPED, LongRun, largest, mixture, result_of
from rdeframe_standard.scalar.collocation import DEFAULT_TOLERANCE
from rdeframe_standard.scalar.refinement import MAX_MODES

Estimate: TypeAlias = tuple[float, float]
Part: TypeAlias = Callable[[], Estimate]
Plan: TypeAlias = Callable[[], LongRun]

# Tuning.
_AIM = 1e-11  # The default for a mesh: of a rate, or of the pace of an exponent.
_COARSEST = 1e-7  # The same at any tolerance. The first few meshes cannot tell that they converge slowly.
_ENOUGH, _ENOUGH_AT_ZERO = 1e-3, 1e-7  # The default tolerance: of the value, or of the pace.
_SHARP = 1e-11  # Of the pace. With a larger error, the product of a period is tried on the factors too.
_SMALL = 8  # Up to this many minors, the exponent from other starts is found too.

_TOO_FINE = Reason("the mesh or double precision ran out. Raise the tolerance", "out-of-precision")


@attrs.frozen
class Spectral(rf.EscapeSolver):
    """Fixed schedules, triangular modes, even moments, and scalar Markov systems with jumps or with many modes.

    Meshes are refined to about 1e-11 of the modes' size. Without a tolerance, 0.1 % of the value counts as converged.
    """

    name = "spectral"
    problems = (rf.RateProblem, rf.ExponentProblem, rf.MomentProblem)
    supports = frozenset({"jumps"})
    any_holding_times = True

    def declines(self, problem: rf.RateProblem | rf.ExponentProblem) -> str | None:
        return None if _plans(problem) is not None else "no linear system of workable size gives the answer"

    @np.errstate(all="ignore")
    def passed_over(self, problem: rf.RateProblem | rf.ExponentProblem) -> str | None:
        """Why `auto` should sample instead."""
        return "its error is unknown" if any(plan().error == math.inf for plan in _plans(problem) or ()) else None

    @np.errstate(all="ignore")
    def compute(self, problem: rf.RateProblem | rf.ExponentProblem) -> rf.Result:
        return result_of(problem, [plan() for plan in _plans(problem) or ()])


@lru_cache(maxsize=1)
@np.errstate(all="ignore")
def _plans(problem: rf.RateProblem | rf.ExponentProblem) -> list[Plan] | None:
    planner, plans = _Rates(problem) if isinstance(problem, rf.RateProblem) else _Exponents(problem), list[Plan]()
    for start in problem.states:
        if not (plan := planner.plan(start)):
            return None
        plans.append(cache(plan))
    return plans


class _Exponents:
    """Plans for the Lyapunov exponent, for which `p` is None, and for a moment's."""

    def __init__(self, problem: rf.ExponentProblem) -> None:
        self.problem, self.p = problem, problem.p if isinstance(problem, rf.MomentProblem) else None
        (self.whole, self.axes), self.modes = Linear.of(problem.system).balanced(), np.flatnonzero(problem.weights)
        self.scale = self.whole.pace * (1 if self.p is None else abs(self.p))
        self.known: dict[tuple[bytes, ...], Part | None] = {}

    def plan(self, frame: Floats) -> Plan | None:
        if self.p == 0:
            return partial(LongRun, 0.0, 0.0, 0.0)
        found = self._by_mode(frame / self.axes[:, None])
        if found is None:
            return None
        general = self._general
        return lambda: self._noted(self._joined(found), self._joined(general) if general else None)

    @cached_property
    def _general(self) -> list[tuple[float, list[Part]]] | None:
        is_small = math.comb(self.whole.order, self.whole.k) <= _SMALL and (self.p or 1) > 0
        return self._by_mode(None) if is_small else None

    def _by_mode(self, frame: Floats | None) -> list[tuple[float, list[Part]]] | None:
        """The chance of each group of starting modes, and parts of which the largest is their exponent."""
        fixed = [schedules.schedule_of(self.whole, mode) for mode in self.modes.tolist()]
        if all(fixed):
            groups = [(self.modes[[i]], self._periodic(own, frame)) for i, own in enumerate(fixed) if own]
        elif self.p is not None:
            groups = [(self.modes, self._parts(frame, self.modes))]
        elif passing_modes(self.whole.transitions)[self.modes].any():  # Chance decides how the start enters a class.
            return None
        else:
            starts = [np.intersect1d(own, self.modes) for own in closed_classes(self.whole.transitions)]
            starts = list(self.modes[:, None]) if self.whole.jumps else starts  # Each may excite other factors.
            groups = [(own, self._parts(frame, own)) for own in starts if len(own)]
        found = [(float(self.problem.weights[modes].sum()), parts) for modes, parts in groups if parts]
        return found if len(found) == len(groups) else None

    def _periodic(self, schedule: schedules.Schedule, frame: Floats | None) -> list[Part] | None:
        value, error = schedules.exponent(self.whole, schedule)
        is_general = error < math.inf and (frame is None or schedules.is_general(self.whole, schedule, frame, error))
        found = [(value, error)] * (is_general and error < _ENOUGH * self.whole.pace + _SHARP / schedule.length)
        is_sharp = is_general and error <= _SHARP * (self.whole.pace + 1 / schedule.length)
        if not (is_sharp or schedule.lead) and (own := factors(self.whole, frame, np.array(schedule.period[0][:1]))):
            best = largest([schedules.exponent(f, s) for f in own if (s := schedules.schedule_of(f, 0))])
            # Whole stays can cancel where their matrices do not, which only the product shows.
            is_exact = (len(schedule.period) == 1 and not self.whole.jumps) or all(f.order == 1 for f in own)
            found += [best] * bool(best[1] < math.inf and (is_exact or is_general or best[0] + best[1] < value - error))
        return [partial(_times, self.p or 1.0, min(found, key=lambda estimate: estimate[1]))] if found else None

    def _parts(self, frame: Floats | None, modes: Indices) -> list[Part] | None:
        found = factors(self.whole, frame, modes) if self.p is not None or self.whole.has_small_blocks else None
        # For p < 0 the slowest paths count, and only a single number shows them.
        if found and self.p is not None and self.p < 0 and not _is_one_number(found):
            return None if frame is None else self._negative(found, frame, self.p)
        parts = [self._part(factor) for factor in found or ()]
        return [part for part in parts if part] if all(parts) else None

    def _part(self, factor: Linear) -> Part | None:
        key = factor.modes.tobytes(), factor.matrices.tobytes(), *(jump.tobytes() for jump in factor.jumps.values())
        if key not in self.known:
            method = self._lyapunov(factor) if self.p is None else self._moment(factor, self.p)
            self.known[key] = cache(method) if method else None
        return self.known[key]

    def _lyapunov(self, factor: Linear) -> Part | None:
        if schedule := schedules.schedule_of(factor, 0):
            return partial(schedules.exponent, factor, schedule)
        if factor.order == 1:
            return partial(moments.average, factor) if np.isfinite(moments.mean_stays(factor)).all() else None
        if not _is_round(factor):
            return None
        if not factor.jumps and ((is_few := len(factor.laws) <= MAX_MODES) or _share_a_line(factor.matrices)):
            exponents = Exponents(factor.system(), self.problem.atol, DEFAULT_TOLERANCE)
            if is_few or exponents.shared_lines():
                return lambda: attrgetter("value", "error")(exponents.general())
        return partial(circle.exponent, factor, self._aim(factor.pace))

    def _moment(self, factor: Linear, p: float) -> Part | None:
        is_one_stay = factor.is_markov and not factor.transitions.any()
        if (is_one_stay or not factor.leaks.any()) and (schedule := schedules.schedule_of(factor, 0)):
            return partial(_times, p, schedules.exponent(factor, schedule), factor.rates[0] if is_one_stay else 0.0)
        if moments.are_linear(factor, p):
            return partial(moments.of_linear_system, factor, p)
        aim = self._aim(abs(p) * factor.pace)
        return partial(circle.moment_exponent, factor, p, aim) if _is_round(factor) else None

    def _negative(self, found: list[Linear], frame: Floats, p: float) -> list[Part] | None:
        """Of a scalar. A start on an equilibrium of its mode may stay there, which no density shows."""
        if self.whole.jumps or not (_is_round(self.whole) and self.problem.system.reachable.all()):
            return None
        if len(found) == 2 and (p >= -1 or not self.whole.pattern.any()):  # Else paths gain by cancelling.
            return [partial(moments.of_larger, found[0], found[1], p)]
        if _share_a_line(self.whole.matrices):
            return None
        x = frame[:, 0]
        moved = self.whole.matrices[self.modes] @ x
        rests = moved[:, 0] * x[1] == moved[:, 1] * x[0]
        resting = (p * moved @ x / (x @ x) - self.whole.rates[self.modes])[rests].max(initial=-math.inf)
        meshed = partial(circle.moment_exponent, self.whole, p, self._aim(self.scale), x)
        return [meshed, lambda: (resting, 1e-14 * self.scale)]

    def _aim(self, scale: float) -> float:
        return _aim(self.problem.atol, scale)

    def _joined(self, groups: list[tuple[float, list[Part]]]) -> LongRun:
        chances, found = [chance for chance, _ in groups], [largest([part() for part in own]) for _, own in groups]
        if self.p is None:
            return mixture(list(zip(chances, map(self._limit, found), strict=True)))
        return self._limit(largest(found))

    def _limit(self, estimate: Estimate) -> LongRun:
        tolerance = self.problem.atol or max(_ENOUGH * abs(estimate[0]), _ENOUGH_AT_ZERO * (self.scale or 1.0))
        return LongRun(*estimate, tolerance, caveat=_TOO_FINE)

    def _noted(self, limit: LongRun, general: LongRun | None) -> LongRun:
        notes = [limit.note, *[OTHER_CLASSES] * _has_other_classes(self.problem)]
        if general and general.differs_from(limit):
            notes.append(f"{BY_START}: from most other states it is {general.value:.6g}")
        return attrs.evolve(limit, note="; ".join(filter(None, notes)))


class _Rates:
    """Plans for the rate of a scalar."""

    def __init__(self, problem: rf.RateProblem) -> None:
        self.problem, self.whole = problem, Linear.of(problem.system)
        self.meshed = cache(self._meshed)

    def plan(self, state: Floats) -> Plan | None:
        problem, whole = self.problem, self.whole
        if whole.order > 2 or len(whole.jumps) < len(problem.system.jump_maps):
            return None
        modes, outcomes = np.flatnonzero(problem.weights).tolist(), list[tuple[float, Callable[[], Floats]]]()
        if whole.is_markov:
            for own in closed_classes(whole.transitions):
                if chance := float(problem.weights @ entering(whole.transitions, own)):
                    turns = any(ScalarEquation.of(matrix).discriminant < 0 for matrix in whole.matrices[own])
                    if not (turns and _is_round(whole.within(own))):  # Else traps may make it zero.
                        return None
                    outcomes.append((chance, partial(self.meshed, tuple(own))))
        for mode in [] if whole.is_markov else modes:
            schedule = schedules.schedule_of(whole, mode) if problem.reset is None else None
            if not schedule or np.isnan(whole.times[[own for own, _, _ in schedule.period]]).any():
                return None
            if (found := schedules.poles(problem, schedule, state)) is None:
                return None
            outcomes.append((problem.weights[mode], found.copy))
        return lambda: mixture([(chance, self._limit(found())) for chance, found in outcomes])

    def _meshed(self, modes: tuple[int, ...]) -> Floats:
        reset, found = self.problem.reset, np.zeros((2, 2 + len(self.whole.laws)))
        own, after = self.whole.within(np.array(modes)), None if reset is None else reset.item()
        found[:, [0, 1, *np.add(modes, 2)]] = circle.poles(own, after, _aim(self.problem.rtol, 1.0))
        return found

    def _limit(self, found: Floats) -> LongRun:
        (value, error), notes = found[:, 0], [OTHER_CLASSES] * _has_other_classes(self.problem)
        if not (value or error):
            return LongRun(0.0, 0.0, 0.0, Reason("; ".join([TRAPPED, *notes]), TRAPPED.code))
        tolerance, poles = (self.problem.rtol or _ENOUGH) * value, found[:, 1:] if error < value else None
        return LongRun(max(value, 0.0), error, tolerance, "".join(notes), _TOO_FINE, poles)


def _aim(tolerance: float | None, scale: float) -> float:
    return min(tolerance or _AIM * scale, _COARSEST * scale)


def _times(p: float, exponent: Estimate, less: float = 0.0) -> Estimate:
    return p * exponent[0] - less, abs(p) * exponent[1] + EPS * less


def _is_round(system: Linear) -> bool:
    """Whether `circle` takes it."""
    is_small = len(system.laws) <= circle.MAX_MODES and np.count_nonzero(system.transitions) <= circle.MAX_LINKS
    return system.order == 2 and system.is_markov and bool(is_small)


def _share_a_line(matrices: Floats) -> bool:
    """Whether 2×2 matrices have a real eigenvector in common, or nearly so."""
    vectors = np.linalg.eig(matrices)[1]
    lines = vectors.mT[~vectors.imag.any(axis=1)].real
    speeds = np.einsum("la,mab,lb->lm", lines[:, ::-1] * [1, -1], matrices, lines)
    return bool((np.abs(speeds).max(axis=1) <= 1e-7 * np.abs(matrices).max()).any())


def _is_one_number(found: list[Linear]) -> bool:
    """Whether no mode has more than one factor, or a larger one."""
    return bool(np.bincount(np.concatenate([factor.modes.repeat(factor.order) for factor in found])).max() == 1)


def _has_other_classes(problem: rf.SwitchedProblem) -> bool:
    reached = (problem.weights > 0) @ problem.system.reachable
    return not all(reached[modes[0]] for modes in closed_classes(problem.system.jump_probabilities))
