"""Exact event-driven paths: no time grid, and whole batches at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import Flow, is_trapped

_FIRST_TRAP_CHECK = 32
_TRAP_SUBSAMPLE = 64


class PathStarts(NamedTuple):
    """Paths that are about to start.

    Attributes:
        states: Shape (n, d−k, k).
        modes: Each path's mode.
        stays: How long it stays in that mode; None draws that like any later stay.
    """

    states: Floats
    modes: Indices
    stays: Floats | None = None


def holding_times(rates: Floats, uniform: Floats) -> Floats:
    """Exponential times from uniform numbers; inf where the rate is zero."""
    return np.divide(-np.log1p(-uniform), rates, out=np.full(len(rates), np.inf), where=rates > 0)


def draw_modes(weights: Floats, uniform: Floats) -> Indices:
    """Modes in proportion to their weights, from uniform numbers."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], uniform, side="right")


class _Group(NamedTuple):
    """Paths in one mode: their rows, their clocks and their states."""

    rows: Indices
    now: Floats
    states: Floats

    def only(self, chosen: Indices) -> "_Group":
        return _Group(self.rows[chosen], self.now[chosen], self.states.take(chosen, axis=0))


def simulate(
    system: rf.SwitchedSystem,
    starts: PathStarts,
    horizon: float,
    max_switches: int,
    rng: np.random.Generator,
    flow_of: Callable[[rf.RiccatiSystem], Flow] = Flow.of,
) -> tuple[Floats, Floats]:
    """Follow each path to its end. All make their nth stay in the same round.

    Returns:
        The escape times, with inf for a path that is shown to be trapped and nan for one that is cut off;
        and the time that each path is known to survive.
    """
    count = len(starts.states)
    times, survived = np.empty(count), np.zeros(count)
    flows, rates = [flow_of(mode) for mode in system.modes], system.leaving_rates
    groups = _by_mode(_Group(np.arange(count), np.zeros(count), starts.states), starts.modes)
    for switches in range(max_switches + 1):
        arrivals: dict[int, list[_Group]] = {}
        for mode, (rows, now, states) in groups.items():
            left = horizon - now if horizon < np.inf else horizon
            if rates[mode]:
                given = None if switches else starts.stays
                stay = rng.standard_exponential(len(rows)) / rates[mode] if given is None else given[rows]
                end: Any = flows[mode].advance(states, stay if horizon == np.inf else np.minimum(stay, left))
                switching = (end.lower >= stay) & (stay < left)
                moved = _Group(rows, now, end.states).only(going := switching.nonzero()[0])
                np.add(moved.now, stay[going], out=moved.now)
                for target, group in _after_switch(moved, system.jump_rates[mode], rng).items():
                    arrivals.setdefault(target, []).append(group)
            else:
                end = _absorbed(system.modes[mode], states, float(np.max(left)))
                end.time[np.isfinite(end.time) & (end.time > left)] = np.nan
                switching = np.zeros(len(rows), dtype=bool)
            times[rows] = now + end.time
            if len(cut := (np.isnan(end.time) > switching).nonzero()[0]):
                survived[rows[cut]] = np.where((end.lower >= left)[cut], horizon, now[cut] + end.lower[cut])
        groups = {mode: _joined(parts) for mode, parts in sorted(arrivals.items())}
        if switches == max_switches or (switches >= _FIRST_TRAP_CHECK and switches.bit_count() == 1):
            for mode, group in list(groups.items()):
                held = _trapped(system, group.states, mode, thorough=switches == max_switches)
                times[group.rows[held]], groups[mode] = np.inf, group.only((~held).nonzero()[0])
            groups = {mode: group for mode, group in groups.items() if len(group.rows)}
        if not groups:
            break
    for group in groups.values():
        survived[group.rows] = group.now
    return times, np.fmax(times, survived)


def _by_mode(group: _Group, modes: Indices) -> dict[int, _Group]:
    present = np.bincount(modes).nonzero()[0].tolist()
    return {mode: group if len(present) == 1 else group.only((modes == mode).nonzero()[0]) for mode in present}


def _after_switch(group: _Group, jump_rates: Floats, rng: np.random.Generator) -> dict[int, _Group]:
    targets = jump_rates.nonzero()[0]
    if len(targets) == 1 and len(group.rows):
        return {int(targets[0]): group}
    return _by_mode(group, draw_modes(jump_rates, rng.random(len(group.rows))))


def _joined(groups: list[_Group]) -> _Group:
    return groups[0] if len(groups) == 1 else _Group(*map(np.concatenate, zip(*groups, strict=True)))


def _absorbed(system: rf.RiccatiSystem, states: Floats, horizon: float) -> rf.EscapeResult:
    """The last stay is a deterministic problem, in which "never" can be shown."""
    return rf.get_solver("auto").solve(rf.EscapeProblem(system, states, horizon))


def _trapped(system: rf.SwitchedSystem, states: Floats, mode: int, *, thorough: bool) -> Flags:
    """The test costs as much as many switches, so a few paths try it first."""
    if thorough or is_trapped(system, states[:: len(states) // _TRAP_SUBSAMPLE + 1], mode).any():
        return is_trapped(system, states, mode)
    return np.zeros(len(states), dtype=bool)


Launch = PathStarts  # The name under which finite_net imports it.
