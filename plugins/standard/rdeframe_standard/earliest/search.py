"""The search for a schedule that escapes early.

Paths branch at random, and those that lie farthest out for their age are kept. The best schedules are then improved in
turns: their durations by L-BFGS-B, and their modes by the best change of one stay. Only fixed stays allow a
search that misses nothing.
"""

import math
from itertools import count

import numpy as np
from scipy.optimize import minimize

from rdeframe.checks import Floats, Indices
from rdeframe.paths import Draws, Fate, Motion, Paths, Stay, draw_modes, run
from rdeframe_standard.earliest.comparison import dominates
from rdeframe_standard.earliest.rules import Bound, Escape, Rules, Schedule

_ROUNDING = 1e-11  # Rounding model: relative, of a time, beside what the companions show.
# All the others are tuning.
_TREE_WORK, _TREE_ROUNDS = 50_000, 1000  # Stays in all, and in one schedule.
_PATHS, _BRANCHES, _ROUNDS, _PATIENCE = 48, 4, 64, 5
_WORK = 200_000  # Of one beam, in steps of one path.
_CALL, _LIMITS, _MOST_STEPS = 200, 8, 32  # The work of a call; a factor on all if there are limits; that of a stay.
_SKEW, _SHORTEST = 3, 0.2  # The power of a uniform share in a random stay; the chance of the shortest.
_ROOM = 8  # That share is of so many times a stay's range, so that half of them are the longest.
_STARTS = 4  # Schedules that are improved.
_CHANGES = 8  # Of their modes.
_TRIALS = 30  # Of L-BFGS-B.
_LONG = 12  # A schedule with more stays gets fewer changes and trials, in proportion.
_PLACES, _NEEDLES = 16, (1e-3, 0.05)  # Where a stay is put in, and its lengths as shares of the time.
_CUTS = 0.5 ** np.arange(1, 12)  # Of a stay. A jump over a limit is a cliff, to which slopes do not lead.
_MOST_TRIALS = 256
_DIFFERENCE = 1e-6  # The step of a derivative, as a share of the time.
_GAIN = 1e-7  # Relative. Less is no improvement.
_LATE = 1.5  # A trial is followed to this multiple of the time that it is to beat.


def search(rules: Rules, known: Escape, reach: float, rng: np.random.Generator) -> Escape:
    """The best escape by the time `reach` that is found, or the known one."""
    laps = [rules.held(mode, reach, rules.share(_ROUNDS)) for mode in rules.entered]
    known = min(known, rules.earliest(laps, reach), key=lambda each: each.time)
    reach = min(reach, _LATE * known.time)
    modes = rng.choice(rules.first, rules.share(_PATHS))
    leads = _Beam(rules, reach, rng).explore(rules.motion, modes, rules.share(_ROUNDS))
    found = [rules.earliest([schedule], _LATE * reach) for schedule in leads]
    found = sorted((each for each in (known, *found) if each.schedule), key=lambda each: -each.time)
    distinct = {tuple(mode for mode, _ in each.schedule): each for each in found}
    best = min((_timed(rules, each) for each in distinct.values()), key=lambda each: each.time, default=known)
    for done in count():
        if not 0 < best.time < math.inf or done >= _share(rules, _CHANGES, best):
            break
        changed = rules.earliest(_neighbours(rules, best, rng), _LATE * best.time)
        if not changed.time < best.time * (1 - _GAIN):
            break
        best = _timed(rules, changed)
    return best


def _share(rules: Rules, work: int, escape: Escape) -> int:
    return rules.share(work) * _LONG // max(len(escape.schedule), _LONG)


def _timed(rules: Rules, escape: Escape) -> Escape:
    """With better durations. Derivatives are differences, since a batch of paths costs little more than one."""
    modes, durations = map(np.array, zip(*escape.schedule, strict=True))
    free = np.flatnonzero(rules.shortest[modes[:-1]] < rules.longest[modes[:-1]])
    if not (len(free) and (unit := escape.time) and _share(rules, _TRIALS, escape)):
        return escape
    low, high = rules.shortest[modes[free]], rules.longest[modes[free]]

    def schedule(shares: Floats) -> Schedule:
        durations[free] = np.clip(shares * unit, low, high)
        return list(zip(modes.tolist(), durations.tolist(), strict=True))

    def time_and_slopes(shares: Floats) -> tuple[float, Floats]:
        steps = _DIFFERENCE * np.where((shares + _DIFFERENCE) * unit > high, -1, 1)
        trials = [schedule(each) for each in (shares, *(shares + np.diag(steps)))]
        times = np.minimum(rules.replay(trials, _LATE * unit, rules.motion)[0] / unit, _LATE)
        return times[0], (times[1:] - times[0]) / steps

    bounds = np.column_stack([low, high]) / unit
    options = {"maxfun": _share(rules, _TRIALS, escape), "maxls": 8, "ftol": 1e-11}
    found = minimize(time_and_slopes, durations[free] / unit, jac=True, bounds=bounds, options=options)
    better = rules.earliest([rules.allowed(schedule(found.x))], _LATE * unit)
    return better if better.time <= unit else escape


def _neighbours(rules: Rules, escape: Escape, rng: np.random.Generator) -> list[Schedule]:
    """Schedules with one stay more, one fewer, one shorter, or one in another mode."""
    stays, wishes = escape.schedule, []
    for turn, (mode, duration) in enumerate(stays):
        before, after = stays[:turn], stays[turn + 1 :]
        if after:
            wishes += [[*before, (mode, duration * (1 - cut)), *after] for cut in _CUTS if rules.jumps]
            wishes += [before + after, [*before, (after[0][0], duration + after[0][1]), *after[1:]]]
        wishes += [[*before, (other, duration), *after] for other in rules.entered if other != mode]
        for place in np.linspace(0, duration, 2 + round(_PLACES * duration / escape.time)).tolist():
            for other in rules.entered:
                for needle in (share * escape.time for share in _NEEDLES if other != mode or rules.jumps):
                    rest = [(mode, duration - place - needle)] if duration > place + needle else []
                    wishes.append([*before, (mode, place), (other, needle), *rest, *after])
    return [rules.allowed(wishes[index]) for index in rng.permutation(len(wishes))[: rules.share(_MOST_TRIALS)]]


def all_schedules(rules: Rules, order: int) -> Bound:
    """Where every stay has a fixed length, each schedule is followed. See `Comparison.order`."""
    tree = _Tree(rules, order, rules.share(_TREE_WORK))
    leads = tree.explore(rules.guarded, np.array(rules.first), _TREE_ROUNDS * rules.effort)
    return Bound(tree.lower * (1 - _ROUNDING), leads)


class _Logged(Draws):
    """Paths whose note `stay` is their last entry in a log of (the entry before, mode, duration)."""

    def __init__(self, rules: Rules, reach: float, rng: np.random.Generator) -> None:
        super().__init__(rules.system, rng)
        self.rules, self.reach = rules, reach
        self.log: list[tuple[int, int, float]] = []
        self.escapes: list[tuple[float, int]] = []

    def explore(self, motion: Motion, modes: Indices, rounds: int) -> list[Schedule]:
        """A few early escapes that differ in their modes."""
        paths = motion.start(self.rules.problem.states.repeat(len(modes), axis=0)).noted(stay=np.full(len(modes), -1))
        run(motion, self, paths, modes, horizon=self.reach, max_rounds=rounds, select=self.select,
            observers=[self.observe], seeks_traps=False)  # fmt: skip
        found: dict[tuple[int, ...], Schedule] = {}
        for _, last in sorted(self.escapes)[:_PATHS]:
            stays, entry = [], last
            while entry >= 0:
                entry, mode, duration = self.log[entry]
                stays.append((mode, duration))
            schedule = self.rules.allowed(stays[::-1])
            found.setdefault(tuple(mode for mode, _ in schedule), schedule)
        return list(found.values())[:_STARTS]

    def logged(self, paths: Paths, modes: Indices | int, durations: Floats) -> Paths:
        entries, every = len(self.log) + np.arange(paths.size), np.broadcast_to(modes, paths.size)
        self.log += zip(paths.notes["stay"].tolist(), every.tolist(), durations.tolist(), strict=True)
        return paths.noted(stay=entries)

    def observe(self, mode: int, paths: Paths, stay: Stay) -> None:
        if len(rows := stay.has(Fate.ESCAPED).nonzero()[0]):
            ended = stay.after.only(rows)
            if self.system.jump_maps:  # It may take the next switch.
                ended = self.logged(ended, np.broadcast_to(stay.successors, paths.size)[rows], np.zeros(len(rows)))
            self.escapes += zip(ended.clocks.tolist(), ended.notes["stay"].tolist(), strict=True)

    def select(self, groups: dict[int, Paths]) -> dict[int, Paths]:
        raise NotImplementedError


class _Tree(_Logged):
    """Each path is copied for each next mode, which is its note `next`. None escapes before `lower`."""

    def __init__(self, rules: Rules, order: int, work: int) -> None:
        super().__init__(rules, rules.problem.horizon, np.random.default_rng(0))
        self.order, self.work, self.lower = order, work, math.inf

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        return np.full(paths.size, self.rules.shortest[mode]), paths

    def successors(self, mode: int, paths: Paths) -> tuple[Indices, Paths]:
        return paths.notes["next"], paths

    def observe(self, mode: int, paths: Paths, stay: Stay) -> None:
        super().observe(mode, paths, stay)
        ends = stay.after.clocks - 2 * stay.after.notes.get("pole_error", 0.0)
        ends = np.where(stay.has(Fate.AT_HORIZON), self.reach * (1 + 2 * _ROUNDING), ends)
        self.lower = ends[~stay.has(Fate.GOES_ON) & ~stay.has(Fate.TRAPPED)].min(initial=self.lower)

    def select(self, groups: dict[int, Paths]) -> dict[int, Paths]:
        going = {}
        for mode, paths in groups.items():
            is_open, targets = paths.clocks < self.lower, np.flatnonzero(self.rules.follows[mode]).tolist() or [mode]
            if self.order:
                states = self.order * self.rules.guarded.decode(paths.states)
                top = np.trace(states, axis1=1, axis2=2).argmax()
                is_open &= [not dominates(states[top], state) for state in states] | (paths.clocks < paths.clocks[top])
                is_open[top] = paths.clocks[top] < self.lower
            self.work -= is_open.sum() * len(targets)
            if self.work < 0:
                self.lower = paths.clocks[is_open].min(initial=self.lower)
            elif len(rows := is_open.nonzero()[0].repeat(len(targets))):
                copies = paths.only(rows).noted(next=np.resize(targets, len(rows)))
                going[mode] = self.logged(copies, mode, np.full(len(rows), self.rules.shortest[mode]))
        return going


class _Beam(_Logged):
    """Random stays within the bounds."""

    work = 0.0
    waited = logged_before = 0  # The rounds since the earliest escape so far; the log's length before the last.

    def absorbs(self, mode: int) -> bool:
        return False

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        shortest, longest = self.rules.shortest[mode], self.rules.longest[mode]
        room = min(self.reach, _ROOM * (longest - shortest) if shortest < math.inf else 0.0)
        extras = room * self.rng.random(paths.size) ** _SKEW * (self.rng.random(paths.size) > _SHORTEST)
        durations = np.minimum(np.minimum(shortest + extras, longest), 2 * self.reach)
        steps = np.clip(durations / self.rules.time_scale, 1, _MOST_STEPS).sum() + _CALL
        self.work += steps * (_LIMITS if self.rules.limits else 1)
        return durations, self.logged(paths, mode, durations)

    def successors(self, mode: int, paths: Paths) -> tuple[Indices | int, Paths]:
        follows = self.rules.follows[mode]
        return draw_modes(follows.astype(float), self.uniform(paths)) if follows.any() else mode, paths

    def select(self, groups: dict[int, Paths]) -> dict[int, Paths]:
        """Each of many random judges picks a path, by its size, its place along a direction, and its age.

        As many again are kept by chance, since an escape may come from a path that has not stood out.
        """
        motion, paths = self.rules.motion, Paths.joined(list(groups.values()))
        modes = np.repeat(list(groups), [group.size for group in groups.values()])
        time, entry = min(self.escapes, default=(math.inf, math.inf))
        young, self.waited = np.flatnonzero(paths.clocks < time), 0 if entry >= self.logged_before else self.waited + 1
        self.logged_before = len(self.log)
        if not len(young) or self.work > self.rules.share(_WORK) or self.waited > _PATIENCE * self.rules.effort:
            return {}
        if self.log:
            states = np.clip(motion.decode(paths.states[young]), -1e100, 1e100)
            offsets = ((states - self.rules.start) / motion.units).reshape(len(young), -1)
            sizes = np.linalg.norm(offsets, axis=1, keepdims=True)
            places = offsets / (np.median(sizes) + sizes + 1e-300)
            gaps = [-np.abs(limit.quantity(states) - limit.level) for limit in self.rules.limits]
            ranks = np.column_stack([sizes, *gaps, -paths.clocks[young]]).argsort(axis=0).argsort(axis=0) / len(young)
            judges = self.rules.share(_PATHS)
            scores = ranks @ self.rng.exponential(size=(ranks.shape[1], judges))
            scores += places @ self.rng.standard_normal((places.shape[1], judges)) * self.rng.exponential(size=judges)
            young = np.union1d(young[scores.argmax(axis=0)], self.rng.choice(young, judges))
        chosen = np.resize(young, _BRANCHES * self.rules.share(_PATHS))
        return paths.only(chosen).by_mode(modes[chosen])
