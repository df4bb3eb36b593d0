"""Checks of the earliest escape, against closed forms."""

import math
from typing import Any

import numpy as np

from rdeframe.checks import real_array
from rdeframe.paths import Draws, Endings, Paths, direct_motion, run
from rdeframe.problems import EarliestProblem
from rdeframe.solvers.base import EscapeSolver
from rdeframe.systems import Limit, RiccatiSystem, SwitchedSystem
from rdeframe.testing.cases import Case, require, taken, turning

_ROUNDING = 1e-9
_TOLERANCE = 0.1
_PAIR = RiccatiSystem.scalar(1), RiccatiSystem.scalar(0, 0, 1)  # y' = 1 is the faster up to y = 1, and then y' = y².


def check_earliest_escapes(solver: EscapeSolver) -> None:
    """The bound is true and the schedule takes its time, with transitions, dwell times, limits, jumps and horizons."""
    for case in taken(solver, [*easy_earliest(), *_hard_earliest()]):
        result = solver.solve(case.problem)[0]
        said = f"the answer is [{result.lower}, {result.time}], but the truth is {case.truth}"
        require(result.lower <= case.truth + _ROUNDING and not result.time < case.truth - _ROUNDING, case, said)
        require(result.converged or case.name not in [each.name for each in easy_earliest()], case, said)
        if math.isfinite(result.time):
            time = _replayed(case.problem, result.schedule)
            require(abs(time - result.time) < 1e-6, case, f"the schedule escapes at {time}, and not at {result.time}")


def easy_earliest() -> list[Case]:
    """Each takes the fastest mode at each y."""
    return [
        Case("the fastest mode", _problem(_PAIR, 0.0, rate=1), 2.0),
        Case("a mode that dominates", _problem([turning([1.0, 2.0]), turning([1.0, 3.0])], 0.0, rate=1), math.pi / 6),
        Case("the fastest to a level", _problem(_PAIR, 0.0, rate=1, limit=4), 1.75),
    ]


def _hard_earliest() -> list[Case]:
    from scipy import stats

    dragging = [RiccatiSystem([[0, 0, 0], [1, 0, 0], [0, 1, -1]]), RiccatiSystem([[0, -1, 0], [0, 0, 0], [1, 0, 0]])]
    doubling: dict[str, Any] = {"holding": 1.0, "transitions": [[1]], "jumps": {(0, 0): [[1, 0], [0, 2]]}}
    return [
        Case("no way back", _problem(_PAIR[::-1], 0.5, generator=[[-1, 1], [0, 0]]), 2.0),
        Case("a dwell time", _problem(_PAIR, 0.0, holding=[stats.expon(loc=1.5), math.inf]), 1.5 + 1 / 1.5),
        Case("a greatest stay", _problem(_PAIR, 0.0, holding=[stats.uniform(0, 0.5), math.inf]), 2.5),
        Case("a jump over a level", _problem(_PAIR[:1], 0.0, limit=5, **doubling), 2.0),
        Case("a horizon before it", _problem(_PAIR, 0.0, rate=1, horizon=1.0), 2.0),
        Case("a trap", _problem([RiccatiSystem.scalar(-1, 0, 1), RiccatiSystem.scalar(-1)], 0.0, rate=1), math.inf),
        Case("the fastest mode for one entry", _problem(dragging, 0.0, rate=1), 2.0),
    ]


def _problem(modes: Any, y0: float, horizon: float = math.inf, limit: float = 0, **law: Any) -> EarliestProblem:
    system, limits = SwitchedSystem(modes, **law), (Limit.entry(0, 0, limit),) if limit else ()
    states, weights = real_array(np.full((1, *system.state_shape), y0), "y0"), real_array(np.eye(len(modes))[0], "mode")
    return EarliestProblem(system, states, weights, horizon, _TOLERANCE, limits=limits)


def _replayed(problem: EarliestProblem, schedule: list[tuple[int, float]]) -> float:
    """The last stay may run on."""
    *before, (last, duration) = schedule
    durations, modes = iter([*(own for _, own in before), duration + 1]), iter([*(own for own, _ in schedule), last])

    class Given(Draws):
        def absorbs(self, mode: int) -> bool:
            return False

        def stays(self, mode: int, paths: Paths) -> Any:
            return np.array([next(durations)]), paths

        def successors(self, mode: int, paths: Paths) -> Any:
            return next(modes), paths

    motion, draws, endings = direct_motion(problem), Given(problem.system, np.random.default_rng(0)), Endings(1)
    run(motion, draws, motion.start(problem.states), next(modes), max_rounds=len(schedule), observers=[endings])
    return float(endings.times[0])
