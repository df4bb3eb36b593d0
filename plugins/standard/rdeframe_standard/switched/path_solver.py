"""Whole paths of a switched system."""

from typing import Any

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.flow import Flow, Orbit, frames_of

_MAX_SWITCHES = 100_000


@attrs.frozen
class Paths(rf.EscapeSolver):
    """Follows paths one by one."""

    name = "paths"
    problems = (rf.PathProblem,)
    picked_when = "it draws exact paths"

    def compute(self, problem: rf.PathProblem) -> rf.SamplePaths:
        random = np.random.default_rng(problem.seed)
        states, modes, escapes, lower = map(
            np.array, zip(*(_path(problem, random) for _ in range(problem.count)), strict=True)
        )
        return rf.SamplePaths(
            times=problem.times, states=states, modes=modes, escapes=escapes, lower=lower, seed=problem.seed
        )


def _path(problem: rf.PathProblem, random: np.random.Generator) -> tuple[Any, ...]:
    system, times = problem.system, problem.times
    states, modes = np.full((len(times), *system.state_shape), np.nan), np.full(len(times), -1)
    state, mode, now = problem.states[0], random.choice(len(system.modes), p=problem.weights), 0.0
    for _ in range(_MAX_SWITCHES):
        flow, rate, left = Flow.of(system.modes[mode]), system.leaving_rates[mode], times[-1] - now
        stay = min(random.exponential(1 / rate) if rate else np.inf, left)
        outcome = flow.advance(state[None], np.array([stay]))
        is_last = outcome.lower[0] >= left
        within = (times >= now) & (is_last | (times < now + np.fmax(outcome.lower[0], outcome.time[0])))
        states[within], modes[within] = (
            Orbit(system.modes[mode], frames_of(state)).states(times[within] - now, np.inf),
            mode,
        )
        if is_last or np.isfinite(outcome.time[0]):
            return states, modes, now + outcome.time[0], np.fmin(now + outcome.time[0], times[-1])
        if np.isnan(outcome.states).any():
            break
        state, now = outcome.states[0], now + stay
        mode = random.choice(len(system.modes), p=system.jump_rates[mode] / rate)
    return states, modes, np.nan, now
