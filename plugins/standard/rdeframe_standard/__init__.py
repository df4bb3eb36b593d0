"""The strategies that come with rdeframe. They register as any other plugin does."""

import rdeframe as rf
from rdeframe_standard.auto import Auto
from rdeframe_standard.escape.closed_form import ClosedForm
from rdeframe_standard.escape.lambert_w import LambertW
from rdeframe_standard.escape.root_finding import RootFinding
from rdeframe_standard.switched.collocation import Collocation
from rdeframe_standard.switched.monte_carlo import MonteCarlo
from rdeframe_standard.switched.net import Net
from rdeframe_standard.switched.power_series import PowerSeries
from rdeframe_standard.varying.chebyshev import Chebyshev

__all__ = ["MonteCarlo"]


@rf.hookimpl
def rdeframe_solvers() -> list[type[rf.EscapeSolver]]:
    return [Auto, ClosedForm, LambertW, RootFinding, Chebyshev, PowerSeries, Net, Collocation, MonteCarlo]
