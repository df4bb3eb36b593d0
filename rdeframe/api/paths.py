"""A few whole paths of a switched system, to look at."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.api.arguments import Seed, Start, Starts, read_seed, warn
from rdeframe.api.switched_start import SwitchedStart, as_switched
from rdeframe.checks import Floats, real_array, whole_number
from rdeframe.errors import InputError
from rdeframe.flow import Flow
from rdeframe.flow.orbit import states_along
from rdeframe.results import SamplePaths
from rdeframe.systems import SwitchedSystem

MAX_PATHS = 10_000
_MAX_SWITCHES = 100_000


def sample_paths(
    system: SwitchedSystem, y0: Start, times: ArrayLike, *, paths: int = 10, mode: int | ArrayLike = 0, rng: Seed = None
) -> SamplePaths:
    """Y and the mode along random paths from one start, at rising times from zero.

    Paths are followed one by one. For statistics, use `sample_escape_times`.
    """
    system, moments, seed = as_switched(system), real_array(times, "times"), read_seed(rng)
    start, count = SwitchedStart.of(system, y0, mode), whole_number(paths, "paths", most=MAX_PATHS)
    if start.batch:
        raise InputError(f"y0 must be one start, got a batch of shape {start.batch}. Loop over it.")
    if moments.ndim != 1 or not len(moments) or (np.diff(moments, prepend=0) < 0).any():
        raise InputError("times must be a list that rises from zero or later. Try numpy.linspace(0, 5, 200).")
    random = np.random.default_rng(seed)
    states, modes, escapes = map(
        np.array, zip(*(_path(system, start, moments, random) for _ in range(count)), strict=True)
    )
    shape = Starts.read(y0, system.state_shape).shape
    return SamplePaths(
        times=moments, states=states.reshape(count, len(moments), *shape), modes=modes, escapes=escapes, seed=seed
    )


def _path(system: SwitchedSystem, start: SwitchedStart, times: Floats, random: np.random.Generator) -> tuple[Any, ...]:
    states, modes = np.full((len(times), *system.state_shape), np.nan), np.full(len(times), -1)
    state, mode, now = start.states[0], random.choice(len(system.modes), p=start.weights), 0.0
    for _ in range(_MAX_SWITCHES):
        flow, rate, left = Flow.of(system.modes[mode]), system.leaving_rates[mode], times[-1] - now
        stay = min(random.exponential(1 / rate) if rate else np.inf, left)
        outcome = flow.advance(state[None], np.array([stay]))
        is_last = outcome.lower[0] >= left
        within = (times >= now) & (is_last | (times < now + np.fmax(outcome.lower[0], outcome.time[0])))
        states[within], modes[within] = states_along(flow, state, times[within] - now), mode
        if is_last or np.isfinite(outcome.time[0]):
            return states, modes, now + outcome.time[0]
        if np.isnan(outcome.states).any():
            break
        state, now = outcome.states[0], now + stay
        mode = random.choice(len(system.modes), p=system.jump_rates[mode] / rate)
    warn(f"The work limit cut a path off at t = {now:.6g}. Ask for earlier times.")
    return states, modes, np.nan
