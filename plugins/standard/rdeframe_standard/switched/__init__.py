"""Means, probabilities, samples and paths of systems that switch at random."""

import rdeframe as rf
from rdeframe_standard.switched.collocation import Collocation
from rdeframe_standard.switched.laplace import Laplace
from rdeframe_standard.switched.monte_carlo import MonteCarlo
from rdeframe_standard.switched.net import Net
from rdeframe_standard.switched.power_series import PowerSeries
from rdeframe_standard.switched.quasi_monte_carlo import QuasiMonteCarlo
from rdeframe_standard.switched.splitting import Splitting

SOLVERS: list[type[rf.EscapeSolver]] = [PowerSeries, Net, Collocation, Laplace, Splitting, QuasiMonteCarlo, MonteCarlo]
