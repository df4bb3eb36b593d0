"""Critical parameters."""

import rdeframe as rf
from rdeframe_standard.critical.bracketing import Bracketing

SOLVERS: list[type[rf.EscapeSolver]] = [Bracketing]
