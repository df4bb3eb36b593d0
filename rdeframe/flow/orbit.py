"""Many points of one orbit of a constant system, within Y's chart or through its poles."""

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow.frames import orthonormal
from rdeframe.flow.motion import Flow
from rdeframe.systems.states import frames_of

_ENTRIES_AT_ONCE = 2**14
_MAX_CHARTS = 20_000


def states_along(flow: Flow, state: Floats, times: Floats) -> Floats:
    """Y at rising times that all come before the first pole; nan where the work ran out."""
    if flow._structure.at_rest(state[None])[0]:  # Rounding would push it off an unstable equilibrium.
        return np.tile(state, (len(times), 1, 1))
    found = np.full((len(times), *state.shape), np.nan)
    size, reached = max(_ENTRIES_AT_ONCE // flow.matrix.size, 1), 0.0
    for start in range(0, len(times), size):
        part = times[start : start + size]
        states = flow.advance(np.broadcast_to(state, (len(part), *state.shape)), part - reached, pole_free=True).states
        found[start : start + size], state, reached = states, states[-1], part[-1]
        if np.isnan(state).any():
            break
    return found


def frames_along(flow: Flow, frame: Floats, times: Floats) -> Floats:
    """Frames at rising times, in the user's units, whatever poles lie between; nan where the work ran out.

    The chart is turned so that the frame is its origin, and turned again halfway to its pole.
    """
    order, k = frame.shape
    found = np.full((len(times), order, k), np.nan)
    pending, origin = times / flow._units.time, np.zeros((order - k, k))
    basis = orthonormal(frame, flow._units.axes)
    for _ in range(_MAX_CHARTS):
        if not len(pending) or np.isnan(basis).any():
            break
        axes = np.linalg.qr(basis, mode="complete")[0]
        chart = Flow(axes.T @ flow._units.matrix @ axes, k)
        ahead = chart.advance(origin[None], pending[-1:])
        stretch = pending[-1] if ahead.lower[0] >= pending[-1] else np.fmax(ahead.lower[0], ahead.time[0]) / 2
        count, first = int(np.searchsorted(pending, stretch, side="right")), len(times) - len(pending)
        frames = axes @ frames_of(states_along(chart, origin, np.append(pending[:count], stretch)))
        found[first : first + count] = frames[:-1] * flow._units.axes[:, None]
        basis, pending = frames[-1], pending[count:] - stretch
    return found
