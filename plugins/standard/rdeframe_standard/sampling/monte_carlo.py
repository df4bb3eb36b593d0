"""Plain Monte Carlo: independent paths.

A mean takes the first stay exactly, and samples n paths of the total probability p, whose lives have the mean m and
the standard deviation s. Its error is

    p·1.96·s/√n  +  p·FLOW_ERROR·m  +  the error of the known poles  +  what `BlindSpots` adds.

A probability's is the distance to its Clopper–Pearson limits, which allow either fate for a path that was cut off.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import ClassVar

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices, option, whole_number
from rdeframe.flow import Flow
from rdeframe.paths import Endings, Fate, Motion, Observer, Paths, Stay, direct_motion, motion_for
from rdeframe.results import CUT_OFF, Reason, proportion_interval
from rdeframe_standard.sampling.calendar import CALENDAR_CLOCK, Calendar, is_calendar, stand_in
from rdeframe_standard.sampling.first_stay import FirstStay, ShortFirstStays
from rdeframe_standard.sampling.independent import PathStarts, Streams
from rdeframe_standard.sampling.infinite_means import held_starts
from rdeframe_standard.sampling.means import BlindSpots, Estimate, out_of_budget, sampled_means
from rdeframe_standard.sampling.recording import whole_paths
from rdeframe_standard.sampling.reduction import on_reduced
from rdeframe_standard.sampling.shares import Shares, share_fields
from rdeframe_standard.sampling.statistics import FLOW_ERROR, Moments, Tail

DEFAULT_RTOL = 1e-2
DEFAULT_ATOL = 5e-3
# Tuning.
_FEW_PATHS = 200  # Following the rounding of so many costs less than finding out whether that is needed.
_FIRST_CHUNK = 4096
_LARGEST_CHUNK = 2**17
_CHUNK_ENTRIES = 2**22
_LONGER_WHOLE_PATHS = 10  # Whole paths are few, and end at a horizon, so they may switch more often.


@attrs.frozen(eq=False)
class _Chunk:
    """Paths `first` to `last`, of which each start has `each`. Its seed and key alone fix its random numbers.

    Attributes:
        weights: The probability of each starting mode, up to a factor.
        chances: For each mode, the share of its first stays that is sampled.
        held: Whether each start is trapped, at [start, mode].
        calendar: On that clock, it draws the modes, and the fields above are those of the stand-in.
    """

    motion: Motion
    states: Floats
    weights: Floats
    chances: Floats
    held: Flags
    horizon: float
    seed: int
    each: int
    first: int = 0
    last: int = 0
    key: tuple[int, ...] = ()
    calendar: Calendar | None = None


@attrs.frozen(eq=False)
class _Tally:
    """What became of some paths. Tallies add up.

    Attributes:
        fates: How many had each `Fate`.
        lifetimes: The moments of the times that they were followed.
        tail: The largest of those times.
        stays: How many stays they made in each mode.
        reached: If there are limits, how many each ended, and then the pole.
    """

    fates: Indices = attrs.field(factory=lambda: np.zeros(len(Fate), dtype=np.intp))
    lifetimes: Moments = attrs.Factory(Moments)
    tail: Tail = attrs.Factory(Tail)
    stays: Indices = attrs.field(factory=lambda: np.zeros(1, dtype=np.intp))
    reached: Indices = attrs.field(factory=lambda: np.zeros(1, dtype=np.intp))

    def __add__(self, other: "_Tally") -> "_Tally":
        mine, theirs = attrs.astuple(self, recurse=False), attrs.astuple(other, recurse=False)
        return _Tally(*(a + b for a, b in zip(mine, theirs, strict=True)))

    @property
    def paths(self) -> int:
        return int(self.fates.sum())

    @property
    def cut_off(self) -> int:
        return int(self.fates[Fate.OUT_OF_WORK] + self.fates[Fate.OUT_OF_PRECISION])

    @property
    def shares(self) -> Shares:
        return Shares.counted(self.reached, self.cut_off, self.paths)

    @property
    def probability(self) -> tuple[float, float]:
        """The middle of what the paths that were cut off allow, and its error. A trapped start needs no paths."""
        if not self.paths:
            return 0.0, 0.0
        escaped = int(self.fates[Fate.ESCAPED])
        low, high = proportion_interval(escaped, escaped + self.cut_off, self.paths)
        value = (escaped + self.cut_off / 2) / self.paths
        return value, float(max(high - value, value - low))


@attrs.frozen
class MonteCarlo(rf.EscapeSolver):
    """Exact event-driven paths, in seeded chunks, until the tolerance is met or the budget ends.

    The tolerances default to rtol = 0.01 for means and atol = 0.005 for probabilities. The result's `paths`
    is the number that was used. Subclass it and override `flow_of` to move the paths another way. A
    subclass takes systems that are not Markov only if it sets `any_holding_times` itself.

    Attributes:
        paths: Use exactly this many paths for each start, whatever the tolerance.
        max_paths: The budget of paths for each start.
        max_total_switches: The budget of switches for each start.
        max_switches: A path is cut off after this many, or after ten times as many in `sample_paths`.
        common: Give each path a stream of its own. For one seed, it then draws the same numbers in any system,
            so that the difference between two similar systems has little noise. It does not affect `sample_paths`.
    """

    name = "monte-carlo"
    picked_when = "sampling works in any dimension"
    any_holding_times = True
    supports = frozenset({CALENDAR_CLOCK, "limits", "jumps"})
    prefers_poles = True
    problems: ClassVar[tuple[type[rf.Problem], ...]] = (
        rf.MeanProblem,
        rf.ProbabilityProblem,
        rf.SampleProblem,
        rf.PathProblem,
    )

    paths: int | None = option(None, whole_number, least=2)
    max_paths: int = option(10**7, whole_number, least=2)
    max_total_switches: int = option(10**9, whole_number)
    max_switches: int = option(10**4, whole_number, least=0)
    common: bool = attrs.field(default=False, converter=bool, kw_only=True)

    def flow_of(self, mode: rf.RiccatiSystem) -> Flow:
        """What moves the paths in one mode."""
        return Flow.of(mode)

    def compute(self, problem: rf.SwitchedProblem) -> rf.Result:
        if isinstance(problem, rf.PathProblem):
            motion = self._motion(problem, float(problem.times[-1]))
            return whole_paths(problem, motion, _LONGER_WHOLE_PATHS * self.max_switches)
        if isinstance(problem, rf.MeanProblem):
            return sampled_means(problem, problem.rtol or DEFAULT_RTOL, self.max_switches, self.flow_of, self._mean)
        return on_reduced(problem, self._probabilities if isinstance(problem, rf.ProbabilityProblem) else self._samples)

    def remedy(self, reason: str) -> str:
        if reason != CUT_OFF:
            return ""
        return "End the paths sooner, by `lower` at the latest; or, if they switch very often, raise max_switches"

    def _motion(self, problem: rf.SwitchedProblem, horizon: float) -> Motion:
        is_small = isinstance(problem, rf.SampleProblem) and problem.count * len(problem.states) <= _FEW_PATHS
        guarded = is_small and not (problem.features or problem.system.state_shape == (1, 1))
        rounds = self.max_switches + 1
        return motion_for(problem, horizon=horizon, max_rounds=rounds, flow_of=self.flow_of, guarded=guarded)

    def _all_paths(self, problem: rf.SampleProblem | rf.ProbabilityProblem, each: int) -> _Chunk:
        """The chunk that others are cut from, with no first stay left out."""
        if isinstance(problem, rf.ProbabilityProblem) and is_calendar(problem):
            calendar = attrs.evolve(Calendar.of(problem, self.max_switches), common=self.common)
            return attrs.evolve(self._all_paths(stand_in(problem), each), calendar=calendar)
        states, weights = problem.states, problem.weights
        held = held_starts(problem.system, states, weights, problem.limits)
        is_idle = held[:, weights > 0].all()  # No path will move, so the choice of a motion is not worth its cost.
        motion = direct_motion(problem) if is_idle else self._motion(problem, problem.horizon)
        return _Chunk(motion, states, weights, np.ones(len(weights)), held, problem.horizon, problem.seed, each)

    def _samples(self, problem: rf.SampleProblem) -> rf.Samples:
        each, total, size = problem.count, problem.count * len(problem.states), _chunk_size(problem)
        times, lower, whole = np.empty(total), np.empty(total), self._all_paths(problem, each)
        reached = np.empty((len(problem.states), each), dtype=np.intp) if problem.limits else None

        def chunk(first: int) -> _Chunk:
            last, skipped = min(first + size, total), first // each
            own = _of_starts(whole, slice(skipped, (last - 1) // each + 1))
            return attrs.evolve(own, first=first - skipped * each, last=last - skipped * each, key=(first,))

        firsts = range(0, total, size)
        parts = rf.run_in_order(self._draw, map(chunk, firsts), problem.executor, total=len(firsts))
        for first, part in zip(firsts, parts, strict=True):
            times[first : first + size], lower[first : first + size] = part.times, part.lower
            if reached is not None:
                reached.flat[first : first + size] = part.reached
        return rf.Samples(
            times=times.reshape(-1, each), lower=lower.reshape(-1, each), reached=reached, seed=problem.seed
        )

    def _mean(self, problem: rf.MeanProblem, row: int, rtol: float, motion: Motion) -> Estimate:
        first_stay = FirstStay.of(problem.system, problem.states[row], problem.weights, problem.limits)
        blind_spots = BlindSpots(problem, row, motion, self.max_switches, first_stay.share)

        def estimate(tally: _Tally) -> Estimate:
            if tally.fates[Fate.TRAPPED]:
                return Estimate.infinite(tally.paths)
            sampled, (whole, std_error) = tally.lifetimes, first_stay.spread(tally.lifetimes)
            error = first_stay.known_error
            if first_stay.share:
                error += first_stay.share * (sampled.half_width() + FLOW_ERROR * sampled.mean)
            std_error += FLOW_ERROR * whole.mean
            reason = out_of_budget(tally.paths, "rtol")
            found = Estimate(whole.mean, error, whole.std, std_error, whole.mean - error, tally.paths, reason)
            if problem.limits:
                values, errors = first_stay.share * np.array(tally.shares)
                found = attrs.evolve(found, shares=Shares(first_stay.by_limit + values, errors + FLOW_ERROR))
            if tally.cut_off:
                return found.cut_off(tally.cut_off, tally.fates[Fate.OUT_OF_PRECISION])
            return blind_spots.added_to(found, tally.tail, tally.stays, tally.paths)

        def is_settled(tally: _Tally) -> bool:
            if (is_final := bool(tally.fates[Fate.TRAPPED] or tally.cut_off)) or self.paths:
                return is_final
            mean = first_stay.spread(tally.lifetimes)[0].mean
            is_hopeless = blind_spots.are_beyond(rtol, mean, tally.tail, tally.stays, self.max_paths)
            return is_hopeless or estimate(tally).meets(rtol)

        if not first_stay.share:
            return estimate(_Tally())
        states, held = problem.states[[row]], np.zeros((1, len(problem.weights)), dtype=bool)
        budget = self.paths or self.max_paths
        whole = _Chunk(motion, states, first_stay.weights, first_stay.chances, held, math.inf, problem.seed, budget)
        return estimate(self._tally_until(is_settled, problem, whole, row))

    def _probabilities(self, problem: rf.ProbabilityProblem) -> rf.ProbabilityResult:
        def is_settled(tally: _Tally) -> bool:
            value, error = tally.probability
            is_hopeless = tally.cut_off > 2 * problem.tolerance(value, DEFAULT_ATOL) * tally.paths
            return self.paths is None and (is_hopeless or error <= problem.tolerance(value, DEFAULT_ATOL))

        whole, rows = self._all_paths(problem, self.paths or self.max_paths), range(len(problem.states))
        tallies = [self._tally_until(is_settled, problem, _of_starts(whole, slice(r, r + 1)), r) for r in rows]
        value, error = np.array([tally.probability for tally in tallies]).reshape(-1, 2).T
        converged = error <= problem.tolerance(value, DEFAULT_ATOL)
        reasons = ["" if done else _why_vague(tally, problem) for tally, done in zip(tallies, converged, strict=True)]
        details = {"paths": np.array([tally.paths for tally in tallies], dtype=int)}
        shares = share_fields(problem.limits, [tally.shares for tally in tallies if problem.limits])
        return rf.ProbabilityResult(
            value=value, error=error, converged=converged, reason=reasons, seed=problem.seed, details=details, **shares
        )

    def _tally_until(
        self, is_settled: Callable[[_Tally], bool], problem: rf.SwitchedProblem, whole: _Chunk, row: int
    ) -> _Tally:
        size = _chunk_size(problem)
        if whole.calendar:
            size = min(size, whole.calendar.batch_size)
        total = sum(1 for _ in _growing_spans(whole.each, size)) if self.paths else None
        chunks = (attrs.evolve(whole, first=a, last=b, key=(row, a)) for a, b in _growing_spans(whole.each, size))
        tally = _Tally()
        if whole.held[:, whole.weights > 0].all():
            return tally
        with closing(rf.run_in_order(self._summarise, chunks, problem.executor, total=total)) as parts:
            for part in parts:
                tally += part
                switches = tally.paths * whole.calendar.mean_stays if whole.calendar else np.sum(tally.stays)
                if is_settled(tally) or (self.paths is None and switches > self.max_total_switches):
                    break
        return tally

    def _draw(self, chunk: _Chunk, *observers: Observer) -> Endings:
        rng = np.random.default_rng(np.random.SeedSequence(chunk.seed, spawn_key=chunk.key))
        owners = np.arange(chunk.first, chunk.last) // chunk.each
        if chunk.calendar:
            return chunk.calendar.follow(chunk.motion, chunk.states[owners], rng, *observers, held=chunk.held[owners])
        starts = PathStarts.drawn(chunk.states.take(owners, axis=0), chunk.weights, rng)
        chances = {m: chance for m, chance in enumerate(chunk.chances.tolist()) if chance < 1 and m in starts.modes}
        draws = ShortFirstStays(chunk.motion.system, rng, chances, Streams(len(owners), rng) if self.common else None)
        held = chunk.held[owners, starts.modes] if chunk.held.any() else None
        return starts.follow(chunk.motion, draws, self.max_switches, *observers, horizon=chunk.horizon, held=held)

    def _summarise(self, chunk: _Chunk) -> _Tally:
        stays = np.zeros(len(chunk.weights), dtype=np.intp)

        def count(mode: int, paths: Paths, _: Stay) -> None:
            stays[mode] += paths.size

        endings = self._draw(chunk, count)
        fates = np.bincount(endings.fates, minlength=len(Fate))
        tally = _Tally(fates, Moments.of(endings.clocks), Tail.of(endings.clocks), stays)
        if limits := chunk.motion.limits:
            return attrs.evolve(tally, reached=np.bincount(endings.reached + 1, minlength=len(limits) + 2)[1:])
        return tally


def _of_starts(whole: _Chunk, rows: slice) -> _Chunk:
    return attrs.evolve(whole, states=whole.states[rows], held=whole.held[rows])


def _chunk_size(problem: rf.SwitchedProblem) -> int:
    return min(_LARGEST_CHUNK, max(_CHUNK_ENTRIES // sum(problem.system.state_shape) ** 2, 64))


def _growing_spans(total: int, largest: int) -> Iterator[tuple[int, int]]:
    """Chunks that double, so that a loose tolerance stops early."""
    first = 0
    while first < total:
        last = min(first + min(max(first, _FIRST_CHUNK), largest), total)
        yield first, last
        first = last


def cut_off_reason(horizon: float, *, is_imprecise: bool) -> Reason:
    """Why a probability is vague if paths were cut off."""
    remedy = "Pass a horizon" if horizon == math.inf else "Pass an earlier horizon"
    if is_imprecise:
        return Reason(f"paths were cut off where rounding could decide their fate. {remedy}", "out-of-precision")
    return Reason(f"paths were cut off with their fate unknown. {remedy}, or raise max_switches", "cut-off")


def _why_vague(tally: _Tally, problem: rf.ProbabilityProblem) -> Reason:
    if tally.cut_off:
        return cut_off_reason(problem.horizon, is_imprecise=bool(tally.fates[Fate.OUT_OF_PRECISION]))
    if problem.rtol and not tally.fates[Fate.ESCAPED]:
        words = f"none of {tally.paths:,} paths escaped, so there is no relative error. Pass atol"
        return Reason(words, "no-escape-seen")
    return out_of_budget(tally.paths, "rtol" if problem.rtol else "atol")
