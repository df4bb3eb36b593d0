"""The path simulator: exact and event-driven, with no time grid, and whole batches at once.

A switched system is a piecewise-deterministic Markov process (Davis, "Piecewise-deterministic Markov processes: a
general class of non-diffusion stochastic models", 1984). Draw a stay, move the state through it, draw the next mode.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.flow import is_trapped
from rdeframe.paths.draws import Switching, draw_modes
from rdeframe.paths.motion import Motion, Stay

_FIRST_TRAP_CHECK = 32  # Tuning. Traps are looked for after this many switches, and whenever their number doubles.


class PathStarts(NamedTuple):
    """Paths that are about to start.

    Attributes:
        states: Y, with shape (n, d−k, k).
        modes: Each path's mode.
        quantiles: Where each path's first stay lies in its distribution; None draws it like any later stay.
    """

    states: Floats
    modes: Indices
    quantiles: Floats | None = None

    @classmethod
    def drawn(cls, states: Floats, weights: Floats, rng: np.random.Generator) -> "PathStarts":
        """One path from each state, in a mode that is drawn in proportion to `weights`."""
        if len(possible := np.flatnonzero(weights)) == 1:
            return cls(states, np.full(len(states), possible[0]))
        return cls(states, draw_modes(weights, rng.random(len(states))))


class Group(NamedTuple):
    """Paths in one mode: their rows in the batch, their clocks, and their states as the motion encodes them."""

    rows: Indices
    now: Floats
    states: Floats

    def only(self, chosen: Indices) -> "Group":
        return Group(self.rows[chosen], self.now[chosen], self.states.take(chosen, axis=0))


Observer: TypeAlias = Callable[[int, Group, Stay], None]


def simulate(
    system: rf.SwitchedSystem,
    starts: PathStarts,
    horizon: float,
    max_switches: int,
    rng: np.random.Generator,
    motion: Motion | None = None,
    observer: Observer | None = None,
    *,
    stop_at_traps: bool = True,
) -> tuple[Floats, Floats]:
    """Follow each path to its end. All make their nth stay in the same round.

    Args:
        system: Its laws give the stays and the modes.
        starts: Where the paths begin.
        horizon: Where they are cut off; inf for no limit.
        max_switches: They are also cut off after this many switches.
        rng: The source of all randomness.
        motion: What moves them; see `motion_for`.
        observer: Is told of every stay: the mode, the paths as they entered it, and what became of them.
        stop_at_traps: Whether to stop following a path once it is shown never to escape.

    Returns:
        The escape times, with inf for a path that is shown to be trapped and nan for one that is cut off;
        and the time that each path is known to survive.
    """
    motion, switching, count = motion or Motion(system), Switching.of(system), len(starts.states)
    times, survived = np.empty(count), np.zeros(count)
    groups = _by_mode(Group(np.arange(count), np.zeros(count), motion.encode(starts.states)), starts.modes)
    for switches in range(max_switches + 1):
        arrivals: dict[int, list[Group]] = {}
        for mode, group in groups.items():
            rows, now, states = group
            left = horizon - now if horizon < np.inf else horizon
            if switching.absorbs(mode):
                end = motion.absorb(mode, states, float(np.max(left)))
                end.time[np.isfinite(end.time) & (end.time > left)] = np.nan
                switches_now = np.zeros(len(rows), dtype=bool)
            else:
                if switches or starts.quantiles is None:
                    stay = switching.random_stays(mode, len(rows), rng)
                else:
                    stay = switching.stays(mode, starts.quantiles[rows])
                end = motion.advance(mode, states, stay if horizon == np.inf else np.minimum(stay, left))
                switches_now = (end.lower >= stay) & (stay < left)
                moved = Group(rows, now + stay, end.states).only(switches_now.nonzero()[0])
                for target, part in _after_switch(moved, switching, mode, rng).items():
                    arrivals.setdefault(target, []).append(part)
            if observer:
                observer(mode, group, end)
            times[rows] = now + end.time
            if len(cut := (np.isnan(end.time) > switches_now).nonzero()[0]):
                survived[rows[cut]] = np.where((end.lower >= left)[cut], horizon, now[cut] + end.lower[cut])
        groups = {mode: _joined(parts) for mode, parts in sorted(arrivals.items())}
        if stop_at_traps and is_trap_check_due(switches, max_switches):
            for mode, group in list(groups.items()):
                held = _trapped(motion, mode, group.states, thorough=switches == max_switches)
                if switches == min(_FIRST_TRAP_CHECK, max_switches):
                    held |= _trapped_from_the_start(motion.system, starts, group.rows)
                times[group.rows[held]], groups[mode] = np.inf, group.only((~held).nonzero()[0])
            groups = {mode: group for mode, group in groups.items() if len(group.rows)}
        if not groups:
            break
    for group in groups.values():
        survived[group.rows] = group.now
    return times, np.fmax(times, survived)


def is_trap_check_due(switches: int, max_switches: int) -> bool:
    """Whether to look for trapped paths after this round."""
    return switches == max_switches or (switches >= _FIRST_TRAP_CHECK and switches.bit_count() == 1)


def _by_mode(group: Group, modes: Indices) -> dict[int, Group]:
    present = np.bincount(modes).nonzero()[0].tolist()
    return {mode: group if len(present) == 1 else group.only((modes == mode).nonzero()[0]) for mode in present}


def _after_switch(group: Group, switching: Switching, mode: int, rng: np.random.Generator) -> dict[int, Group]:
    if (target := switching.only_successor(mode)) is not None and len(group.rows):
        return {target: group}
    return _by_mode(group, switching.successors(mode, rng.random(len(group.rows))))


def _joined(groups: list[Group]) -> Group:
    return groups[0] if len(groups) == 1 else Group(*map(np.concatenate, zip(*groups, strict=True)))


def _trapped(motion: Motion, mode: int, states: Floats, *, thorough: bool) -> Flags:
    if thorough or motion.any_trapped(mode, states):
        return motion.trapped(mode, states)
    return np.zeros(len(states), dtype=bool)


def _trapped_from_the_start(system: rf.SwitchedSystem, starts: PathStarts, rows: Indices) -> Flags:
    """Only starts are exact, so only they can be shown to lie on an equilibrium or on the edge of a trap."""
    states, modes = starts.states[rows], starts.modes[rows]
    is_new = np.append(True, (states[1:] != states[:-1]).any(axis=(1, 2)))  # Paths from one start come in runs.
    held = np.zeros(len(rows), dtype=bool)
    for mode in np.unique(modes).tolist():
        held |= is_trapped(system, states[is_new], mode)[np.cumsum(is_new) - 1] & (modes == mode)
    return held
