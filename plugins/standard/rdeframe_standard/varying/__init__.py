"""Systems whose coefficients vary with time."""

import rdeframe as rf
from rdeframe_standard.varying.chebyshev import Chebyshev

SOLVERS: list[type[rf.EscapeSolver]] = [Chebyshev]
