"""Trajectories and escape maps."""

import rdeframe as rf
from rdeframe_standard.orbits.maps import OrbitLabels
from rdeframe_standard.orbits.trajectories import Stepping

SOLVERS: list[type[rf.EscapeSolver]] = [Stepping, OrbitLabels]
