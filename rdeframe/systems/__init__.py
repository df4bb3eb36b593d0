"""The equations: constant, switched and time-varying, and their states."""

from rdeframe.systems.riccati import MAX_DIMENSION, RiccatiSystem
from rdeframe.systems.states import Subspace
from rdeframe.systems.switched import SwitchedSystem
from rdeframe.systems.time_varying import TimeVaryingSystem

__all__ = ["MAX_DIMENSION", "RiccatiSystem", "Subspace", "SwitchedSystem", "TimeVaryingSystem"]
