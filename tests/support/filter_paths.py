"""Structured filters through single stays, against mpmath and against the bracketed search for a first passage."""

import mpmath as mp
import numpy as np

import rdeframe as rf
from rdeframe.paths import Fate, direct_motion, motion_for
from tests.support import structured_plants
from tests.support.filter_oracle import correlation_error

FAMILIES = structured_plants.FAMILIES


def modes_of(a, w, c):
    """With the sensor on, and with it off."""
    return [rf.RiccatiSystem.from_blocks(-a.T, on * c.T @ c, w, a) for on in (1, 0)]


def problem_of(modes, start, limits=(), rate=1.0):
    return rf.MeanProblem(rf.SwitchedSystem(modes, rate=rate), start[None], np.array([1.0, 0.0]), limits=tuple(limits))


def exactly(modes, start, stays):
    """Y after each of some stays, which are pairs of a mode and a length."""
    k, found = len(start), []
    with mp.workdps(60 + int(sum(np.abs(np.linalg.eigvals(modes[m].matrix).real).max() * t for m, t in stays))):
        y = mp.matrix(start.tolist())
        for mode, length in stays:
            whole = mp.expm(mp.matrix(modes[mode].matrix.tolist()) * length)
            y = (whole[k:, :k] + whole[k:, k:] * y) * (whole[:k, :k] + whole[:k, k:] * y) ** -1
            found.append(y.tolist())
    return np.array(found, dtype=float)


def moved(motion, start, stays):
    """The same by a motion. A second path has other lengths, so that the two do not share their steps."""
    paths, found = motion.start(np.array([start, start])), []
    for mode, length in stays:
        paths = motion.advance(mode, paths, np.array([length, length / 3])).after
        found.append(motion.decode(paths.states)[0])
    return np.array(found)


def _drawn(family, seed):
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    plant = family(rng)
    root = structured_plants.eighths(rng, len(plant.a), len(plant.a))
    start = root @ root.T + np.eye(len(root)) / 8
    return rng, modes_of(plant.a, plant.d @ plant.d.T + plant.b @ plant.b.T, plant.c), start


def state_error(family, seed):
    """The largest along four stays, over the standard deviations."""
    rng, modes, start = _drawn(family, seed)
    start = start * 4.0 ** rng.integers(-4, 8)
    stays = list(zip([1, 0, 1, 0], 10 ** rng.uniform(-2, 0.8, 4), strict=True))
    found = moved(motion_for(problem_of(modes, start), horizon=0.0), start, stays)
    return correlation_error(found, exactly(modes, start, stays))


def passage_fault(family, seed):
    """What is wrong with one stay up to a limit that lies next to a peak or a dip: None, "open", or a description."""
    rng, modes, start = _drawn(family, seed)
    k, mode, length = len(start), int(rng.integers(2)), 10 ** rng.uniform(-0.5, 1)
    weights = structured_plants.eighths(rng, k, k) + np.eye(k) / 16
    make = [
        rf.Limit.trace,
        lambda level: rf.Limit.entry(0, 0, level),
        lambda level: rf.Limit.linear(np.outer(weights[0], weights[0]), level),
        lambda level: rf.Limit.linear(weights, level),
        rf.Limit.eigenvalue,
    ][rng.integers(5)]
    free = motion_for(problem_of(modes, start), horizon=0.0)
    times = np.linspace(0, length, 4001)
    states = free.decode(free.advance(mode, free.start(np.tile(start, (4001, 1, 1))), times).after.states)
    course = make(1.0).quantity(states) if make != rf.Limit.eigenvalue else np.linalg.eigvalsh(states)[:, -1]
    turns = np.flatnonzero(np.diff(np.sign(np.diff(course)))) + 1
    level = course[rng.choice(turns) if len(turns) else rng.integers(1, 4001)]
    limit = make(level * (1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-7, -1)))
    truth = rf.escape_time(modes[mode], start, limit=limit, horizon=length)
    motion = direct_motion(problem_of(modes, start, [limit], rate=10 ** rng.uniform(-1, 1)))
    stay = motion.advance(mode, motion.start(start[None]), np.array([length]))
    fate, spent = Fate(stay.fates[0]), stay.spent[0]
    if truth.status == "undecided" or stay.is_cut_off[0]:
        return "open"
    if truth.status == "escapes":
        is_right = fate == Fate.ESCAPED and truth.lower - 1e-7 <= spent <= truth.upper + 1e-7
    else:
        is_right = fate == Fate.GOES_ON and spent == length
    return (
        None if is_right else f"{fate.name} at {spent} in mode {mode} with {limit}, truly {truth.status} {truth.time}"
    )
