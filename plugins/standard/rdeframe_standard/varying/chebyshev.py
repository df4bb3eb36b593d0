"""Escape times, poles and trajectories of systems whose coefficients vary."""

import math
from typing import Any

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, option, real_number, whole_number
from rdeframe.flow import Outcome, VaryingOrbit, varying_passages
from rdeframe.results import Reason
from rdeframe_standard.orbits.directions import TrajectoryTable
from rdeframe_standard.orbits.stops import ask_for_less, place_reasons

# Tuning: the default work limit.
_PIECES = 10_000, 50_000  # Without a horizon and with one.
_SMALL_ORDER, _MOST_FOR_SMALL = 10, (4, 10)  # Below this d, the limit grows as 1/d², up to these factors.
_PIECES_PER_BREAKPOINT = 16


@attrs.frozen
class Chebyshev(rf.EscapeSolver):
    """Piecewise Chebyshev series for time-varying coefficients, with every zero of det U from eigenvalues.

    The frame moves by Taylor series, or by Radau collocation where the system is stiff. Its error is carried from
    the start, through every pole. The solver assumes that sampling the coefficients reveals what they do: it finds
    an undeclared jump or kink, but not a pulse that falls between samples. It never says "never".

    Attributes:
        tolerance: The error to aim for on one piece. A larger one takes fewer samples.
        max_pieces: The work limit. An explicit piece is about 2/‖A‖ long; four samples count as one, and an
            implicit step as 3 to 24. The default is 10,000 without a horizon and 50,000 with one, and more for
            small systems and for many breakpoints.
    """

    name = "chebyshev"
    problems = (rf.TimeVaryingProblem, rf.TrajectoryProblem, rf.PoleProblem)
    supports = frozenset({"limits"})

    tolerance: float = option(1e-14, real_number, least=1e-15)
    max_pieces: int | None = option(None, whole_number)

    def declines(self, problem: Any) -> str | None:
        return None if isinstance(problem.system, rf.TimeVaryingSystem) else "it needs coefficients that vary"

    def compute(self, problem: rf.TimeVaryingProblem | rf.TrajectoryProblem | rf.PoleProblem) -> Any:
        if isinstance(problem, rf.TrajectoryProblem):
            return self._trajectory(problem)
        if isinstance(problem, rf.TimeVaryingProblem) and problem.limits:
            system, horizon = problem.system, problem.horizon
            work = self._work_limit(system, problem.states, horizon)
            found = varying_passages(
                system, problem.limits, problem.states, horizon, tolerance=self.tolerance, max_pieces=work
            )
            return place_reasons(found, horizon).result()
        if isinstance(problem, rf.TimeVaryingProblem):
            return _first_escapes(
                self._follow(problem.system, problem.states, problem.horizon, count=1), problem.horizon
            )
        orbits = self._follow(problem.system, problem.states, problem.horizon, count=problem.count or math.inf)
        times, lower, upper, counts = zip(*(np.reshape(orbit.poles, (-1, 4)).T for orbit in orbits), strict=True)
        ends, reasons = [orbit.complete_to for orbit in orbits], [orbit.reason for orbit in orbits]
        return rf.PoleResult(
            times=times, lower=lower, upper=upper, multiplicities=counts, complete_to=ends, reason=reasons
        )

    def remedy(self, reason: str) -> str:
        codes = Reason.of(reason).codes
        is_missing = "states-missing" in codes
        if "above-rtol" in codes and not is_missing:
            return "Raise rtol if that error will do"
        sooner = "Ask only for times nearer to the start" if is_missing else ask_for_less(reason)
        return f"{sooner}, or raise the solver's max_pieces" if "out-of-pieces" in codes else sooner

    def _follow(
        self, system: Any, frames: Floats, horizon: float, times: Floats | None = None, *, count: float
    ) -> list[VaryingOrbit]:
        work = self._work_limit(system, frames, horizon)
        return VaryingOrbit.follow(
            system, frames, horizon, times, count=count, tolerance=self.tolerance, max_pieces=work
        )

    def _work_limit(self, system: Any, frames: Floats, horizon: float) -> int:
        is_finite = math.isfinite(horizon)
        for_size = min(max((_SMALL_ORDER / frames.shape[1]) ** 2, 1), _MOST_FOR_SMALL[is_finite])
        return self.max_pieces or int(_PIECES[is_finite] * for_size) + _PIECES_PER_BREAKPOINT * len(system.breakpoints)

    def _trajectory(self, problem: rf.TrajectoryProblem) -> rf.Trajectory:
        table, frames, count = TrajectoryTable(problem), problem.states, math.inf if problem.through_poles else 1
        for direction in table.directions():
            asked = rf.TimeVaryingProblem(direction.system, frames, direction.horizon)
            orbits = self._follow(asked.system, frames, asked.horizon, direction.elapsed, count=count)
            escape = self._escapes(asked, orbits, problem.escape_solver)
            for start, orbit in enumerate(orbits):
                known = problem.through_poles | (direction.elapsed <= escape.lower[start])
                rows = [field[known] for field in (orbit.states, orbit.error, orbit.log_det, orbit.log_det_error)]
                poles = [pole.time for pole in orbit.poles] or [escape.time[start]]
                table.record(start, direction, known, rows, list(filter(math.isfinite, poles)))
                is_in_escape = direction.gives_escape and escape.lower[start] <= orbit.complete_to and not orbit.poles
                if orbit.reason and not is_in_escape:
                    place = f"{orbit.complete_to:.6g} {'before' if direction.sign < 0 else 'after'} the start"
                    words = f"nothing is known from {place} on: {orbit.reason}"
                    table.reasons[start] = Reason(words, "states-missing", causes=[orbit.reason])
        return table.result(escape)

    def _escapes(self, asked: rf.TimeVaryingProblem, orbits: list[VaryingOrbit], solver: Any) -> rf.EscapeResult:
        """The first escapes: from the orbits, unless the user has named or prefers another solver for them."""
        if solver != "auto" or rf.preferred_solver() not in (None, "auto", self.name):
            return rf.solve(asked, solver, warn=False)
        found = _first_escapes(orbits, asked.horizon)
        remedies = {reason: self.remedy(reason) for reason in found.reason if reason}
        return attrs.evolve(found, horizon=asked.horizon, solver=self.name, options=self.options, remedies=remedies)


def _first_escapes(orbits: list[VaryingOrbit], horizon: float) -> rf.EscapeResult:
    outcome = Outcome.blank(len(orbits))
    for row, orbit in enumerate(orbits):
        if orbit.poles:
            outcome.time[row], outcome.lower[row], outcome.upper[row], _ = orbit.poles[0]
        else:
            outcome.lower[row], outcome.reason[row] = orbit.complete_to, orbit.reason
    return place_reasons(outcome, horizon).result()
