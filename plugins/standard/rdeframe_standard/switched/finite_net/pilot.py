"""Real paths that look for traps. Interpolation can leak out of one, so a net cannot be trusted to."""

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.results import Z95
from rdeframe_standard.switched.finite_net.designs import MAX_SWITCHES
from rdeframe_standard.switched.sampling.paths import Launch, simulate

_PILOT_PATHS = 4096
_TESTED_STATES = 256


def from_starts(system: rf.SwitchedSystem, starts: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """At [start, mode]: 0 if all of some paths escape, inf if one is trapped, else nan; and a lower bound."""
    each = max(_PILOT_PATHS // (len(starts) * len(system.modes) or 1), 16)
    times, survived = _paths_from(system, starts, each, rng)
    trapped = np.isinf(times).any(axis=2)
    with np.errstate(invalid="ignore"):
        lower = survived.mean(axis=2) - 1.5 * Z95 * survived.std(axis=2) / np.sqrt(each)
        return np.where(trapped, np.inf, 0 * times.sum(axis=2)), np.where(trapped, np.inf, lower)


def endless_states(system: rf.SwitchedSystem, states: Floats, rng: np.random.Generator) -> Flags:
    """The unknowns from which a path did not escape. They reveal traps that paths from the starts missed."""
    stride = len(states) // _TESTED_STATES + 1
    endless = np.zeros((len(system.modes), len(states)), dtype=bool)
    endless[:, ::stride] = ~np.isfinite(_paths_from(system, states[::stride], 1, rng)[0, :, :, 0].T)
    return endless.ravel()


def _paths_from(system: rf.SwitchedSystem, states: Floats, each: int, rng: np.random.Generator) -> Floats:
    """Escape times and survival times of paths, at [which, state, mode, path]."""
    shape = len(states), len(system.modes), each
    owners, modes, _ = np.indices(shape).reshape(3, -1)
    return np.reshape(simulate(system, Launch(states[owners], modes), np.inf, MAX_SWITCHES, rng), (2, *shape))
