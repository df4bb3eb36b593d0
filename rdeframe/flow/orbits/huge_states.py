"""Searches for a pole from a state that is still near infinity."""

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow.motion import Flow
from rdeframe.flow.outcome import Outcome
from rdeframe.flow.stiff.comparison import Local
from rdeframe.flow.stiff.enclosure import slope_noise
from rdeframe.flow.units import Units

_HUGE = 1e3  # Tuning: in its units. A larger Y is stepped on from in units of its own…
_LOCAL_REACH = 64  # …for this many of their time scales.
_LARGEST = 1e100  # Guard: of Y, whose square must be far from overflow.


def is_huge(state: Floats, units: Units) -> bool:
    """Whether `search_around` is the better way on from this state."""
    return bool(_HUGE < np.abs(state / units.state).max() < _LARGEST)


def search_around(flow: Flow, state: Floats, errors: Floats, durations: Floats) -> Outcome:
    """A short search on the equation for the change from a huge Y, balanced by itself.

    Just after infinity, the entries of Y differ by powers of the time. In the system's own units, bounds in norms
    would then allow only minute steps. The rounding of the new equation counts as an error of the start.
    """
    m, n, f, a12 = Local.around(flow.matrix, state)
    if not np.abs(matrix := np.block([[m, a12], [f, n]])).max() < _LARGEST**2:
        return Outcome.blank(1)
    local = Flow(matrix, flow.k)
    durations = np.minimum(durations, _LOCAL_REACH * local.time_scale)
    errors = errors + durations[:, None, None] * slope_noise(flow.matrix, state)
    outcome = local._uncertain_poles(np.zeros_like(errors), errors, durations)
    if np.isinf(outcome.time[0]):  # That error covers only the duration.
        outcome = Outcome.blank(1)
        outcome.lower[:] = durations
    return outcome
