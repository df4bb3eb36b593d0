"""What the solvers for switched systems share in building their results."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.flow import PhaseLine
from rdeframe.results import Reason
from rdeframe_standard.escape.root_finding import RootFinding

TRAPPED = Reason("with a positive probability, a path is trapped and never escapes", "trapped")
HEAVY_TAIL = Reason(
    "the escape is certain, but the tail of its time is too heavy for a finite mean", "certain-but-slow"
)
ENDLESS_STAY = Reason("with a positive probability, a path begins a stay whose mean is infinite", "endless-stay")


def mixed(by_mode: Floats, weights: Floats) -> Floats:
    """The average over starting modes. One of weight zero does not count, even if it is inf or nan."""
    modes = weights.nonzero()[0]
    if len(modes) == 1:
        return by_mode[:, modes[0]].copy()
    used = by_mode[:, modes]
    return np.where(np.isinf(used).any(axis=1), np.inf, used @ weights[modes])


def mean_result(
    time: Floats,
    error: Floats,
    rtol: float,
    remedy: Any,
    *,
    lower: Floats | None = None,
    why_infinite: Any = TRAPPED,
    **extras: Any,
) -> rf.MeanResult:
    """A result from estimates and their errors, where inf is shown to be infinite and nan may be.

    `remedy` says why a start has not converged, and `why_infinite` why its mean is infinite. Each is one reason, or one
    for each start. `lower` replaces the bound time − error.
    """
    infinite = np.isinf(time)
    error = np.where(infinite, 0.0, np.where(np.isnan(error) | np.isnan(time), np.inf, error))
    converged = error <= rtol * time
    bound = np.fmax(time - error if lower is None else np.fmin(lower, time), 0.0)
    reason = np.empty(len(time), dtype=object)
    reason.fill("")
    for rows, given in (~converged, remedy), (infinite, why_infinite):
        if np.count_nonzero(rows):
            reason[rows] = given if isinstance(given, str) else np.asarray(given, dtype=object)[rows]
    return rf.MeanResult(time=time, error=error, lower=bound, converged=converged, reason=reason, **extras)


def infinite_reasons(problem: rf.MeanProblem) -> Any:
    """For each start, why its mean is infinite if it is. Only Markov scalars show that without a trap."""
    if not PhaseLine.describes(problem.system) or not problem.system.is_markov:
        return reasons_where(np.ones(len(problem.states), dtype=bool), TRAPPED, HEAVY_TAIL)
    line = PhaseLine(problem.system, limits=problem.limits)
    is_trapped = line.may_be_trapped[line.cells(problem.states[:, 0, 0])] @ problem.weights > 0
    return reasons_where(is_trapped, TRAPPED, HEAVY_TAIL)


def reasons_where(flags: Flags, reason: Any, otherwise: Any) -> Any:
    """As `np.where`, which would drop the reasons' codes."""
    return np.where(flags, np.array(reason, dtype=object), np.array(otherwise, dtype=object))


def escape_solver(value: Any, name: str) -> str | rf.EscapeSolver:
    """Check the option that names the solver for each mode's own escape times."""
    if not isinstance(value, str | rf.EscapeSolver):
        raise rf.InputError(f"{name} must be a solver's name or an instance, got {value!r}. Try 'auto'.")
    return value


def own_escapes(
    system: rf.RiccatiSystem,
    states: Floats,
    leaving_rate: float,
    solver: str | rf.EscapeSolver,
    limits: Sequence[rf.Limit] = (),
) -> rf.EscapeResult:
    """Escape times in one mode, followed until a switch is all but certain to have come first."""
    states = states.view()
    states.setflags(write=False)
    problem = rf.EscapeProblem(system, states, 40 / leaving_rate if leaving_rate else np.inf, limits=tuple(limits))
    chosen = (rf.get_solver(solver) if isinstance(solver, str) else solver).delegate(problem)
    if solver == "auto" and chosen == RootFinding():
        chosen = RootFinding(rtol=1e-6)  # A mean has no use for the last digits.
    return chosen.solve(problem)


def first_stay(times: Floats, leaving_rate: float) -> tuple[Floats, Floats]:
    """Given the mode's own escape times: the mean stay g in it, and the chance that a switch ends it."""
    if not leaving_rate:
        return times, np.zeros(len(times))
    switches = -np.expm1(-leaving_rate * times)
    return switches / leaving_rate, switches
