"""Escape times and lists of poles, as rdeframe's results."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

import rdeframe as rf
from rdeframe.flow import frames_of
from rdeframe_arb.budget import Budget, Limits
from rdeframe_arb.exact.system import ExactSystem
from rdeframe_arb.listing import Listing, listed

Row = TypeVar("Row")

_DOUBLE_DIGITS = 16


class ProvedEscape(rf.EscapeResult):
    """An `EscapeResult` that also prints the digits which a double cannot hold."""

    def __str__(self) -> str:
        shown = np.ndim(self.time) == 0 and self.details["decimal"] and self.options.get("digits", 0) > _DOUBLE_DIGITS
        return super().__str__() + (f"\ndecimal      {self.details['decimal']}" if shown else "")


def for_each_start(
    problem: Any, limits: Limits, solve: Callable[[ExactSystem, Budget], Row]
) -> tuple[list[Row], dict[str, Any]]:
    """The answer for each start, and the details that all results have."""
    frames = frames_of(problem.states) if isinstance(problem, rf.EscapeProblem) else problem.states
    matrix = problem.system.exact_matrix()

    def run(frame: Any) -> tuple[Row, int]:
        with Budget.opened(limits) as budget:
            return solve(ExactSystem.of(matrix, frame), budget), budget.most_bits

    rows = list(rf.run_in_order(run, frames, total=len(frames)))
    return [row for row, _ in rows], {"bits": np.array([bits for _, bits in rows], dtype=int), "proof": True}


def first_escapes(problem: rf.EscapeProblem | rf.SubspaceProblem, limits: Limits) -> rf.EscapeResult:
    listings, details = for_each_start(
        problem, limits, lambda system, budget: listed(system, problem.horizon, budget, most=1, counts=False)
    )
    return escape_result(listings, problem.horizon, details)


def escape_result(listings: list[Listing], horizon: float, details: dict[str, Any], **more: Any) -> rf.EscapeResult:
    """The first pole of each listing."""
    numbers = np.empty((3, len(listings)))
    for row, listing in enumerate(listings):
        if listing.brackets:
            numbers[:, row] = listing.brackets[0].time, listing.brackets[0].lower, listing.brackets[0].upper
        else:
            numbers[:, row] = math.inf if listing.reached is None else math.nan, listing.complete_to, math.inf
    time, lower, upper = numbers
    reasons = np.array(["" if own.brackets else own.reason for own in listings], dtype=object)
    texts = np.array([own.texts[0].split()[0] if own.texts else "" for own in listings], dtype=str)
    details = {"decimal": texts, **details}
    return ProvedEscape(time=time, lower=lower, upper=upper, reason=reasons, horizon=horizon, details=details, **more)


def all_poles(problem: rf.PoleProblem, limits: Limits) -> rf.PoleResult:
    listings, details = for_each_start(
        problem, limits, lambda system, budget: listed(system, problem.horizon, budget, most=problem.count, counts=True)
    )

    def column(name: str, kind: type = float) -> Any:
        return [np.array([getattr(bracket, name) for bracket in own.brackets], dtype=kind) for own in listings]

    texts = np.fromiter((np.array(own.texts, dtype=str) for own in listings), dtype=object, count=len(listings))
    return rf.PoleResult(
        times=column("time"),
        lower=column("lower"),
        upper=column("upper"),
        multiplicities=column("multiplicity", int),
        complete_to=np.array([own.complete_to for own in listings]),
        reason=np.array([own.reason if own.complete_to < problem.horizon else "" for own in listings], dtype=object),
        details={"decimal": texts, **details},
    )
