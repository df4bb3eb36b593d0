"""Moment exponents from populations of paths, which are copied and dropped as their volumes grow.

A plain mean of volᵖ misses the ever rarer paths that carry it. So after each short slice of time, a population is drawn
anew in proportion to what each path has gained in volᵖ. The product Z of the mean gains is an unbiased estimate of the
moment (Del Moral, "Feynman-Kac Formulae", 2004). But log Z is about normal, and so too small by half its variance,
which falls like one over the population's size (Bérard, Del Moral and Doucet, "A lognormal central limit theorem for
particle approximations of normalizing constants", 2014). That bias is made up for. The error is the sum of

    noise   Student's half-width over independent populations.
    bias    The whole of that correction, and twice any significant difference from populations an eighth of the size.
    drift   Twice any significant difference between an early window and the main one.
"""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, Indices, option, whole_number
from rdeframe.paths import Draws, Fate, Frames, Paths, Stay, Total, draw_modes
from rdeframe.results import Reason
from rdeframe_standard.long_run import neighbours
from rdeframe_standard.long_run.averages import SIGNIFICANT
from rdeframe_standard.long_run.linear import Linear, factors
from rdeframe_standard.long_run.outcomes import LongRun, better, largest, result_of
from rdeframe_standard.long_run.runs import Order, run_until, simulate
from rdeframe_standard.long_run.scales import Scales
from rdeframe_standard.long_run.verdict import DEFAULT_RTOL, FRAGILE, NOISY, least_tolerance
from rdeframe_standard.sampling.statistics import half_width

# Tuning.
_POPULATIONS, _FIRST_SIZE, _SMALLER = 24, 128, 8
_CHUNK, _MAX_ENTRIES = 2**15, 2**22  # Paths in a task, and numbers in the states of a population.
_CHEAP = 400  # Entries of a factor's matrix. Beyond them, frames are moved if that costs less.
_FEWEST_SLICES = 32
_SPREAD = 1.0  # Of the logarithms of the gains in a slice, among plain paths.
_RANGE = 4.0  # The most by which that logarithm differs between two modes that last for the whole slice.
_RAREST = 1 / 16  # Switches are drawn with at least this share of an even chance.
# Heuristics: they decide the error that is reported.
_ROUNDING = 1e-12  # Relative to the fastest growth.
_DEPTHS = (150.0, 8.0)  # Values of −log P(stay > t) from which a tail is measured. Not every law reaches the first.

_TOO_SMALL = Reason(
    "the paths that carry the moment are too rare for the populations that the budget allows. "
    "Raise the tolerance or the solver's max_steps, or ask for an even p under exponential or fixed stays",
    "out-of-budget",
)
_LONG_STAYS = Reason(
    "the moment may be carried by stays that are too long to be sampled. Give their law a lighter tail", "heavy-tail"
)
_REPELLED = Reason(
    "for p < −1, paths that stay next to a repelling direction may carry the moment, and no sample holds those. "
    "Read the value as a lower bound",
    "heavy-tail",
)
_PASSING = Reason(
    "paths leave some modes for good, and a population cannot weigh those that do so late. Start in each class in turn",
    "depends-on-chance",
)


@attrs.frozen
class Resampling(rf.EscapeSolver):
    """Moment exponents in any dimension and under any holding times, from populations that are resampled.

    The tolerance defaults to 1 % of the value, and near zero to |p| times that of `time-average`.

    Attributes:
        max_steps: The budget for each start, in steps of one small path. It is estimated from the time scales.
    """

    name = "resampling"
    problems = (rf.MomentProblem,)
    supports = frozenset({"jumps"})
    any_holding_times = True

    max_steps: int = option(5 * 10**7, whole_number)

    @np.errstate(all="ignore")
    def compute(self, problem: rf.MomentProblem) -> rf.Result:
        return result_of(problem, [self._limit(problem, row) for row in range(len(problem.states))], problem.seed)

    def _limit(self, problem: rf.MomentProblem, row: int) -> LongRun:
        """A population that has settled in one factor would never find another, so each has its own."""
        whole, frame, p = Linear.of(problem.system), problem.states[row], problem.p
        if not p:
            return LongRun(0.0, 0.0, 0.0)
        found = factors(whole, frame, np.flatnonzero(problem.weights)) if p > 0 else None
        if not found or max(own.order for own in found) ** 2 > max(whole.order**2 * whole.k, _CHEAP):
            return _Search(problem, whole, frame, (row,), self.max_steps).of_start()
        budget, limits = float(self.max_steps), list[LongRun]()
        for at, factor in enumerate(sorted(found, key=lambda own: -own.fastest)):
            floor = max((own.value - own.error for own in limits if own.error < math.inf), default=-math.inf)
            if p * factor.fastest > floor:
                share = budget if at == len(found) - 1 else budget / 2
                limits.append((search := _Search(problem, factor, None, (row, at), share)).of_factor(floor))
                budget -= share - search.budget
        value, error = largest([(limit.value, limit.error) for limit in limits])
        worst = max(limits, key=lambda limit: limit.value + limit.error)
        return attrs.evolve(worst, value=value, error=error)


class _Task(NamedTuple):
    """Populations of these `sizes`, to be followed through so many `slices`. Without a `frame`, they start anywhere."""

    system: Linear
    motion: Frames
    frame: Floats | None
    weights: Floats
    p: float
    interval: float
    slices: int
    sizes: list[int]
    seed: np.random.SeedSequence


class _Search:
    """Stages for one system, which do not depend on the tolerance."""

    def __init__(
        self, problem: rf.MomentProblem, system: Linear, frame: Floats | None, key: tuple[int, ...], budget: float
    ) -> None:
        self.problem, self.system, self.frame, self.key, self.budget = problem, system, frame, key, budget
        self.weights = np.full(len(system.laws), 1 / len(system.laws)) if frame is None else problem.weights
        switched = attrs.evolve(system, transitions=_drawn_chances(system)).system()
        self.scales = Scales(switched, self.weights)
        self.motion = self.scales.frames(budget)

    def of_factor(self, floor: float) -> LongRun:
        """Staying in one mode for ever gives a lower bound, which is the answer if no mode can be entered twice.

        It need not be known well if it lies below the `floor`.
        """
        low, high = self._staying()
        if not self.system.transitions.any():
            error = high - low + _ROUNDING * self.problem.p * self.scales.growth
            return self._limit(low, error if high > -math.inf else 0.0, _LONG_STAYS)
        most = self.problem.p * self.system.fastest
        bounded = self._limit(low, most - low + _ROUNDING * abs(most), _LONG_STAYS)
        if bounded.error <= bounded.tolerance < math.inf:
            return bounded
        limit = self._sampled(floor)
        if high > limit.value + limit.error:
            limit = self._limit(max(limit.value, low), high - limit.value + limit.error, _LONG_STAYS)
        return bounded if bounded.error < limit.error else limit

    def of_start(self) -> LongRun:
        """Plain paths from other starts show whether rounding or a slow crossover decides."""
        limit, reached = self._sampled(), (self.weights > 0) @ self.problem.system.reachable
        if not self.problem.system.reachable[np.ix_(reached, reached)].all():
            return attrs.evolve(limit, error=math.inf, caveat=_PASSING)
        if self.problem.p < -1:
            return attrs.evolve(limit, error=math.inf, caveat=_REPELLED)
        if limit.error == math.inf or self.frame is None:
            return limit
        starts, length = np.array([self.frame] * neighbours.PATHS), self.scales.first_length
        order = Order(self.motion, starts, self.weights, length, self.problem.seed, self.key)
        compared = neighbours.compare(order, self.motion, Total.LOG_VOLUME, simulate)
        if compared.is_fragile:
            return attrs.evolve(limit, error=math.inf, caveat=FRAGILE)
        error = limit.error + abs(self.problem.p) * (compared.rounding + compared.unsettled)
        if compared.other is None and (high := self._staying()[1]) > limit.value + error:
            return self._limit(limit.value, high - limit.value + error, _LONG_STAYS)
        return attrs.evolve(limit, error=error)

    def _staying(self) -> tuple[float, float]:
        """Bounds on the largest exponent that comes from one endless stay."""
        reached = (self.weights > 0) @ self.motion.system.reachable
        growths, tails = self.problem.p * self.system.abscissas, np.array(list(map(_tail_rates, self.system.laws)))
        low, high = (growths[:, None] - tails)[reached].max(axis=0)
        return float(low), float(high)

    def _sampled(self, floor: float = -math.inf) -> LongRun:
        length, size = self.scales.first_length / 2, _FIRST_SIZE
        best, interval = LongRun(math.nan, math.inf, 0.0, caveat=_TOO_SMALL), length / _FEWEST_SLICES
        if not self._cost(length, interval, size) <= self.budget:
            return attrs.evolve(best, caveat=NOISY)
        interval = self._interval(interval)
        for stage in range(1, 64):
            cost = self._cost(length, interval, size)
            if cost > self.budget or size * self.system.order * self.system.k > _MAX_ENTRIES:
                break
            self.budget -= cost
            limit, drifts = self._assessed(self._logs(stage, length, interval, size), interval)
            if (best := better(best, limit)).error <= best.tolerance or best.value + 2 * best.error < floor:
                break
            length, size = (4 * length, size) if drifts else (length, 4 * size if size < _CHUNK / 32 else 2 * size)
        return best

    def _cost(self, length: float, interval: float, size: int) -> float:
        """A slice breaks a stay, and takes as many rounds as its busiest path."""
        paths = _POPULATIONS * (size + size // _SMALLER)
        return self.scales.work(length, paths, self.motion) + length / interval * (2 * paths * self.scales.size + 5000)

    def _interval(self, longest: float) -> float:
        p, growths = abs(self.problem.p), self.system.abscissas
        interval = min(longest, _RANGE / (p * float(np.ptp(growths)) or 1e-300))
        task = self._task(0, 0, interval, 4, [1] * _FIRST_SIZE)  # A population of one is a plain path.
        spread, shortest = float(np.nan_to_num(follow(task)[-1].std())), self.scales.stays.min() / 2
        return min(interval, max(interval * min(_SPREAD / (spread or _SPREAD), 1) ** 2, shortest))

    def _task(self, stage: int, first: int, interval: float, slices: int, sizes: list[int]) -> _Task:
        seed = np.random.SeedSequence(self.problem.seed, spawn_key=(*self.key, stage, first))
        return _Task(self.system, self.motion, self.frame, self.weights, self.problem.p, interval, slices, sizes, seed)

    def _logs(self, stage: int, length: float, interval: float, size: int) -> Floats:
        """log Z at [slice, population, large or small]."""
        slices, each = math.ceil(length / interval), max(_CHUNK // size, 1)
        counts = {first: min(each, _POPULATIONS - first) for first in range(0, _POPULATIONS, each)}
        tasks = [self._task(stage, at, interval, slices, [size, size // _SMALLER] * n) for at, n in counts.items()]
        found = rf.run_in_order(follow, tasks, self.problem.executor, total=len(tasks))
        return np.hstack(list(found)).cumsum(axis=0).reshape(slices, _POPULATIONS, 2)

    def _assessed(self, logs: Floats, interval: float) -> tuple[LongRun, bool]:
        """Also whether longer runs are called for."""

        def rates(begin: float, end: float) -> tuple[Floats, Floats]:
            """Corrected, with the correction. The window's edges are smooth, or fixed stays would leave a bias."""
            window = np.diff(logs[int(begin * len(logs)) - 1 : int(end * len(logs))], axis=0)
            places = (np.arange(len(window)) + 0.5) / len(window)
            weights = np.sin(np.pi / 2 * np.minimum(4 * np.minimum(places, 1 - places), 1)) ** 2
            found = np.tensordot(weights / weights.sum(), window, 1) / interval
            bias = found.var(axis=0, ddof=1) * interval * weights.sum() ** 2 / (weights @ weights) / 2
            return found + bias, bias

        def significant(differences: Floats) -> float:
            size = abs(float(differences.mean()))
            return 2 * size * (size > SIGNIFICANT * half_width(differences))

        (main, bias), early = rates(1 / 4, 1), rates(1 / 16, 1 / 4)[0]
        noise, drift = half_width(main[:, 0]), significant(main[:, 0] - early[:, 0])
        bias = bias[0] + significant(main[:, 0] - main[:, 1])
        error = noise + bias + drift + _ROUNDING * abs(self.problem.p) * self.scales.growth
        limit = self._limit(float(main[:, 0].mean()), float(error), _TOO_SMALL if bias > noise else NOISY)
        return limit, drift > max(noise, bias)

    def _limit(self, value: float, error: float, caveat: str) -> LongRun:
        default = max(DEFAULT_RTOL * abs(value), abs(self.problem.p) * least_tolerance(self.scales))
        return LongRun(value, error if error >= 0 else math.inf, self.problem.atol or default, caveat=caveat)


class _Resumed(Draws):
    """A stay that a slice has cut short goes on from its age, so that copies of a path end it independently."""

    def __init__(self, task: _Task, rng: np.random.Generator) -> None:
        super().__init__(task.motion.system, rng)
        self._laws, self._drawn = task.system.laws, _drawn_chances(task.system)
        self._ratios = np.log(task.system.transitions / self._drawn * self._drawn.sum(axis=1, keepdims=True))

    def absorbs(self, mode: int) -> bool:
        return False

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        law, ages = self._laws[mode], paths.notes["age"]
        if law.rate is not None or not ages.any():
            return law.draw(paths.size, self.rng), paths
        ends = law.times_at(law.hazard_by(ages) + self.rng.standard_exponential(paths.size))
        return np.maximum(ends - ages, 0.0), paths

    def successors(self, mode: int, paths: Paths) -> tuple[Indices | int, Paths]:
        targets = self._drawn[mode].nonzero()[0]
        modes = draw_modes(self._drawn[mode], self.uniform(paths)) if len(targets) > 1 else int([*targets, mode][0])
        return modes, paths.noted(age=np.zeros(paths.size), odds=paths.notes["odds"] + self._ratios[mode, modes])


@np.errstate(all="ignore")
def follow(task: _Task) -> Floats:
    """The logarithm of each population's mean gain, at [slice, population]."""
    rng, sizes, count = np.random.default_rng(task.seed), np.array(task.sizes), sum(task.sizes)
    motion, firsts, owners = task.motion, sizes.cumsum() - sizes, np.arange(len(sizes)).repeat(sizes)
    shape, draws = (count, len(motion.axes), task.system.k), _Resumed(task, rng)
    starts = motion.spans(rng.normal(size=shape)) if task.frame is None else np.broadcast_to(task.frame, shape)
    paths, modes = motion.start(starts), draw_modes(task.weights, rng.random(count))
    states, ages, gains, logs = paths.states.copy(), np.zeros(count), np.zeros(count), []

    def record(mode: int, before: Paths, stay: Stay) -> None:
        own = (~stay.has(Fate.GOES_ON)).nonzero()[0]
        rows, volumes = before.rows[own], stay.after.notes[Total.LOG_VOLUME][own]
        states[rows], modes[rows], ages[rows] = stay.after.states[own], mode, (before.notes["age"] + stay.spent)[own]
        gains[rows] = task.p * volumes + before.notes["odds"][own]

    chosen = np.arange(count)
    for _ in range(task.slices):
        begun = paths.changed(states=states[chosen]).noted(age=ages[chosen], odds=np.zeros(count))
        run_until(task.interval, motion, draws, begun, modes[chosen], record)
        tops = np.maximum.reduceat(gains, firsts)
        weights = np.exp(gains - tops[owners])
        means = np.add.reduceat(weights, firsts) / sizes
        logs.append(tops + np.log(means))
        # Systematic resampling: evenly spaced points, with one random offset for each population.
        points = np.arange(count) + rng.random(len(sizes))[owners]
        chosen = np.nan_to_num(weights / means[owners], nan=1.0).cumsum().searchsorted(points).clip(max=count - 1)
    return np.array(logs)


def _drawn_chances(system: Linear) -> Floats:
    """Rare switches may carry the moment, so they are drawn more often. Weights make up for that."""
    chances = system.transitions
    rarest = _RAREST / np.count_nonzero(chances, axis=1, keepdims=True)
    return np.where(chances > 0, np.maximum(chances / chances.sum(axis=1, keepdims=True), rarest), 0.0)


def _tail_rates(law: Any) -> tuple[float, float]:
    """The most and the least that the limit of −log P(stay > t)/t can be, from how its slope changes far out."""
    if law.rate is not None or law.bounds[1] < math.inf:
        return (law.rate if law.rate is not None else math.inf,) * 2
    for depth in _DEPTHS:
        near, far = depth * np.array([1, 2]) / np.diff(law.times_at(depth * np.array([1.0, 2.0, 4.0])))
        if far < math.inf:
            return (math.inf, far) if far > near else (far, max(far - 16 * (near - far), 0.0))
    return math.inf, 0.0
