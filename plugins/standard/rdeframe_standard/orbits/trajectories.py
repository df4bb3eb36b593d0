"""Y along an orbit, from pole to pole."""

from typing import NamedTuple

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.flow import Orbit

MAX_POLES = 10_000


class _Pole(NamedTuple):
    time: float
    error: float


@attrs.frozen
class Stepping(rf.EscapeSolver):
    """Trajectories by the flow's own steps, with each pole found by a restart from the one before."""

    name = "stepping"
    problems = (rf.TrajectoryProblem,)
    picked_when = "it takes any system"

    def compute(self, problem: rf.TrajectoryProblem) -> rf.Trajectory:
        times, frames = problem.times, problem.states
        states = np.full((len(frames), len(times), *problem.system.state_shape), np.nan)
        poles: list[list[float]] = [[] for _ in frames]
        reasons = [""] * len(frames)
        for direction in [-1] * bool((times < 0).any()) + [1] * bool((times > 0).any()) or [1]:
            system = problem.system if direction > 0 else Orbit.reversed(problem.system)
            wanted = np.flatnonzero(direction * times >= 0)
            wanted = wanted[np.argsort(direction * times[wanted], kind="stable")]
            elapsed = direction * times[wanted] + 0.0
            asked = rf.EscapeProblem.from_frames(system, frames, float(elapsed.max(initial=0.0)))
            escape = rf.solve(asked, problem.escape_solver, warn=False)
            for row, (frame, first) in enumerate(zip(frames, escape, strict=True)):
                orbit = Orbit(system, frame)
                found, unlisted = _poles(orbit, first, problem)
                poles[row] += [direction * pole.time for pole in found]
                states[row, wanted], missing = _states(orbit, elapsed, first.lower, found, problem.through_poles)
                if direction < 0 and first.status == rf.Status.UNDECIDED and (times > 0).any():
                    unlisted = f"backward, the escape is undecided from t = {-first.lower:.6g} ({first.reason})"
                reasons[row] = reasons[row] or unlisted or missing
        listed = np.fromiter(map(np.sort, poles), dtype=object, count=len(poles))
        return rf.Trajectory(times=times, states=states, escape=escape, poles=listed, reason=reasons)

    def remedy(self, reason: str) -> str:
        return "Ask for times nearer to the start"


def _states(orbit: Orbit, times: Floats, clear: float, poles: list[_Pole], through_poles: bool) -> tuple[Floats, str]:
    """Y at rising times, given that there is no pole before `clear`; and why any that should be there is not."""
    k = orbit.system.k
    states = np.full((len(times), *orbit.system.state_shape), np.nan)
    wanted = (times < clear) | ((times == clear) & (not poles)) | (times == 0) | through_poles
    for pole in poles:
        wanted &= np.abs(times - pole.time) > pole.error
    if np.linalg.matrix_rank(orbit.frame[:k]) < k:
        wanted &= times > 0
    states[wanted] = orbit.states(times[wanted], clear)
    if (missing := wanted & np.isnan(states).any(axis=(1, 2))).any():
        return states, f"Y is nan from |t| = {times[missing][0]:.6g}, where the work limit or double precision ran out"
    return states, ""


def _poles(orbit: Orbit, escape: rf.EscapeResult, problem: rf.TrajectoryProblem) -> tuple[list[_Pole], str]:
    """The poles up to the horizon of the first `escape`, and why the list ends early if it does."""
    poles: list[_Pole] = []
    reached = error = 0.0
    while np.isfinite(wait := float(escape.time)):
        width = min(escape.upper, 2 * wait - escape.lower) - escape.lower
        reached, error = reached + wait, error + width
        poles.append(_Pole(reached, error))
        if not problem.through_poles or wait >= escape.horizon:
            break
        if len(poles) == MAX_POLES or not (onward := orbit.from_pole(wait, width)):
            return poles, f"poles are listed only up to |t| = {reached:.6g}"
        orbit = onward
        asked = rf.EscapeProblem.from_frames(orbit.system, orbit.frame[None], escape.horizon - wait)
        escape = rf.solve(asked, problem.escape_solver, warn=False)[0]
        if escape.status == rf.Status.UNDECIDED:
            return poles, f"poles are listed only up to |t| = {reached + escape.lower:.6g} ({escape.reason})"
    return poles, ""
