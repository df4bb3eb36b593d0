"""Many points of one orbit, within Y's chart or through its poles."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Floats
from rdeframe.flow.frames import orthonormal
from rdeframe.flow.infinity import onto_pole
from rdeframe.flow.invariance.structure import is_symmetric, keeps_symmetry
from rdeframe.flow.lanes import stack_inverse
from rdeframe.flow.motion import Flow
from rdeframe.flow.varying import pieces
from rdeframe.systems import RiccatiSystem, TimeVaryingSystem
from rdeframe.systems.states import frames_of

_ENTRIES_AT_ONCE = 2**14
_MAX_CHARTS = 20_000


@attrs.frozen(eq=False)
class Orbit:
    """The orbit through one frame [U; V], of shape (d, k), of a constant or a time-varying system."""

    system: RiccatiSystem | TimeVaryingSystem
    frame: Floats

    def states(self, times: Floats, pole_free: float) -> Floats:
        """Y at rising times from zero, given no pole up to `pole_free`; nan where the work ran out."""
        system, frame, k = self.system, self.frame, self.system.k
        states = np.full((len(times), *system.state_shape), np.nan)
        # Y's own chart keeps small entries accurate, so it is used for as long as it lasts.
        direct = (times <= pole_free) & (isinstance(system, RiccatiSystem) and (frame[:k] == np.eye(k)).all())
        if isinstance(system, RiccatiSystem) and direct.any():
            states[direct] = states_along(Flow.of(system), frame[k:], times[direct])
        if not direct.all():
            frames = self._frames(times[~direct])
            states[~direct] = frames[:, k:] @ stack_inverse(frames[:, :k])
        return (states + states.mT) / 2 if self._stays_symmetric(times.max(initial=0.0)) else states

    def from_pole(self, time: float, time_error: float) -> "Orbit | None":
        """The orbit that starts on this one's pole, with its clock at zero; None if the work ran out."""
        if np.isnan(frame := self._frames(np.array([time]))[0]).any():
            return None
        system = self.system if isinstance(self.system, RiccatiSystem) else _shifted(self.system, time)
        flow = Flow.of(system if isinstance(system, RiccatiSystem) else system.frozen_at(0.0))
        return Orbit(system, onto_pole(flow, frame, time_error))

    @staticmethod
    def reversed(system: RiccatiSystem | TimeVaryingSystem) -> RiccatiSystem | TimeVaryingSystem:
        """The system whose orbits are those of this one, run backward."""
        if isinstance(system, RiccatiSystem):
            return RiccatiSystem(-system.matrix, system.k)
        breakpoints = [-t for t in system.breakpoints]
        return TimeVaryingSystem(lambda t: np.negative(system.matrix_at(-t)), system.k, breakpoints=breakpoints)

    def _frames(self, times: Floats) -> Floats:
        if isinstance(self.system, RiccatiSystem):
            return frames_along(Flow.of(self.system), self.frame, times)
        return pieces.frames_along(self.system, self.frame, times)

    def _stays_symmetric(self, end: float) -> bool:
        system, (rows, k) = self.system, self.system.state_shape
        if not (rows == k > 1 and is_symmetric(self.frame[:k].T @ self.frame[k:])):
            return False
        matrices = [system.matrix] if isinstance(system, RiccatiSystem) else system.matrices(np.linspace(0, end, 97))
        return all(keeps_symmetry(matrix, k) for matrix in matrices)


class _Shifted(TimeVaryingSystem):
    """A system whose clock starts later."""

    def __init__(self, original: TimeVaryingSystem, delay: float) -> None:
        super().__init__(k=original.k, breakpoints=[t - delay for t in original.breakpoints])
        self.original, self.delay = original, delay

    def matrix_at(self, t: float) -> ArrayLike:
        return self.original.matrix_at(t + self.delay)


def _shifted(system: TimeVaryingSystem, delay: float) -> TimeVaryingSystem:
    if isinstance(system, _Shifted):
        return _Shifted(system.original, system.delay + delay)
    return _Shifted(system, delay)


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
