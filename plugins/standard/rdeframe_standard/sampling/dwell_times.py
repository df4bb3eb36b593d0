"""What can be said of the moments of the escape time where stays are not exponential.

The mean is infinite if, with a positive probability, a path is trapped, converges to an equilibrium that its modes
share, or begins a stay of infinite mean at a state from which that mode never escapes. A sample can miss all three.
So each is either shown by paths that the laws allow, or excluded by bounds on all paths, or left open.
"""

import math
from typing import NamedTuple

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats
from rdeframe.flow import PhaseLine
from rdeframe.paths import Fate, is_covariance, is_held
from rdeframe_standard.sampling.first_stay import FirstStay
from rdeframe_standard.sampling.independent import Entries
from rdeframe_standard.sampling.infinite_means import Steering, attractor, is_short_of_limits

_BASIN = 0.25  # Part of the proof: the share of the drift that the quadratic terms may take away.
# Tuning.
_TOUCHING = 1e-9  # Relative. Envelopes are known no better.
_PROBES = 32  # States in which a mode with a heavy tail was entered.

_TRAP = "a trap may be within reach"
_SHARED = "paths may linger at an equilibrium that the modes share"
_HEAVY = "the holding time of mode {} has a heavy tail"


class Finiteness(NamedTuple):
    """Whether the mean is shown to be infinite; if not, why it may be, and why the variance may be."""

    is_infinite: bool = False
    mean_caveat: str = ""
    variance_caveat: str = ""
    by_endless_stay: bool = False


def finiteness_of(problem: rf.MeanProblem, row: int) -> Finiteness:
    """For one start. Beyond scalars, traps are not left open: the sample must show them."""
    system, state, weights, found = problem.system, problem.states[row], problem.weights, _probed_tails(problem, row)
    if PhaseLine.describes(system):
        found += [each for mode in weights.nonzero()[0].tolist() for each in _scalar(problem, float(state[0, 0]), mode)]
    return Finiteness(*map(max, zip(Finiteness(), *found, strict=True)))


def _heavy_modes(system: rf.SwitchedSystem) -> list[int]:
    return [mode for mode, law in enumerate(system.stay_laws) if not law.has_moment(2)]


def _whole_stay(system: rf.SwitchedSystem, mode: int, *, is_sure: bool) -> Finiteness:
    """What holds where a stay with a heavy tail may last its whole length, or is sure to with some probability."""
    law, caveat = system.stay_laws[mode], _HEAVY.format(mode)
    if law.has_moment(1):
        return Finiteness(variance_caveat=caveat)
    is_endless = is_sure and law.mean == math.inf
    return Finiteness(is_endless, caveat, by_endless_stay=is_endless)


def _probed_tails(problem: rf.MeanProblem, row: int) -> list[Finiteness]:
    """Lead paths into the modes with heavy tails, and see whether those would ever end the stay by an escape."""
    system, weights = problem.system, problem.weights
    within_reach, found = np.any(system.reachable[weights > 0], axis=0), []
    heavy = [mode for mode in _heavy_modes(system) if within_reach[mode]]
    if not heavy or not FirstStay.of(system, problem.states[row], weights, problem.limits).share:
        return []  # No heavy tail is within reach, or every path escapes in its first stay.
    steering, entries = Steering(problem, [row], np.random.default_rng(problem.seed)), Entries(heavy)
    steering.toward(np.isin(np.arange(len(weights)), heavy), entries)
    for mode, parts in entries.by_mode.items():
        fates = np.empty(0, np.int8)
        if parts:
            states = np.unique(np.concatenate(parts), axis=0)
            states = states[:: len(states) // _PROBES + 1]
            paths = steering.motion.start(steering.motion.decode(states)).changed(states=states)
            fates = steering.motion.absorb(mode, paths, np.full(paths.size, math.inf)).fates
        is_entered = system.jump_probabilities[within_reach, mode].any()
        may_settle = not PhaseLine.describes(system) and is_entered and _may_settle(problem, row, mode)
        if may_settle or (fates != Fate.ESCAPED).any():
            found.append(_whole_stay(system, mode, is_sure=Fate.TRAPPED in fates))
    return found


def _may_settle(problem: rf.MeanProblem, row: int, mode: int) -> bool:
    """Whether a mode may keep some states for ever, though it ends the stays from all that were tried."""
    if (rest := attractor(problem.system.modes[mode])) is not None:
        return bool(is_short_of_limits(problem, row, rest[None])[0])
    # Without poles, other states may grow away from a limit. Covariances all grow alike.
    return bool(problem.limits) and not is_covariance(problem.system, problem.states[[row]])


def _scalar(problem: rf.MeanProblem, y: float, start: int) -> list[Finiteness]:
    """From the envelopes of the states in which each mode is entered."""
    system, line = problem.system, PhaseLine(problem.system, limits=problem.limits)
    envelopes, found = line.envelopes_from(y), []
    heavy, traps = _heavy_modes(system), envelopes.possible_traps
    if not (heavy or problem.limits) and (traps[:, 0] > traps[:, 1]).all():
        return []
    hull, reached = envelopes.hull(y, start), envelopes.reached(y, start)
    is_entered = (hull[:, 0] <= hull[:, 1]) & system.reachable[start]
    for mode in is_entered.nonzero()[0].tolist():
        ends = reached[mode][np.isfinite(reached[mode])]
        if is_held(system, problem.limits, ends[:, None, None], mode, rounded=True).any():
            return [Finiteness(is_infinite=True)]
        if mode in heavy and _lasts(line, mode, y, hull[mode], envelopes.unit).any():
            is_sure = _lasts(line, mode, y, ends, envelopes.unit).all(axis=0).any()
            found.append(_whole_stay(system, mode, is_sure=bool(is_sure)))
    low, high = np.maximum(hull[:, 0], traps[:, 0]), np.minimum(hull[:, 1], traps[:, 1])
    may_be_trapped = is_entered & (low <= high)
    for point, modes, drift in line.shared_equilibria():
        margin = _TOUCHING * (abs(point) + envelopes.unit) if math.isfinite(point) else 0.0
        curvature = max(abs(float(line.equations[mode].quadratic)) for mode in modes)
        if drift > 0:  # Paths only come near it, and leave it again.
            may_be_trapped &= (low < point - margin) | (high > point + margin)
        elif (
            curvature
            and not problem.limits
            and (np.abs(reached[modes] - point).min(axis=1) < -_BASIN * drift / curvature).all()
        ):
            return [Finiteness(is_infinite=True)]
        elif (is_entered & (hull[:, 0] <= point + margin) & (hull[:, 1] >= point - margin))[modes].any():
            found.append(Finiteness(mean_caveat=_SHARED))
    return [*found, Finiteness(mean_caveat=_TRAP * bool(may_be_trapped.any()))]


def _lasts(line: PhaseLine, mode: int, start: float, states: Floats, unit: float) -> Flags:
    """Whether the mode never escapes from just below and from just above each state, at [side, state].

    A state that a limit parts from the start does not count.
    """
    states = np.clip(states, -1e300, 1e300)
    margin = _TOUCHING * (np.abs(states) + unit)
    cells = line.cells(np.array([states - margin, states + margin]))
    is_beside = (line.endings[:, cells] == line.endings[:, line.cells(np.full((1, 1), start))]).all(axis=0)
    for _ in line.signs:  # From cell to cell, up to an exit, an equilibrium or an end of the line.
        cells = (cells + line.signs[cells, mode] * ~line.exits[cells, mode]).clip(0, len(line.signs) - 1)
    return np.asarray(is_beside & ~line.exits[cells, mode])
