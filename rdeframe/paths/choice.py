"""The choice of a motion that passes through poles."""

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.paths.companions import motion_for
from rdeframe.paths.frames import Frames
from rdeframe.paths.restarts import Restarts
from rdeframe.paths.scalar import ScalarMotion

_PILOT_SWITCHES = 10**4  # Tuning: what `motion_for` takes as the limit of one cycle.


def passing_motion(problem: rf.SwitchedProblem, reset: Floats | None, *, counts: bool = True) -> Restarts | Frames:
    """Closed forms for scalars; the usual flow from pole to pole if there is a reset; and frames otherwise."""
    if problem.system.state_shape == (1, 1):
        return Restarts(ScalarMotion(problem.system), reset)
    if reset is None:
        return Frames(problem.system, counts=counts)
    both = attrs.evolve(problem, states=np.concatenate([problem.states, reset[None]]))
    return Restarts(motion_for(both, np.inf, _PILOT_SWITCHES), reset)
