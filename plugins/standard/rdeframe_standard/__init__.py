"""The strategies that come with rdeframe. They register as any other plugin does."""

import rdeframe as rf
from rdeframe_standard.auto import SOLVERS, Auto
from rdeframe_standard.switched.monte_carlo import MonteCarlo

__all__ = ["MonteCarlo"]


@rf.hookimpl
def rdeframe_solvers() -> list[type[rf.EscapeSolver]]:
    return [Auto, *SOLVERS]
