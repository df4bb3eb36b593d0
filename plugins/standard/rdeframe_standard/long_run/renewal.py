"""The long run of scalar Markov systems, by collocation.

The chain of modes ends in one of its closed classes. Within a class the long run is the same on almost every path,
with two exceptions: a path that lies on an equilibrium of all the modes stays there, and a path that is trapped before
its first pole never gets to the reset. The probabilities of these outcomes are found too.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import TypeAlias

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, Indices
from rdeframe.flow import PhaseLine, ScalarEquation
from rdeframe_standard.long_run.exponents import Exponents
from rdeframe_standard.long_run.modes import closed_classes, entering, mean_on_leaving, passing_modes, restricted
from rdeframe_standard.long_run.outcomes import BY_START, OTHER_CLASSES, TRAPPED, LongRun, mixture, result_of
from rdeframe_standard.long_run.rates import rate_after_a_pole
from rdeframe_standard.scalar import refinement
from rdeframe_standard.scalar.collocation import DEFAULT_TOLERANCE, Collocation

Outcomes: TypeAlias = list[tuple[Floats, LongRun]]
"""Each possible long run, after its probability from each start."""

_POSSIBLE = 1e-300  # Guard: an outcome that is possible stays so, however small its probability.


@attrs.frozen
class Renewal(rf.EscapeSolver):
    """The long run of a scalar system, from the backward equation between one pole and the next.

    Whether the rate is zero, and whether the long run depends on the start or on chance, is decided exactly.
    The tolerance defaults to 1e-9: of the rate, or for the exponent of the typical size of d log|x|/dt.
    """

    name = "renewal"
    problems = (rf.RateProblem, rf.ExponentProblem)

    def declines(self, problem: rf.RateProblem | rf.ExponentProblem) -> str | None:
        if reason := refinement.declines(problem.system):
            return reason
        system, is_reset = problem.system, isinstance(problem, rf.RateProblem) and problem.reset is not None
        if (
            is_reset
            and problem.weights[passing_modes(system.jump_rates)].any()
            and PhaseLine(system).may_be_trapped.any()
        ):
            return "whether a path is trapped may depend on resets in modes that it then leaves for good"
        return None

    def compute(self, problem: rf.RateProblem | rf.ExponentProblem) -> rf.Result:
        system = problem.system
        outcomes: Outcomes = []
        for modes in closed_classes(system.jump_rates):
            if system.reachable[problem.weights > 0][:, modes].any():
                own = restricted(system, modes, system.generator)
                if isinstance(problem, rf.RateProblem):
                    outcomes += _rates(problem, own, modes)
                else:
                    outcomes += _exponents(problem, own, modes)
            else:
                outcomes.append((np.zeros(len(problem.states)), LongRun(np.nan, np.inf, 0.0)))
        return result_of(problem, list(_limits(outcomes, len(problem.states))))


def _limits(outcomes: Outcomes, count: int) -> Iterator[LongRun]:
    """Each start's long run, with a note if other starts have another."""
    for row in range(count):
        limit = mixture([(float(chances[row]), outcome) for chances, outcome in outcomes])
        others = [outcome for chances, outcome in outcomes if not chances[row]]
        notes = [limit.note]
        if values := {f"{other.value:.6g}" for other in others if other.differs_from(limit)}:
            notes.append(f"{BY_START}: from some other states it is {' or '.join(sorted(values))}")
        if any(np.isnan(other.value) for other in others):
            notes.append(OTHER_CLASSES)
        yield attrs.evolve(limit, note="; ".join(filter(None, notes)))


def _rates(problem: rf.RateProblem, own: rf.SwitchedSystem, modes: Indices) -> Outcomes:
    limit = rate_after_a_pole(own, problem.reset, problem.rtol or DEFAULT_TOLERANCE)
    if limit.poles is not None:
        poles = np.zeros((2, 1 + len(problem.weights)))
        poles[:, [0, *(1 + modes)]] = limit.poles
        limit = attrs.evolve(limit, poles=poles)
    firing = np.full(len(problem.states), problem.weights @ entering(problem.system.jump_rates, modes))
    if limit.value == 0 or not (line := PhaseLine(own)).may_be_trapped.any():
        return [(firing, limit)]
    cells, trapped = line.cells(problem.states[:, 0, 0]), np.zeros(len(firing))
    if problem.reset is None:  # Then only a shared equilibrium can hold a path.
        for row in np.flatnonzero(~line.can_escape[cells, 0]):
            trapped[row], firing[row] = _resting(problem, modes, line.points[cells[row] // 2])
    else:
        weights = problem.weights[modes] / problem.weights[modes].sum()
        may_fire, may_stop = (flags[cells] @ weights > 0 for flags in (line.can_escape, line.may_be_trapped))
        chance = Collocation().solve(rf.ProbabilityProblem(own, problem.states, weights)).value
        trapped = firing * np.fmax(1 - chance, _POSSIBLE) * may_stop
        firing = firing * np.fmax(chance, _POSSIBLE) * may_fire
    return [(firing, limit), (trapped, LongRun(0.0, 0.0, 0.0, TRAPPED))]


def _exponents(problem: rf.ExponentProblem, own: rf.SwitchedSystem, modes: Indices) -> Outcomes:
    exponents = Exponents(own, problem.atol, DEFAULT_TOLERANCE)
    starts = [Fraction(v) / Fraction(u) if u else None for u, v in problem.states[:, :, 0].tolist()]
    general, outcomes = np.full(len(starts), problem.weights @ entering(problem.system.jump_rates, modes)), []
    for point in exponents.shared_lines():
        on_it = np.array([start == point for start in starts], dtype=bool)
        held, general[on_it] = _resting(problem, modes, point)
        outcomes.append((held * on_it, exponents.on_line(point)))
    return [(general, exponents.general()), *outcomes]


def _resting(problem: rf.SwitchedProblem, modes: Indices, point: Fraction | None) -> tuple[float, float]:
    """From a start at the point, the probabilities of entering this closed class while still there, and not so."""
    jumps, equations = problem.system.jump_rates, [ScalarEquation.of(mode.matrix) for mode in problem.system.modes]
    speeds = [
        e.quadratic if point is None else e.constant + (e.linear + e.quadratic * point) * point for e in equations
    ]
    passing, chances = passing_modes(jumps), entering(jumps, modes)
    resting = passing & np.array([not speed for speed in speeds])
    held, moved = (problem.weights @ mean_on_leaving(jumps, resting, chances * own) for own in (~passing, passing))
    return float(held), float(moved)
