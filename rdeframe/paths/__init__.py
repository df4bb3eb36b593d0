"""Paths of a switched system: the one engine under every sampler.

`run` draws a stay, moves the paths through it, says what became of each, and switches. A sampler hands it `Draws`,
a `Motion`, perhaps a selection, and observers such as `Endings` and `Snapshots`.
"""

from rdeframe.paths.choice import is_covariance, motion_for
from rdeframe.paths.companions import Guarded
from rdeframe.paths.draws import Draws, draw_modes
from rdeframe.paths.engine import SAME_TIME, Observer, Select, run
from rdeframe.paths.frames import Frames, minors
from rdeframe.paths.ledger import Total
from rdeframe.paths.limited import direct_motion
from rdeframe.paths.motion import FlowMotion, Motion
from rdeframe.paths.observers import Endings, Snapshots
from rdeframe.paths.out_of_reach import is_held
from rdeframe.paths.propagator import Propagator
from rdeframe.paths.records import Fate, Paths, Stay
from rdeframe.paths.reduction import reduced
from rdeframe.paths.restarts import Oscillators, Restarts

__all__ = [
    "SAME_TIME",
    "Draws",
    "Endings",
    "Fate",
    "FlowMotion",
    "Frames",
    "Guarded",
    "Motion",
    "Observer",
    "Oscillators",
    "Paths",
    "Propagator",
    "Restarts",
    "Select",
    "Snapshots",
    "Stay",
    "Total",
    "direct_motion",
    "draw_modes",
    "is_covariance",
    "is_held",
    "minors",
    "motion_for",
    "reduced",
    "run",
]
