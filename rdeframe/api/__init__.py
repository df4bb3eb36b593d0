"""The functions that users call: validate, select, solve."""

from rdeframe.api.critical import critical_parameter
from rdeframe.api.earliest import earliest_escape
from rdeframe.api.escape import escape_time
from rdeframe.api.long_run import escape_rate, lyapunov_exponent, moment_exponent
from rdeframe.api.maps import escape_map
from rdeframe.api.paths import sample_paths
from rdeframe.api.poles import find_poles
from rdeframe.api.solving import solve
from rdeframe.api.states import state_statistics
from rdeframe.api.switched import escape_probability, mean_escape_time, sample_escape_times
from rdeframe.api.trajectories import trajectory

__all__ = [
    "critical_parameter",
    "earliest_escape",
    "escape_map",
    "escape_probability",
    "escape_rate",
    "escape_time",
    "find_poles",
    "lyapunov_exponent",
    "mean_escape_time",
    "moment_exponent",
    "sample_escape_times",
    "sample_paths",
    "solve",
    "state_statistics",
    "trajectory",
]
