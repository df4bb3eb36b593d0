"""The rate of poles and the Lyapunov exponent of systems that switch at random."""

import rdeframe as rf
from rdeframe_standard.long_run.renewal import Renewal
from rdeframe_standard.long_run.time_average import TimeAverage

SOLVERS: list[type[rf.EscapeSolver]] = [Renewal, TimeAverage]
