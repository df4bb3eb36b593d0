"""The solver `arb`. python-flint is imported only once that solver runs."""

import rdeframe as rf
from rdeframe_arb.solver import Arb

__all__ = ["Arb"]


@rf.hookimpl
def rdeframe_solvers() -> list[type[rf.EscapeSolver]]:
    return [Arb]
