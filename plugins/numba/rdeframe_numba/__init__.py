"""The solver `numba`. Numba itself is imported only once that solver runs."""

import rdeframe as rf
from rdeframe_numba.solver import Numba

__all__ = ["Numba"]


@rf.hookimpl
def rdeframe_solvers() -> list[type[rf.EscapeSolver]]:
    return [Numba]
