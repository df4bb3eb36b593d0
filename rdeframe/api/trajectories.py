"""Y along an orbit."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.api.arguments import Solver, Start, Starts, warn
from rdeframe.api.escape import check_deterministic, first_escapes, warn_if_undecided
from rdeframe.checks import Floats, real_array
from rdeframe.flow import Flow, orbit
from rdeframe.flow.infinity import onto_pole
from rdeframe.flow.invariance.structure import is_symmetric, keeps_symmetry
from rdeframe.flow.lanes import stack_inverse
from rdeframe.flow.varying import pieces
from rdeframe.results import EscapeResult, Trajectory
from rdeframe.results.base import shaped
from rdeframe.systems import RiccatiSystem, Subspace, TimeVaryingSystem

MAX_POLES = 10_000

System = RiccatiSystem | TimeVaryingSystem


def trajectory(
    system: System, y0: Start, times: ArrayLike, *, through_poles: bool = False, solver: Solver = "auto"
) -> Trajectory:
    """Y at the given times, from Y = y0 at t = 0.

    Args:
        system: The equation.
        y0: As for `escape_time`.
        times: In any order. Negative times run the equation backward.
        through_poles: Continue through poles, as the flow on the Grassmannian does, and list them all.
            Otherwise Y is nan from the first pole on.
        solver: Finds the poles.

    Warns:
        AccuracyWarning: If it is undecided whether a pole is met, or a work limit is reached.
    """
    check_deterministic(system)
    starts, moments = Starts.read(y0, system.state_shape), real_array(times, "times")
    flat, frames = moments.ravel(), starts.all_frames()
    states = np.full((len(frames), len(flat), *system.state_shape), np.nan)
    poles: list[list[float]] = [[] for _ in frames]
    directions = [-1] * bool((flat < 0).any()) + [1] * bool((flat > 0).any()) or [1]
    for direction in directions:
        moving = system if direction > 0 else _reversed(system)
        wanted = np.flatnonzero(direction * flat >= 0)
        wanted = wanted[np.argsort(direction * flat[wanted], kind="stable")]
        elapsed = direction * flat[wanted] + 0.0
        escape = first_escapes(moving, starts, float(elapsed.max(initial=0.0)), solver)
        warn_if_undecided(escape)
        for row, frame in enumerate(frames):
            found = _poles(moving, frame, escape, row, solver, through_poles)
            poles[row] += [direction * time for time, _, _ in found]
            states[row, wanted] = _states(moving, frame, elapsed, escape.lower[row], found, through_poles)
    if _stays_symmetric(system, flat):
        symmetric = is_symmetric(frames[:, : system.k].mT @ frames[:, system.k :])
        states[symmetric] = (states[symmetric] + states[symmetric].mT) / 2
    listed = np.empty(len(frames), dtype=object)
    for row, own in enumerate(poles):
        listed[row] = np.sort(own)
    return Trajectory(
        times=moments,
        states=states.reshape(starts.batch + moments.shape + starts.shape),
        escape=shaped(escape, starts.batch),
        poles=listed.reshape(starts.batch) if starts.batch else listed[0],
        solver=escape.solver,
        options=escape.options,
    )


def _states(
    system: System, frame: Floats, times: Floats, clear: float, poles: list[Any], through_poles: bool
) -> Floats:
    """Y at rising times, given that there is no pole before `clear`."""
    k = system.k
    states = np.full((len(times), *system.state_shape), np.nan)
    is_finite_start = (frame[:k] == np.eye(k)).all()
    early = (times < clear) | ((times == clear) & (not poles)) | (times == 0)
    wanted = np.ones_like(early) if through_poles else early.copy()
    for _, lower, upper in poles:
        wanted &= (times < lower) | (times > upper)
    if np.linalg.matrix_rank(frame[:k]) < k:
        wanted &= times > 0
    # Y's own chart keeps small entries accurate, so it is used for as long as it lasts.
    direct = early & (isinstance(system, RiccatiSystem) and is_finite_start)
    if isinstance(system, RiccatiSystem) and direct.any():
        states[direct] = orbit.states_along(Flow.of(system), frame[k:], times[direct])
    if (rest := wanted & ~direct).any():
        frames = _frames(system, frame, times[rest])
        states[rest] = frames[:, k:] @ stack_inverse(frames[:, :k])
    if (missing := wanted & np.isnan(states).any(axis=(1, 2))).any():
        warn(
            f"Y is nan from t = {times[missing][0]:.6g}: the work limit was reached, or double precision ran out. "
            "Continue from an earlier state in shorter stretches."
        )
    return states


def _frames(system: System, frame: Floats, times: Floats) -> Floats:
    if isinstance(system, RiccatiSystem):
        return orbit.frames_along(Flow.of(system), frame, times)
    return pieces.frames_along(system, frame, times)


def _poles(
    system: System, frame: Floats, escape: EscapeResult, row: int, solver: Solver, through_poles: bool
) -> list[tuple[float, float, float]]:
    """The time and the bracket of each pole up to the horizon, found by restarting from the one before."""
    poles: list[tuple[float, float, float]] = []
    reached = blur = 0.0
    while np.isfinite(wait := escape.time[row]):
        width = min(escape.upper[row], 2 * wait - escape.lower[row]) - escape.lower[row]
        reached, blur = reached + wait, blur + width
        poles.append((reached, reached - blur, reached + blur))
        if not through_poles or wait >= escape.horizon:
            break
        frame = _frames(system, frame, np.array([wait]))[0]
        if len(poles) == MAX_POLES or np.isnan(frame).any():
            warn(f"Poles are listed only up to t = {reached:.6g}. Continue from a state near that time.")
            break
        system = system if isinstance(system, RiccatiSystem) else _shifted(system, wait)
        flow = Flow.of(system if isinstance(system, RiccatiSystem) else system.frozen_at(0.0))
        start = Starts.read(Subspace(onto_pole(flow, frame, width)), system.state_shape)
        escape, row = first_escapes(system, start, escape.horizon - wait, solver), 0
        warn_if_undecided(escape)
    return poles


def _reversed(system: System) -> System:
    if isinstance(system, RiccatiSystem):
        return RiccatiSystem(-system.matrix, system.k)
    breakpoints = [-t for t in system.breakpoints]
    return TimeVaryingSystem(lambda t: np.negative(system.matrix_at(-t)), system.k, breakpoints=breakpoints)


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


def _stays_symmetric(system: System, times: Floats) -> bool:
    if isinstance(system, RiccatiSystem):
        return keeps_symmetry(system.matrix, system.k)
    rows, columns = system.state_shape
    span = np.linspace(times.min(initial=0.0), times.max(initial=0.0), 97)
    return rows == columns > 1 and all(keeps_symmetry(matrix, columns) for matrix in system.matrices(span))
