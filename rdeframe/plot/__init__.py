"""Pictures of results. Each function draws on `ax`, or on new axes, and returns them.

They need the `plot` extra. None of them shows or saves a figure, and only `escape_map` solves anything.
"""

from rdeframe.errors import MissingExtraError

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise MissingExtraError('Plots need matplotlib. Run pip install ".[plot]" in your clone of rdeframe.') from error

from rdeframe.plot.curves import lambert_sequence, mean_curve, parameter_curve, survival
from rdeframe.plot.earliest import earliest_escape
from rdeframe.plot.maps import escape_map
from rdeframe.plot.orbits import sample_paths, trajectory
from rdeframe.plot.planes import plane
from rdeframe.plot.states import state_bands, state_distribution

__all__ = [
    "earliest_escape",
    "escape_map",
    "lambert_sequence",
    "mean_curve",
    "parameter_curve",
    "plane",
    "sample_paths",
    "state_bands",
    "state_distribution",
    "survival",
    "trajectory",
]
