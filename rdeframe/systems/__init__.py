"""The equations: constant, switched and time-varying, their states, and limits on those."""

from rdeframe.systems.family import Family
from rdeframe.systems.jumps import Jump
from rdeframe.systems.limits import Limit
from rdeframe.systems.riccati import MAX_DIMENSION, RiccatiSystem
from rdeframe.systems.states import Subspace
from rdeframe.systems.switched import SwitchedSystem
from rdeframe.systems.time_varying import TimeVaryingSystem

__all__ = [
    "MAX_DIMENSION",
    "Family",
    "Jump",
    "Limit",
    "RiccatiSystem",
    "Subspace",
    "SwitchedSystem",
    "TimeVaryingSystem",
]
