"""Means and probabilities of a system whose pole stands for a level, with that level as a limit.

Such a system's modes are in a chart that puts the level at infinity. That suits every solver, but rounds the
coefficients and the starts, which costs digits next to an equilibrium. So a solver that takes limits gets the equation
as the user wrote it. The samplers have no use for those digits and are quicker with a pole, which they say by the
attribute `prefers_poles`.
"""

from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from rdeframe.api.arguments import Start
from rdeframe.api.limits import Limits, as_limits, scalar_level
from rdeframe.api.solving import Solver, answer
from rdeframe.errors import UnsupportedProblemError
from rdeframe.problems import MeanProblem, ProbabilityProblem, SurvivalProblem
from rdeframe.solvers.base import EscapeSolver
from rdeframe.solvers.registry import get_solver
from rdeframe.systems import Limit, Subspace
from rdeframe.systems.levels import own_level

_FAR = 2.0**80  # Margin: from this multiple of every scale on, the way in from infinity takes no time in doubles.


def answer_at_own_level(
    problem: MeanProblem | ProbabilityProblem | SurvivalProblem, y0: Start | None, limit: Limits, solver: Solver
) -> Any:
    """The answer of the solver that the problem would go to, or None if that cannot take the level as a limit."""
    if (own := own_level(problem.system)) is None:
        return None
    given = own.start if y0 is None or y0 is own.converted_start else y0
    if isinstance(given, Subspace):  # It is in the chart's terms.
        return None
    limits = (*as_limits(limit, own.system), Limit.entry(0, 0, own.level))
    far = _FAR * max(own.scale, *(abs(scalar_level(each)) for each in limits))
    states = np.nan_to_num(np.array(given, dtype=float), neginf=-far).reshape(problem.states.shape)
    states.setflags(write=False)
    with suppress(UnsupportedProblemError):
        worker = (solver if isinstance(solver, EscapeSolver) else get_solver(solver)).delegate(problem)
        if getattr(worker, "prefers_poles", False) and not problem.limits:
            return None
        return _with_level_as_pole(
            answer(attrs.evolve(problem, system=own.system, states=states, limits=limits), worker)
        )
    return None


def _with_level_as_pole(result: Any) -> Any:
    shares = {name: getattr(result, name) for name in ("by_limit", "by_limit_error")}
    joined = {
        name: np.concatenate([own[..., :-2], own[..., -2:].sum(-1, keepdims=True)], -1) for name, own in shares.items()
    }
    return result._with(limits=result.limits[:-1], **(joined if result.limits[:-1] else dict.fromkeys(shares)))
