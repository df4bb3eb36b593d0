"""The search for a schedule that escapes early. Nothing here is a bound on other schedules.

Paths branch at random, and those that lie farthest out for their age are kept. The best schedules are then improved in
turns: their durations by L-BFGS-B, and their modes by the best stay to put in or to leave out.
"""

import math

import numpy as np
from scipy.optimize import minimize

from rdeframe.checks import Floats, Indices
from rdeframe.paths import Draws, Fate, Paths, Stay, draw_modes, run
from rdeframe_standard.earliest.rules import Escape, Rules, Schedule

# All of these are tuning.
_PATHS, _BRANCHES, _ROUNDS = 96, 4, 64
_STARTS = 3  # Schedules that are improved.
_CHANGES = 8  # Of their modes.
_MOST_FREE = 64  # Durations that are optimised at once.
_OPTIONS = {"maxfun": 30, "maxls": 8, "ftol": 1e-11}  # Of L-BFGS-B.
_PLACES, _NEEDLES = 16, (1e-3, 0.05)  # Where a stay is put in, and its lengths as shares of the time.
_MOST_TRIALS = 512
_DIFFERENCE = 1e-6  # The step of a derivative, as a share of the time.
_GAIN = 1e-7  # Relative. Less is no improvement.
_LATE = 1.5  # A trial is followed to this multiple of the time that it is to beat.


def search(rules: Rules, known: Escape, reach: float, rng: np.random.Generator) -> Escape:
    """The best escape by the time `reach` that is found, or the known one."""
    reach = min(reach, _LATE * known.time)
    found = [rules.earliest([schedule], _LATE * reach) for schedule in _Beam(rules, reach, rng).explore()]
    found = [_timed(rules, each) for each in (known, *found) if math.isfinite(each.time)]
    best = min(found, key=lambda each: each.time, default=known)
    for _ in range(_CHANGES if 0 < best.time < math.inf else 0):
        changed = rules.earliest(_neighbours(rules, best, rng), _LATE * best.time)
        if not changed.time < best.time * (1 - _GAIN):
            break
        best = _timed(rules, changed)
    return best


def _timed(rules: Rules, escape: Escape) -> Escape:
    """With better durations. Derivatives are differences, since a batch of paths costs little more than one."""
    modes, durations = map(np.array, zip(*escape.schedule, strict=True))
    free = np.flatnonzero(rules.shortest[modes[:-1]] < rules.longest[modes[:-1]])[-_MOST_FREE:]
    if not len(free) or not (unit := escape.time):
        return escape
    low, high = rules.shortest[modes[free]], rules.longest[modes[free]]
    tail = rules.allowed([*escape.schedule[:-1], (int(modes[-1]), math.inf)])[len(modes) :]

    def schedule(shares: Floats) -> Schedule:
        durations[free] = np.clip(shares * unit, low, high)
        return [*zip(modes.tolist(), durations.tolist(), strict=True), *tail]

    def time_and_slopes(shares: Floats) -> tuple[float, Floats]:
        steps = _DIFFERENCE * np.where((shares + _DIFFERENCE) * unit > high, -1, 1)
        trials = [schedule(each) for each in (shares, *(shares + np.diag(steps)))]
        times = np.minimum(rules.replay(trials, _LATE * unit, rules.motion)[0] / unit, _LATE)
        return times[0], (times[1:] - times[0]) / steps

    bounds = np.column_stack([low, high]) / unit
    found = minimize(time_and_slopes, durations[free] / unit, jac=True, bounds=bounds, options=_OPTIONS)
    better = rules.earliest([rules.allowed(schedule(found.x))], _LATE * unit)
    return better if better.time <= unit else escape


def _neighbours(rules: Rules, escape: Escape, rng: np.random.Generator) -> list[Schedule]:
    """Schedules with one stay more, or one fewer."""
    stays, wishes = escape.schedule, []
    for turn, (mode, duration) in enumerate(stays):
        before, after = stays[:turn], stays[turn + 1 :]
        if after:
            wishes += [before + after, [*before, (after[0][0], duration + after[0][1]), *after[1:]]]
        for place in np.linspace(0, duration, 2 + round(_PLACES * duration / escape.time)).tolist():
            for other in rules.entered:
                for needle in (share * escape.time for share in _NEEDLES if other != mode or rules.jumps):
                    rest = [(mode, duration - place - needle)] if duration > place + needle else []
                    wishes.append([*before, (mode, place), (other, needle), *rest, *after])
    return [rules.allowed(wishes[index]) for index in rng.permutation(len(wishes))[:_MOST_TRIALS]]


class _Beam(Draws):
    """Random stays in bounds. The note `stay` is a path's last entry in a log of (entry before, mode, time)."""

    def __init__(self, rules: Rules, reach: float, rng: np.random.Generator) -> None:
        super().__init__(rules.system, rng)
        self.rules, self.reach = rules, reach
        self.log: list[tuple[int, int, float]] = []
        self.escapes: list[tuple[float, int]] = []

    def explore(self) -> list[Schedule]:
        """A few early escapes that differ in their modes."""
        motion, modes = self.rules.motion, self.rng.choice(self.rules.first, _PATHS)
        paths = motion.start(self.rules.problem.states.repeat(_PATHS, axis=0)).noted(stay=np.full(_PATHS, -1))
        run(motion, self, paths, modes, horizon=self.reach, max_rounds=_ROUNDS, select=self._branched,
            observers=[self._note], seeks_traps=False)  # fmt: skip
        found: dict[tuple[int, ...], Schedule] = {}
        for _, last in sorted(self.escapes)[:_PATHS]:
            stays, entry = [], last
            while entry >= 0:
                entry, mode, duration = self.log[entry]
                stays.append((mode, duration))
            schedule = self.rules.allowed(stays[::-1])
            found.setdefault(tuple(mode for mode, _ in schedule), schedule)
        return list(found.values())[:_STARTS]

    def absorbs(self, mode: int) -> bool:
        return False

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        shortest, longest = self.rules.shortest[mode], self.rules.longest[mode]
        extras = self.reach * np.exp2(self.rng.uniform(-7, 0, paths.size)) * (self.rng.random(paths.size) > 0.15)
        durations = np.minimum(np.minimum(shortest + extras, longest), 2 * self.reach)
        entries = len(self.log) + np.arange(paths.size)
        self.log += zip(paths.notes["stay"].tolist(), [mode] * paths.size, durations.tolist(), strict=True)
        return durations, paths.noted(stay=entries)

    def successors(self, mode: int, paths: Paths) -> tuple[Indices | int, Paths]:
        follows = self.rules.follows[mode]
        return draw_modes(follows.astype(float), self.uniform(paths)) if follows.any() else mode, paths

    def _note(self, mode: int, paths: Paths, stay: Stay) -> None:
        rows = stay.has(Fate.ESCAPED)
        self.escapes += zip(stay.after.clocks[rows].tolist(), stay.after.notes["stay"][rows].tolist(), strict=True)

    def _branched(self, groups: dict[int, Paths]) -> dict[int, Paths]:
        """Each of many random judges picks a path, by its size, its place along a direction, and its age."""
        motion, paths = self.rules.motion, Paths.joined(list(groups.values()))
        modes = np.repeat(list(groups), [group.size for group in groups.values()])
        if not len(young := np.flatnonzero(paths.clocks < min(self.escapes, default=(math.inf,))[0])):
            return {}
        if self.log:
            states = np.clip(motion.decode(paths.states[young]), -1e100, 1e100)
            offsets = ((states - self.rules.start) / motion.units).reshape(len(young), -1)
            sizes = np.linalg.norm(offsets, axis=1, keepdims=True)
            places = offsets / (np.median(sizes) + sizes + 1e-300)
            gaps = [-np.abs(limit.quantity(states) - limit.level) for limit in self.rules.limits]
            ranks = np.column_stack([sizes, *gaps, -paths.clocks[young]]).argsort(axis=0).argsort(axis=0) / len(young)
            scores = ranks @ self.rng.exponential(size=(ranks.shape[1], _PATHS))
            scores += places @ self.rng.standard_normal((places.shape[1], _PATHS)) * self.rng.exponential(size=_PATHS)
            young = young[scores.argmax(axis=0)]
        chosen = young.repeat(_BRANCHES)
        return paths.only(chosen).by_mode(modes[chosen])
