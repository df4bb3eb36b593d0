"""Exact event-driven paths: no time grid, and whole batches at once."""

from typing import NamedTuple

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import Flow, is_trapped

_FIRST_TRAP_CHECK = 16
_SCOUTS = 64


class Launch(NamedTuple):
    """Paths that are about to start.

    Attributes:
        states: Shape (n, d−k, k).
        modes: Each path's mode.
        holds: How long it stays in that mode; inf if the mode is absorbing.
    """

    states: Floats
    modes: Indices
    holds: Floats


def holding_times(rates: Floats, uniform: Floats) -> Floats:
    """Exponential times from uniform numbers; inf where the rate is zero."""
    return np.divide(-np.log1p(-uniform), rates, out=np.full(len(rates), np.inf), where=rates > 0)


def draw_modes(weights: Floats, uniform: Floats) -> Indices:
    """Modes in proportion to their weights, from uniform numbers."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], uniform, side="right")


def simulate(
    system: rf.SwitchedSystem, launch: Launch, horizon: float, max_switches: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Follow each path to its end.

    Returns:
        The escape times, with inf for a path that is shown to be trapped and nan for one that is cut off;
        and the time that each path is known to survive.
    """
    states, modes, holds = launch
    times, survived = np.full(len(states), np.nan), np.zeros(len(states))
    flows, rates, jumps = [Flow.of(mode) for mode in system.modes], system.leaving_rates, system.jump_rates
    rows, now = np.arange(len(states)), np.zeros(len(states))
    for switches in range(max_switches + 1):
        onward = []
        for mode in np.flatnonzero(np.bincount(modes)):
            own = np.flatnonzero(modes == mode)
            where, began, left = rows[own], now[own], horizon - now[own]
            if not rates[mode]:
                end = _absorbed(system.modes[mode], states[own], float(left.max()))
                late = np.isfinite(end.time) & (end.time > left)
                times[where] = np.where(late, np.nan, began + end.time)
                survived[where] = np.where(end.lower >= left, horizon, began + end.lower)
                continue
            stay = holds[own] if not switches else rng.standard_exponential(len(own)) / rates[mode]
            outcome = flows[mode].advance(states.take(own, axis=0), np.minimum(stay, left))
            times[where] = began + outcome.time
            survived[where] = np.where(outcome.lower >= left, horizon, began + outcome.lower)
            going = np.flatnonzero((outcome.lower >= stay) & (stay < left) & np.isnan(outcome.time))
            targets = np.flatnonzero(jumps[mode])
            after = np.full(len(going), targets[0]) if len(targets) == 1 else draw_modes(jumps[mode], rng.random(len(going)))
            onward.append((where[going], (began + stay)[going], outcome.states.take(going, axis=0), after))
        if not onward:
            break
        rows, now, states, modes = (np.concatenate(parts) for parts in zip(*onward, strict=True))
        if not len(rows):
            break
        if switches == max_switches or (switches >= _FIRST_TRAP_CHECK and switches.bit_count() == 1):
            held = _trapped(system, states, modes, thorough=switches == max_switches)
            times[rows[held]] = np.inf
            rows, now, states, modes = rows[~held], now[~held], states[~held], modes[~held]
    return times, np.where(np.isnan(times), survived, times)


def _absorbed(system: rf.RiccatiSystem, states: Floats, horizon: float) -> rf.EscapeResult:
    """The last stay is a deterministic problem, in which "never" can be shown."""
    return rf.get_solver("auto").solve(rf.EscapeProblem(system, states, horizon))


def _trapped(system: rf.SwitchedSystem, states: Floats, modes: Indices, *, thorough: bool) -> Flags:
    """The test costs as much as many switches, so a few paths try it first."""
    scouts = slice(None, None, len(states) // _SCOUTS + 1)
    if thorough or is_trapped(system, states[scouts], modes[scouts]).any():
        return is_trapped(system, states, modes)
    return np.zeros(len(states), dtype=bool)
