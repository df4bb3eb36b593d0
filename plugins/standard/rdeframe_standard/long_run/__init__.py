"""The rate of poles and the Lyapunov exponent of systems that switch at random."""

import rdeframe as rf

SOLVERS: list[type[rf.EscapeSolver]] = []
