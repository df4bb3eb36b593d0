"""Trajectories, poles and escape maps."""

import rdeframe as rf
from rdeframe_standard.orbits.doubling import Doubling
from rdeframe_standard.orbits.maps import OrbitLabels

SOLVERS: list[type[rf.EscapeSolver]] = [Doubling, OrbitLabels]
