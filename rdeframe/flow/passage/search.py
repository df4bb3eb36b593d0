"""The first of a constant system's limits and its pole, with a true bracket."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rdeframe.checks import Flags, Indices
from rdeframe.flow.invariance.structure import AT_REST
from rdeframe.flow.outcome import OUT_OF_STEPS, Outcome
from rdeframe.flow.passage.barriers import Barriers
from rdeframe.flow.passage.march import OUT_OF_REACH, March
from rdeframe.flow.passage.outcome import NOTHING, PassageOutcome
from rdeframe.flow.passage.question import Question
from rdeframe.flow.passage.reduction import simpler

PoleFinder: TypeAlias = Callable[[Indices, float], Outcome]
"""Takes some rows of the batch and a horizon, and returns their first poles."""

# Tuning.
_FIRST_STEPS = 1500  # Of the work limit, after which the exact arguments are tried. Most end sooner.
_MAX_EXACT = 64  # Of the starts in a batch, as they go one by one.
_ENTRIES = 2**16  # Of d×d matrices held at once.
_POLE_GAP = 1e-5  # Over the time. A pole ends a search that has stopped this near to it, with the gap in its bracket.


def first_passages(question: Question, horizon: float, max_steps: int, find_poles: PoleFinder) -> PassageOutcome:
    """Poles are sought only where the steps toward the limits have not excluded them."""
    outcome, is_pole_free = _limits_alone(question, horizon, max_steps)
    is_final = is_pole_free & (~np.isnan(outcome.time) | (outcome.lower >= horizon))
    reach = np.minimum(np.where(np.isnan(outcome.time), outcome.lower * (1 + 2 * _POLE_GAP), outcome.upper), horizon)
    for group in (~is_final & np.isinf(reach), ~is_final & np.isfinite(reach)):
        if len(rows := group.nonzero()[0]):
            poles = find_poles(rows, float(reach[rows].max()))
            poles.lower = np.maximum(poles.lower, np.where(is_pole_free[rows], outcome.lower[rows], 0.0))
            merge_poles(outcome, rows, poles, len(question.limits))
    return outcome


def merge_poles(outcome: PassageOutcome, rows: Indices, poles: Outcome, pole: int) -> None:
    """Make some rows of the limits' outcome that of the limits and the poles together. `pole` stands for the latter."""
    time, lower = outcome.time[rows], outcome.lower[rows]
    is_pole = np.isfinite(poles.time) & (poles.lower * (1 - _POLE_GAP) <= lower) & ~(time <= poles.time)
    is_unclear = np.isnan(poles.time) & (poles.lower < lower)
    is_carried = np.isnan(time) & (outcome.reached[rows] != NOTHING) & (lower <= poles.upper)
    outcome.reached[rows[is_pole & ~is_carried]] = pole
    taken = is_pole | is_unclear
    outcome.time[rows[taken]], outcome.reason[rows[taken]] = poles.time[taken], poles.reason[taken]
    outcome.upper[rows[is_pole]] = np.minimum(outcome.upper[rows], poles.upper)[is_pole]
    outcome.upper[rows[is_unclear]] = np.inf
    outcome.lower[rows] = np.minimum(lower, poles.lower)
    outcome.time[rows] = np.clip(outcome.time[rows], outcome.lower[rows], outcome.upper[rows])
    outcome.reached[rows[~np.isfinite(outcome.time[rows])]] = NOTHING
    never = np.isinf(outcome.time[rows])
    outcome.reason[rows[never]] = [f"{OUT_OF_REACH}, and {reason}" for reason in poles.reason[never]]


def _limits_alone(question: Question, horizon: float, max_steps: int) -> tuple[PassageOutcome, Flags]:
    """The outcome as `March` gives it, and where that has excluded poles too."""
    flow, starts = question.flow, question.starts
    outcome, is_whole = PassageOutcome.blank(len(starts)), np.ones(len(starts), dtype=bool)

    def march(rows: Indices, steps: int) -> None:
        size = max(_ENTRIES // flow.matrix.size, 1)
        for block in (rows[first : first + size] for first in range(0, len(rows), size)):
            outcome.put(block, March(question.of_rows(block)).run(horizon, steps))

    outcome.never(flow._structure.at_rest(starts) & ~question.errors.any(axis=(1, 2)) & question.is_exact, AT_REST)
    march(outcome.open_rows(horizon), min(max_steps, _FIRST_STEPS))
    rows, barriers = outcome.open_rows(horizon), Barriers(question)
    for row in rows.tolist() if len(rows) <= _MAX_EXACT else ():
        if barriers.exactly_unreachable(row):
            outcome.never(np.array([row]), OUT_OF_REACH)
        elif part := simpler(question.of_rows([row])):
            found = _limits_alone(part, horizon, max_steps)[0]
            if found.lower[0] >= outcome.lower[row] or np.isfinite(found.time[0]):
                outcome.put(np.array([row]), found)
                is_whole[row] = False
    if max_steps > _FIRST_STEPS:
        march(np.flatnonzero(is_whole & (outcome.reason == OUT_OF_STEPS)), max_steps)
    return outcome, is_whole & (outcome.reason != OUT_OF_REACH)
