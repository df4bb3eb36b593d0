"""Motion on the Grassmannian: the toolkit of solver authors.

States come as stacks with shape (n, d−k, k), and frames [U; V] as stacks with shape (n, d, k).
"""

from rdeframe.flow.family.poles import family_poles
from rdeframe.flow.frames import polar_frames
from rdeframe.flow.infinity import without_initial_zero
from rdeframe.flow.invariance.kalman import Span
from rdeframe.flow.invariance.phase_line import PhaseLine
from rdeframe.flow.invariance.traps import common_axes, is_trapped
from rdeframe.flow.lanes import quotient, spans
from rdeframe.flow.motion import DEFAULT_MAX_STEPS, Flow
from rdeframe.flow.orbits.orbit import Orbit
from rdeframe.flow.outcome import OUT_OF_PRECISION, OUT_OF_STEPS, Outcome
from rdeframe.flow.passage.motion import Passage
from rdeframe.flow.passage.varying import varying_passages
from rdeframe.flow.scalar import ScalarEquation, distance
from rdeframe.flow.taylor.tables import SweepTables
from rdeframe.flow.together import Flows
from rdeframe.flow.varying.orbit import VaryingOrbit
from rdeframe.flow.varying.pieces import CarriedFrame, Piece, cover
from rdeframe.systems.states import frames_of, states_of

__all__ = [
    "DEFAULT_MAX_STEPS",
    "OUT_OF_PRECISION",
    "OUT_OF_STEPS",
    "CarriedFrame",
    "Flow",
    "Flows",
    "Orbit",
    "Outcome",
    "Passage",
    "PhaseLine",
    "Piece",
    "ScalarEquation",
    "Span",
    "SweepTables",
    "VaryingOrbit",
    "common_axes",
    "cover",
    "distance",
    "family_poles",
    "frames_of",
    "is_trapped",
    "polar_frames",
    "quotient",
    "spans",
    "states_of",
    "varying_passages",
    "without_initial_zero",
]
