"""The strategies that come with rdeframe. They register as any other plugin does."""

import rdeframe as rf
from rdeframe_standard.auto import Auto
from rdeframe_standard.chebyshev import Chebyshev
from rdeframe_standard.closed_form import ClosedForm
from rdeframe_standard.collocation import Collocation
from rdeframe_standard.lambert_w import LambertW
from rdeframe_standard.monte_carlo import MonteCarlo
from rdeframe_standard.net import Net
from rdeframe_standard.power_series import PowerSeries
from rdeframe_standard.root_finding import RootFinding

__all__ = ["MonteCarlo"]


@rf.hookimpl
def rdeframe_solvers() -> list[type[rf.EscapeSolver]]:
    return [Auto, ClosedForm, LambertW, RootFinding, Chebyshev, PowerSeries, Net, Collocation, MonteCarlo]
