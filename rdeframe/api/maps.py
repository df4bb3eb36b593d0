"""The escape time as a function of the state: the paper's Algorithm 1."""

import numpy as np

from rdeframe.api.arguments import Seed, Solver, read_horizon, read_seed, solve, warn
from rdeframe.api.escape import warn_if_undecided
from rdeframe.checks import Floats, brief, real_number, whole_number
from rdeframe.errors import InputError
from rdeframe.flow import Flow, polar_frames, states_of
from rdeframe.problems import EscapeProblem
from rdeframe.results import EscapeMap, EscapeResult
from rdeframe.systems import RiccatiSystem

MAX_ENTRIES = 10**8  # Of all the states in a map.
_STATES_PER_ORBIT = 4
_LEAST_PROBES = 2000


def escape_map(
    system: RiccatiSystem,
    *,
    samples: int = 2000,
    spacing: float | None = None,
    max_samples: int = 200_000,
    horizon: float | None = None,
    solver: Solver = "auto",
    rng: Seed = None,
) -> EscapeMap:
    """States all over the space, each labelled with its escape time.

    A state that is reached at time t escapes t sooner than its start, so each solve labels several.

    Args:
        system: The equation.
        samples: The number of states; with `spacing`, the least number.
        spacing: Go on, starting orbits in the gaps, until the map's `spacing` is at most this.
        max_samples: Where to give up on `spacing`.
        horizon: How far to look from each orbit's start.
        solver: Finds the escape times.
        rng: A seed or a generator.

    Warns:
        AccuracyWarning: If an orbit is undecided, or `spacing` is not reached.
    """
    from scipy.spatial import KDTree  # Slow to import.

    if not isinstance(system, RiccatiSystem):
        raise InputError(f"system must be a RiccatiSystem, got {brief(system)}. Pass one constant mode.")
    most = MAX_ENTRIES // (len(system.matrix) * system.k)
    count = whole_number(samples, "samples", most=most)
    limit = min(whole_number(max_samples, "max_samples"), most)
    goal = np.inf if spacing is None else real_number(spacing, "spacing", above=0)
    seed, end = read_seed(rng), read_horizon(horizon)
    random = np.random.default_rng(seed)

    def draw(number: int) -> Floats:
        return states_of(random.standard_normal((number, len(system.matrix), system.k)))

    states, times, orbits = np.empty((0, *system.state_shape)), np.empty(0), 0
    starts = draw(-(-count // _STATES_PER_ORBIT))
    while True:
        escape = solve(EscapeProblem(system, starts, end), solver)
        warn_if_undecided(escape)
        new_states, new_times = _along_orbits(system, starts, escape, random)
        states, times = np.concatenate([states, new_states[:count]]), np.concatenate([times, new_times[:count]])
        orbits += len(starts)
        probes = draw(min(max(_LEAST_PROBES, 0 if spacing is None else 4 * len(states)), most // 100 + 1))
        gaps = KDTree(polar_frames(states)).query(polar_frames(probes))[0]
        if gaps.max() <= goal or len(states) >= limit:
            break
        # Filling slightly narrower gaps too makes the next probes likely to find none.
        starts = probes[gaps > 0.8 * goal][: min(len(states), limit - len(states)) // _STATES_PER_ORBIT + 1]
        count = limit - len(states)
    if gaps.max() > goal:
        warn(f"The spacing is {gaps.max():.2g} after {len(states):,} states. Raise max_samples or spacing.")
    stamp = {"solver": escape.solver, "options": escape.options, "seed": seed}
    return EscapeMap(states=states, times=times, spacing=float(gaps.max()), orbits=orbits, **stamp)


def _along_orbits(
    system: RiccatiSystem, starts: Floats, escape: EscapeResult, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The starts and then later states of their orbits, with the escape time of each."""
    flow = Flow.of(system)
    # An orbit that settles soon stops finding new ground.
    span = np.where(np.isfinite(escape.time), escape.lower, np.minimum(escape.lower, 4 * flow.time_scale))
    later = np.arange(1, _STATES_PER_ORBIT)[:, None]
    elapsed = (span * (later + random.uniform(-0.5, 0.9, (len(later), len(starts)))) / _STATES_PER_ORBIT).ravel()
    origins = np.tile(starts, (len(later), 1, 1))
    moved = flow.advance(origins, elapsed).states
    lost = np.isnan(moved).any(axis=(1, 2))
    moved[lost], elapsed[lost] = origins[lost], 0.0
    return np.concatenate([starts, moved]), np.append(escape.time, np.tile(escape.time, len(later)) - elapsed)
