"""First passages along orbits that are followed as frames: with coefficients that vary, or from infinity."""

import math
from collections.abc import Sequence

import numpy as np

from rdeframe.checks import EPS, Floats, Indices
from rdeframe.flow.motion import Flow
from rdeframe.flow.orbits.orbit import Orbit
from rdeframe.flow.outcome import Outcome
from rdeframe.flow.passage.crossings import Crossings
from rdeframe.flow.passage.outcome import PassageOutcome
from rdeframe.flow.passage.question import Question
from rdeframe.flow.passage.search import first_passages, merge_poles
from rdeframe.flow.stacks import symmetrised
from rdeframe.flow.varying.arcs import Arcs
from rdeframe.flow.varying.orbit import VaryingOrbit
from rdeframe.flow.varying.panels import Panels
from rdeframe.systems import Limit, RiccatiSystem, TimeVaryingSystem

_TOLERANCE, _MAX_PIECES = 1e-14, 50_000  # Tuning: as for poles.
_HANDOVER = 16.0  # Tuning: in time scales, when a constant system's frame has become a state.


class _WatchedOrbit(VaryingOrbit):
    """An orbit that also ends at its first limit."""

    def __init__(self, frame: Floats, limits: tuple[Limit, ...], tolerance: float) -> None:
        super().__init__(frame, np.empty(0), 1, tolerance)
        self.crossings = Crossings(limits, (len(frame) - frame.shape[1], frame.shape[1]))

    @property
    def _has_all(self) -> bool:
        return super()._has_all or (self.crossings.is_closed and not self._list.is_pending)

    def _take(self, arcs: Arcs, panels: Panels) -> None:
        from_infinity = self._is_infinite and not self.complete_to
        super()._take(arcs, panels)
        unclear = self._list.unclear_from
        stop = self.poles[0].lower if self.poles else math.inf if unclear is None else unclear
        self.crossings.search(arcs, stop, from_infinity)

    def outcome(self, horizon: float) -> PassageOutcome:
        """Its one row, once it has been followed."""
        crossings, row, poles = self.crossings, np.array([0]), Outcome.blank(1)
        is_whole = not (crossings.is_closed or self._list.is_closed)
        found = crossings.outcome(min(self.complete_to, horizon) if is_whole else None, horizon, self.reason)
        if self.poles:
            poles.escapes(row, *self.poles[0][:3])
        else:
            poles.undecided(row, max(self.complete_to, found.lower[0] * np.isfinite(found.time[0])), self.reason)
        merge_poles(found, row, poles, len(crossings.limits))
        return found


@np.errstate(all="ignore")
def varying_passages(
    system: TimeVaryingSystem,
    limits: Sequence[Limit],
    frames: Floats,
    horizon: float,
    *,
    tolerance: float = _TOLERANCE,
    max_pieces: int = _MAX_PIECES,
) -> PassageOutcome:
    """As `Passage.first_passages`, for coefficients that vary. See `VaryingOrbit.follow` for the arguments."""
    outcome = PassageOutcome.blank(len(frames))
    for row, orbit in enumerate(_watched(system, tuple(limits), frames, horizon, tolerance, max_pieces)):
        outcome.put(slice(row, row + 1), orbit.outcome(horizon))
    return outcome


def passages_of_frames(
    flow: Flow, limits: tuple[Limit, ...], frames: Floats, horizon: float, max_steps: int
) -> PassageOutcome:
    """For a constant system. Each frame is followed for a short time, and then goes on as a state with errors."""
    system, delay = RiccatiSystem(flow.matrix, flow.k), min(_HANDOVER * flow.time_scale, horizon)
    outcome = PassageOutcome.blank(len(frames))
    orbits = _watched(TimeVaryingSystem(lambda _: flow.matrix, flow.k), limits, frames, delay, _TOLERANCE, _MAX_PIECES)
    for row, (frame, orbit) in enumerate(zip(frames, orbits, strict=True)):
        found = orbit.outcome(delay)
        if np.isnan(found.time[0]) and delay <= found.lower[0] < horizon and orbit.crossings.last:
            found = _continued(flow, limits, Orbit(system, frame), *orbit.crossings.last, delay, horizon, max_steps)
        outcome.put(slice(row, row + 1), found)
    return outcome


def _continued(
    flow: Flow,
    limits: tuple[Limit, ...],
    orbit: Orbit,
    state: Floats,
    errors: Floats,
    delay: float,
    horizon: float,
    max_steps: int,
) -> PassageOutcome:
    """The search from a state that the orbit reaches after the delay, as a stack of one."""

    def find_poles(rows: Indices, reach: float) -> Outcome:
        poles, found = orbit.poles((reach + delay) * (1 + 8 * EPS), count=1), Outcome.blank(1)
        if len(poles.times):
            found.escapes(rows, poles.times[0], poles.lower[0], poles.upper[0])
        elif math.isinf(poles.complete_to):
            found.never(rows, poles.reason)
        else:
            found.undecided(rows, poles.complete_to, poles.reason)
        _shift(found, -delay)
        return found

    if orbit._flow._structure.is_lagrangian(orbit._frame):
        state, errors = symmetrised(state), symmetrised(errors) + EPS * np.abs(state)
    outcome = first_passages(
        Question(flow, limits, state, errors), (horizon - delay) * (1 + 8 * EPS), max_steps, find_poles
    )
    _shift(outcome, delay)
    return outcome


def _shift(outcome: Outcome, delay: float) -> None:
    """Add to its times, rounding outward."""
    outcome.time += delay
    outcome.lower, outcome.upper = (outcome.lower + delay) * (1 - EPS), (outcome.upper + delay) * (1 + EPS)


def _watched(
    system: TimeVaryingSystem,
    limits: tuple[Limit, ...],
    frames: Floats,
    horizon: float,
    tolerance: float,
    max_pieces: int,
) -> list[_WatchedOrbit]:
    orbits = [_WatchedOrbit(frame, limits, tolerance) for frame in frames]
    VaryingOrbit._run(orbits, system, horizon, tolerance, max_pieces, may_stop=True)
    return orbits
