"""Plain Monte Carlo: independent paths, with errors from the central limit theorem or from Clopper and Pearson."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import ClassVar, NamedTuple

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, option, whole_number
from rdeframe.flow import Flow
from rdeframe.paths.companions import motion_for
from rdeframe.paths.draws import Switching
from rdeframe.paths.engine import Group, Observer, simulate
from rdeframe.paths.motion import Motion, Stay
from rdeframe.results import CUT_OFF, proportion_interval
from rdeframe_standard.sampling.first_stay import FirstStay
from rdeframe_standard.sampling.means import Estimate, out_of_budget, sampled_means
from rdeframe_standard.sampling.rare_modes import RareModes
from rdeframe_standard.sampling.recording import whole_paths
from rdeframe_standard.sampling.tally import Tally
from rdeframe_standard.sampling.wells import Wells

DEFAULT_RTOL = 1e-2
DEFAULT_ATOL = 5e-3
# Tuning.
_FIRST_CHUNK = 4096
_LARGEST_CHUNK = 2**17
_CHUNK_ENTRIES = 2**22
_LONGER_WHOLE_PATHS = 10  # Whole paths are few, and end at a horizon, so they may switch more often.


class _Chunk(NamedTuple):
    """Paths `first` to `last`, of which each start has `each`. Its key alone fixes its random numbers."""

    motion: Motion
    first_stay: FirstStay
    first: int
    last: int
    each: int
    horizon: float
    seed: int
    key: tuple[int, ...]


@attrs.frozen
class MonteCarlo(rf.EscapeSolver):
    """Exact event-driven paths, in seeded chunks, until the tolerance is met or the budget ends.

    The tolerances default to rtol = 0.01 for means and atol = 0.005 for probabilities. The result's `paths`
    is the number that was used. Subclass it and override `flow_of` to move the paths another way. A
    subclass takes systems that are not Markov only if it sets `any_holding_times` itself.

    Attributes:
        paths: Use exactly this many paths for each start, whatever the tolerance.
        max_paths: The budget of paths for each start.
        max_total_switches: The budget of switches for each start, estimated from the rates.
        max_switches: A path is cut off after this many, or after ten times as many in `sample_paths`.
    """

    name = "monte-carlo"
    picked_when = "sampling works in any dimension"
    any_holding_times = True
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

    def flow_of(self, mode: rf.RiccatiSystem) -> Flow:
        """What moves the paths in one mode."""
        return Flow.of(mode)

    def compute(self, problem: rf.SwitchedProblem) -> rf.Result:
        if isinstance(problem, rf.MeanProblem):
            return sampled_means(problem, problem.rtol or DEFAULT_RTOL, self.max_switches, self.flow_of, self._mean)
        if isinstance(problem, rf.ProbabilityProblem):
            return self._probabilities(problem)
        if isinstance(problem, rf.PathProblem):
            motion = motion_for(problem, float(problem.times[-1]), self.max_switches, self.flow_of)
            return whole_paths(problem, motion, _LONGER_WHOLE_PATHS * self.max_switches)
        assert isinstance(problem, rf.SampleProblem)
        return self._samples(problem)

    def remedy(self, reason: str) -> str:
        if reason != CUT_OFF:
            return ""
        return (
            "Ask for earlier times or pass a horizon; or, if paths switch very often, raise the solver's max_switches"
        )

    def _samples(self, problem: rf.SampleProblem) -> rf.Samples:
        each, total, size = problem.count, problem.count * len(problem.states), _chunk_size(problem)
        times, lower = np.empty(total), np.empty(total)
        motion = motion_for(problem, problem.horizon, self.max_switches, self.flow_of)

        def chunk(first: int) -> _Chunk:
            last, skipped = min(first + size, total), first // each
            first_stay = FirstStay.plain(problem.states[skipped : (last - 1) // each + 1], problem.weights)
            span = first - skipped * each, last - skipped * each
            return _Chunk(motion, first_stay, *span, each, problem.horizon, problem.seed, (first,))

        firsts = range(0, total, size)
        parts = rf.run_in_order(self._draw, map(chunk, firsts), problem.executor, total=len(firsts))
        for first, part in zip(firsts, parts, strict=True):
            times[first : first + size], lower[first : first + size] = part
        return rf.Samples(times=times.reshape(-1, each), lower=lower.reshape(-1, each), seed=problem.seed)

    def _mean(self, problem: rf.MeanProblem, row: int, rtol: float, motion: Motion) -> Estimate:
        first_stay = FirstStay.conditioned(problem.system, problem.states[row], problem.weights)
        rare_modes, share = RareModes(problem, row, motion, self.max_switches), float(first_stay.weights.sum())
        wells = Wells(problem, row, motion, self.max_switches)

        def estimate(tally: Tally) -> Estimate:
            if tally.trapped:
                return Estimate.infinite(tally.paths)
            mean, error, std, std_error = first_stay.estimate(tally.lifetimes)
            found = Estimate(mean, error, std, std_error, mean - error, tally.paths, out_of_budget(tally.paths, "rtol"))
            if tally.lost:
                return found.cut_off(tally.lost, motion)
            found = found.widened(tally.tail, rare_modes.error(mean, tally.stays, tally.paths, share))
            return found.beside_well(wells.error(tally.tail.longest, tally.paths, share))

        def is_settled(tally: Tally) -> bool:
            if tally.trapped or tally.lost or self.paths:
                return bool(tally.trapped or tally.lost)
            mean = first_stay.estimate(tally.lifetimes)[0]
            hopeless = rare_modes.is_beyond(rtol, mean, tally.stays, self.max_paths, share)
            hopeless |= wells.error(tally.tail.longest, self.max_paths, share) > rtol * mean
            return hopeless or estimate(tally).meets(rtol)

        return estimate(self._tally_until(is_settled, problem, motion, first_stay, row, math.inf) if share else Tally())

    def _probabilities(self, problem: rf.ProbabilityProblem) -> rf.ProbabilityResult:
        motion = motion_for(problem, problem.horizon, self.max_switches, self.flow_of)

        def is_settled(tally: Tally) -> bool:
            value, error = _probability(tally)
            hopeless = tally.lost > 2 * problem.tolerance(value, DEFAULT_ATOL) * tally.paths
            return self.paths is None and (hopeless or error <= problem.tolerance(value, DEFAULT_ATOL))

        tallies = [
            self._tally_until(
                is_settled, problem, motion, FirstStay.plain(y[None], problem.weights), row, problem.horizon
            )
            for row, y in enumerate(problem.states)
        ]
        value, error = np.array([_probability(tally) for tally in tallies]).reshape(-1, 2).T
        converged = error <= problem.tolerance(value, DEFAULT_ATOL)
        reasons = ["" if done else _why_vague(tally, problem) for tally, done in zip(tallies, converged, strict=True)]
        details = {"paths": np.array([tally.paths for tally in tallies], dtype=int)}
        return rf.ProbabilityResult(
            value=value, error=error, converged=converged, reason=reasons, seed=problem.seed, details=details
        )

    def _tally_until(
        self,
        is_settled: Callable[[Tally], bool],
        problem: rf.SwitchedProblem,
        motion: Motion,
        first_stay: FirstStay,
        row: int,
        horizon: float,
    ) -> Tally:
        budget, pace = self.paths or self.max_paths, float(Switching.of(problem.system).paces.max())
        total = sum(1 for _ in _growing_spans(budget, _chunk_size(problem))) if self.paths else None
        chunks = (
            _Chunk(motion, first_stay, *span, budget, horizon, problem.seed, (row, span[0]))
            for span in _growing_spans(budget, _chunk_size(problem))
        )
        tally = Tally()
        with closing(rf.run_in_order(self._summarise, chunks, problem.executor, total=total)) as parts:
            for part in parts:
                tally += part
                switches = tally.lifetimes.weight * tally.lifetimes.mean * pace
                if is_settled(tally) or (self.paths is None and switches > self.max_total_switches):
                    break
        return tally

    def _draw(self, chunk: _Chunk, observer: Observer | None = None) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(np.random.SeedSequence(chunk.seed, spawn_key=chunk.key))
        starts = chunk.first_stay.draw(np.arange(chunk.first, chunk.last) // chunk.each, rng)
        return simulate(chunk.motion.system, starts, chunk.horizon, self.max_switches, rng, chunk.motion, observer)

    def _summarise(self, chunk: _Chunk) -> Tally:
        stays = np.zeros(len(chunk.motion.system.modes), dtype=np.intp)

        def count(mode: int, group: Group, _: Stay) -> None:
            stays[mode] += len(group.rows)

        return Tally.of(*self._draw(chunk, count), chunk.horizon, stays)


def _chunk_size(problem: rf.SwitchedProblem) -> int:
    return min(_LARGEST_CHUNK, max(_CHUNK_ENTRIES // sum(problem.system.state_shape) ** 2, 64))


def _growing_spans(total: int, largest: int) -> Iterator[tuple[int, int]]:
    """Chunks that double, so that a loose tolerance stops early."""
    first = 0
    while first < total:
        last = min(first + min(max(first, _FIRST_CHUNK), largest), total)
        yield first, last
        first = last


def _probability(tally: Tally) -> tuple[float, float]:
    """The middle of what lost paths allow, and its distance from the Clopper–Pearson limits."""
    low, high = proportion_interval(tally.escaped, tally.escaped + tally.lost, tally.paths)
    value = (tally.escaped + tally.lost / 2) / tally.paths
    return value, float(max(high - value, value - low))


def _why_vague(tally: Tally, problem: rf.ProbabilityProblem) -> str:
    if tally.lost:
        return "paths were cut off with their fate unknown. Pass a horizon, or raise max_switches"
    if problem.rtol and not tally.escaped:
        return f"none of {tally.paths:,} paths escaped, so there is no relative error. Pass atol"
    return out_of_budget(tally.paths, "rtol" if problem.rtol else "atol")
