"""The loop that makes paths: exact and event-driven, with no time grid, and whole batches at once.

A switched system is a piecewise-deterministic Markov process (Davis, "Piecewise-deterministic Markov processes: a
general class of non-diffusion stochastic models", 1984). Draw a stay, move the state through it, draw the next mode,
and make the jump, if that switch has one.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.paths.draws import Draws
from rdeframe.paths.motion import Motion
from rdeframe.paths.records import Fate, Paths, Stay

Observer: TypeAlias = Callable[[int, Paths, Stay], None]
"""Is told of every stay: the mode, the paths as they entered it, and what became of them."""

Select: TypeAlias = Callable[[dict[int, Paths]], dict[int, Paths]]
"""Gets the paths by mode before each round, and returns those that are to make it. Returning none ends the run."""

SAME_TIME = 2.0**-36  # Rounding model: relative, of a sum of stays. A jump so soon after a time counts as at that time.
# Tuning.
_FIRST_TRAP_CHECK = 32  # Traps are looked for after this many rounds, and whenever their number doubles.
_TRAP_SUBSAMPLE = 64  # That costs as much as many stays, so this many paths of a mode try it first…
_TRAP_MODES = 2  # …and only in so many modes: those with the most paths, as trapped ones pile up.


def run(
    motion: Motion,
    draws: Draws,
    paths: Paths,
    modes: Indices | int,
    *,
    horizon: float = math.inf,
    max_rounds: int = 10**4,
    select: Select | None = None,
    observers: Sequence[Observer] = (),
    seeks_traps: bool = True,
) -> None:
    """Follow paths to their ends. In each round, every path that is left makes one stay.

    A path that ends between two stays, because it is trapped or the rounds are used up, gets a last one of length
    zero. So the observers learn the fate of every path that `select` does not drop.

    Args:
        motion: Moves the states; see `motion_for`.
        draws: Gives the stays, and the modes that follow them.
        paths: Where they begin; see `Motion.start`.
        modes: The mode of each path, or of them all.
        horizon: The time at which paths end.
        max_rounds: Those that are left after so many rounds are out of work.
        select: May reorder, copy, thin and weight the paths before each round.
        observers: Keep what is wanted of the paths.
        seeks_traps: Whether to stop following a path once it is shown never to escape.

    Examples:
        >>> system = rf.SwitchedSystem([rf.RiccatiSystem.scalar(1, 0, 1)] * 2, rate=3)
        >>> motion, endings = rf.paths.FlowMotion(system), rf.paths.Endings(2)
        >>> draws = rf.paths.Draws(system, np.random.default_rng(0))
        >>> rf.paths.run(motion, draws, motion.start(np.zeros((2, 1, 1))), 0, observers=[endings])
        >>> endings.times.round(6).tolist()  # tan t in both modes
        [1.570796, 1.570796]
    """

    def tell(mode: int, before: Paths, stay: Stay) -> None:
        for observer in observers:
            observer(mode, before, stay)

    groups = paths.by_mode(modes)
    for done in range(1, max_rounds + 1):
        if select and groups:
            groups = select(groups)
        stays = []
        for mode, stay in _round(motion, draws, groups, horizon):
            stays.append(stay)
            tell(mode, groups[mode], stay)
        if not (groups := _regrouped(stays)):
            return
        if seeks_traps and (done == max_rounds or (done >= _FIRST_TRAP_CHECK and done.bit_count() == 1)):
            groups = _without_trapped(motion, groups, tell, is_thorough=done == max_rounds)
    for mode, group in groups.items():
        tell(mode, group, Stay.of(Fate.OUT_OF_WORK, np.zeros(group.size), group))


def _round(motion: Motion, draws: Draws, groups: dict[int, Paths], horizon: float) -> Iterator[tuple[int, Stay]]:
    """The one step: draw, move, see what became of each path, switch.

    Stays that the motion `mixes` wait for each other, and are then made in one batch.
    """
    waiting: dict[int, tuple[Floats, Paths, Floats]] = {}
    for mode, paths in groups.items():
        left = horizon - paths.clocks if horizon < math.inf else None
        if draws.absorbs(mode):
            durations = np.full(paths.size, math.inf)
            stay = motion.absorb(mode, paths, durations if left is None else left)
            yield mode, _ended(motion, draws, mode, paths, stay, durations, horizon)
            continue
        durations, drawn = draws.stays(mode, paths)
        spans = durations if left is None else np.minimum(durations, left)
        if len(groups) > 1 and motion.mixes(mode, spans):
            waiting[mode] = durations, drawn, spans
        else:
            yield mode, _ended(motion, draws, mode, paths, motion.advance(mode, drawn, spans), durations, horizon)
    for mode, stay in _mixed_stays(motion, {mode: waiting[mode][1:] for mode in sorted(waiting)}):
        yield mode, _ended(motion, draws, mode, groups[mode], stay, waiting[mode][0], horizon)


def _mixed_stays(motion: Motion, waiting: dict[int, tuple[Paths, Floats]]) -> Iterable[tuple[int, Stay]]:
    if len(waiting) < 2:
        return [(mode, motion.advance(mode, *own)) for mode, own in waiting.items()]
    parts, spans = zip(*waiting.values(), strict=True)
    sizes = [part.size for part in parts]
    whole = motion.advance_mixed(np.repeat(list(waiting), sizes), Paths.joined(parts), np.concatenate(spans))
    places = (slice(*span) for span in pairwise([0, *accumulate(sizes)]))
    return zip(waiting, (Stay(whole.fates[at], whole.spent[at], whole.after.only(at)) for at in places), strict=True)


def _ended(
    motion: Motion, draws: Draws, mode: int, paths: Paths, stay: Stay, durations: Floats, horizon: float
) -> Stay:
    """The stay with its successors, clocks and jumps."""
    successors, after = (mode, stay.after) if draws.absorbs(mode) else draws.successors(mode, stay.after)
    clocks, has_jumps = paths.clocks + stay.spent, bool(motion.system.jump_maps)
    if horizon < math.inf:
        left = horizon - paths.clocks
        # A jump at the horizon is still made. The path then arrives in a stay of length zero.
        is_over = durations > left + SAME_TIME * horizon if has_jumps else (durations >= left) | (clocks >= horizon)
        arrived = stay.has(Fate.GOES_ON) & is_over
        stay.fates[arrived], clocks = Fate.AT_HORIZON.value, np.where(arrived, horizon, np.minimum(clocks, horizon))
    stay = Stay(stay.fates, stay.spent, after.changed(clocks=clocks), successors)
    if not has_jumps:
        return stay
    switched = stay.has(Fate.GOES_ON)
    return motion.switch(mode, stay._replace(switched=switched & (switched.any() and draws.have_switched(paths))))


def _regrouped(stays: list[Stay]) -> dict[int, Paths]:
    """The paths that go on, by their next modes."""
    parts, modes = list[Paths](), list[Any]()
    for stay in stays:
        if len(going := stay.has(Fate.GOES_ON).nonzero()[0]):
            parts.append(stay.after if len(going) == stay.after.size else stay.after.only(going))
            modes.append(stay.successors[going] if isinstance(stay.successors, np.ndarray) else stay.successors)
    if all(isinstance(mode, int) for mode in modes) and len(set(modes)) == len(modes):  # No batch splits or merges.
        return dict(sorted(zip(modes, parts, strict=True)))
    every = [np.full(part.size, own) if np.ndim(own) == 0 else own for own, part in zip(modes, parts, strict=True)]
    return Paths.joined(parts).by_mode(np.concatenate(every))


def _without_trapped(
    motion: Motion, groups: dict[int, Paths], tell: Observer, *, is_thorough: bool
) -> dict[int, Paths]:
    free, largest = dict(groups), sorted(groups, key=lambda mode: -groups[mode].size)[:_TRAP_MODES]
    is_likely = is_thorough or len(groups) <= _TRAP_MODES or any(_has_trapped(motion, m, groups[m]) for m in largest)
    for mode, group in groups.items() if is_likely else ():
        if is_thorough or _has_trapped(motion, mode, group):
            held = motion.trapped(mode, group.states)
            ended, free[mode] = group.only(held.nonzero()[0]), group.only((~held).nonzero()[0])
            if ended.size:
                tell(mode, ended, Stay.of(Fate.TRAPPED, np.zeros(ended.size), ended))
    return {mode: group for mode, group in free.items() if group.size}


def _has_trapped(motion: Motion, mode: int, paths: Paths) -> bool:
    return bool(motion.trapped(mode, paths.states[:: paths.size // _TRAP_SUBSAMPLE + 1]).any())
