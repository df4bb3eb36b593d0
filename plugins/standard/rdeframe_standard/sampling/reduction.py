"""Answers about poles from the problems that `rdeframe.paths.reduced` leaves."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Indices
from rdeframe.paths import reduced
from rdeframe_standard.sampling.calendar import is_calendar, stand_in


def reduced_on_clock(problem: Any, *, with_copies: bool = False) -> list[tuple[Indices, Any]]:
    """As `reduced`, on either clock. Whether a channel can have a pole depends on the order in which it meets modes."""
    if not is_calendar(problem):
        return reduced(problem, with_copies=with_copies)

    def forward(own: rf.ProbabilityProblem) -> rf.ProbabilityProblem:
        jumps = {(j, i): jump for (i, j), jump in own.system.jump_maps.items()}
        system = problem.system.with_modes(own.system.modes, jumps)
        return attrs.evolve(own, system=system, weights=problem.weights, clock=problem.clock)

    return [(rows, forward(own)) for rows, own in reduced(stand_in(problem), with_copies=with_copies)]


def on_reduced(problem: rf.SwitchedProblem, compute: Callable[[Any], Any], *, with_copies: bool = False) -> Any:
    """What `compute` gives for those problems, as one result with the starts in their order."""
    rows, problems = zip(*reduced_on_clock(problem, with_copies=with_copies), strict=True)
    first, *others = results = [compute(own) for own in problems]
    if not others:
        return first
    order = np.argsort(np.concatenate(rows))

    def gathered(columns: list[Any], name: str) -> Any:
        dtype = object if name == "reason" else None
        return None if columns[0] is None else np.concatenate([np.array(own, dtype) for own in columns])[order]

    fields = {name: gathered([getattr(own, name) for own in results], name) for name in first.per_start}
    details = {name: gathered([own.details[name] for own in results], name) for name in first.details}
    return attrs.evolve(first, details=details, **fields)
