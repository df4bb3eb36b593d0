"""Means, probabilities and samples from random paths."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, option, whole_number
from rdeframe.flow import Flow, PhaseLine, is_trapped
from rdeframe.results import proportion_interval
from rdeframe_standard.switched.estimates import mean_result
from rdeframe_standard.switched.sampling.first_stay import FirstStay
from rdeframe_standard.switched.sampling.paths import simulate
from rdeframe_standard.switched.sampling.tally import Tally

DEFAULT_RTOL = 1e-2
DEFAULT_ATOL = 5e-3
_FIRST_CHUNK = 4096
_LARGEST_CHUNK = 2**17
_CHUNK_ENTRIES = 2**22


class _Chunk(NamedTuple):
    """Paths `first` to `last`, of which each start has `each`. Its key alone fixes its random numbers."""

    system: rf.SwitchedSystem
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
    is the number that was used. Subclass it and override `flow_of` to move the paths another way.

    Attributes:
        paths: Use exactly this many paths for each start, whatever the tolerance.
        max_paths: The budget of paths for each start.
        max_total_switches: The budget of switches for each start, estimated from the rates.
        max_switches: A path is cut off after this many.
    """

    name = "monte-carlo"
    picked_when = "sampling works in any dimension"
    problems: ClassVar[tuple[type[rf.Problem], ...]] = (rf.MeanProblem, rf.ProbabilityProblem, rf.SampleProblem)

    paths: int | None = option(None, whole_number, least=2)
    max_paths: int = option(10**7, whole_number, least=2)
    max_total_switches: int = option(10**9, whole_number)
    max_switches: int = option(10**4, whole_number, least=0)

    def flow_of(self, mode: rf.RiccatiSystem) -> Flow:
        """What moves the paths in one mode."""
        return Flow.of(mode)

    def compute(self, problem: rf.SwitchedProblem) -> rf.Result:
        if isinstance(problem, rf.MeanProblem):
            return self._means(problem)
        if isinstance(problem, rf.ProbabilityProblem):
            return self._probabilities(problem)
        assert isinstance(problem, rf.SampleProblem)
        return self._samples(problem)

    def _samples(self, problem: rf.SampleProblem) -> rf.Samples:
        each, total, size = problem.count, problem.count * len(problem.states), _chunk_size(problem)
        times, lower = np.empty(total), np.empty(total)

        def chunk(first: int) -> _Chunk:
            last, skipped = min(first + size, total), first // each
            first_stay = FirstStay.plain(problem.states[skipped : (last - 1) // each + 1], problem.weights)
            span = first - skipped * each, last - skipped * each
            return _Chunk(problem.system, first_stay, *span, each, problem.horizon, problem.seed, (first,))

        firsts = range(0, total, size)
        parts = rf.run_in_order(self._draw, map(chunk, firsts), problem.executor, total=len(firsts))
        for first, part in zip(firsts, parts, strict=True):
            times[first : first + size], lower[first : first + size] = part
        return rf.Samples(times=times.reshape(-1, each), lower=lower.reshape(-1, each), seed=problem.seed)

    def _means(self, problem: rf.MeanProblem) -> rf.MeanResult:
        rtol, endless = problem.rtol or DEFAULT_RTOL, _known_infinite(problem)
        table, remedies = np.full((len(endless), 5), np.inf), [""] * len(endless)
        paths = np.zeros(len(endless), dtype=int)
        for row in np.flatnonzero(~endless):
            table[row], paths[row], remedies[row] = self._mean(problem, int(row), rtol)
        time, error, std, std_error, lower = table.T
        extras: dict[str, Any] = {"std": std, "std_error": std_error, "seed": problem.seed}
        return mean_result(time, error, rtol, remedies, lower=lower, details={"paths": paths}, **extras)

    def _mean(self, problem: rf.MeanProblem, row: int, rtol: float) -> tuple[tuple[float, ...], int, str]:
        first_stay = FirstStay.conditioned(problem.system, problem.states[row], problem.weights)

        def is_settled(tally: Tally) -> bool:
            mean, error, _, _ = first_stay.estimate(tally.lifetimes)
            return bool(tally.trapped or tally.lost or (self.paths is None and error <= rtol * mean))

        tally = (
            self._tally_until(is_settled, problem, first_stay, row, math.inf) if first_stay.weights.any() else Tally()
        )
        mean, error, std, std_error = first_stay.estimate(tally.lifetimes)
        if tally.trapped:
            return (math.inf,) * 5, tally.paths, ""
        if tally.lost:
            cause = f"{tally.lost:,} of {tally.paths:,} paths were cut off, so the mean may be infinite"
            return (
                (*(math.nan,) * 4, mean - error),
                tally.paths,
                f"{cause}. Raise max_switches, or ask escape_probability",
            )
        return (mean, error, std, std_error, mean - error), tally.paths, _out_of_budget(tally, "rtol")

    def _probabilities(self, problem: rf.ProbabilityProblem) -> rf.ProbabilityResult:
        atol = problem.atol or DEFAULT_ATOL

        def is_settled(tally: Tally) -> bool:
            hopeless = tally.lost > 2 * atol * tally.paths
            return self.paths is None and (hopeless or _probability(tally)[1] <= atol)

        first_stays = (FirstStay.plain(state[None], problem.weights) for state in problem.states)
        tallies = [self._tally_until(is_settled, problem, o, row, problem.horizon) for row, o in enumerate(first_stays)]
        value, error = np.array([_probability(tally) for tally in tallies]).reshape(-1, 2).T
        reasons = [_why_vague(tally) if own > atol else "" for tally, own in zip(tallies, error, strict=True)]
        details = {"paths": np.array([tally.paths for tally in tallies], dtype=int)}
        return rf.ProbabilityResult(
            value=value, error=error, converged=error <= atol, reason=reasons, seed=problem.seed, details=details
        )

    def _tally_until(
        self,
        is_settled: Callable[[Tally], bool],
        problem: rf.SwitchedProblem,
        first_stay: FirstStay,
        row: int,
        horizon: float,
    ) -> Tally:
        budget, pace = self.paths or self.max_paths, float(problem.system.leaving_rates.max())
        total = sum(1 for _ in _growing_spans(budget, _chunk_size(problem))) if self.paths else None
        chunks = (
            _Chunk(problem.system, first_stay, *span, budget, horizon, problem.seed, (row, span[0]))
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

    def _draw(self, chunk: _Chunk) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(np.random.SeedSequence(chunk.seed, spawn_key=chunk.key))
        starts = chunk.first_stay.draw(chunk.system, np.arange(chunk.first, chunk.last) // chunk.each, rng)
        return simulate(chunk.system, starts, chunk.horizon, self.max_switches, rng, self.flow_of)

    def _summarise(self, chunk: _Chunk) -> Tally:
        return Tally.of(*self._draw(chunk), chunk.horizon)


def _chunk_size(problem: rf.SwitchedProblem) -> int:
    return min(_LARGEST_CHUNK, max(_CHUNK_ENTRIES // sum(problem.system.state_shape) ** 2, 64))


def _growing_spans(total: int, largest: int) -> Iterator[tuple[int, int]]:
    """Chunks that double, so that a loose tolerance stops early."""
    first = 0
    while first < total:
        last = min(first + min(max(first, _FIRST_CHUNK), largest), total)
        yield first, last
        first = last


def _known_infinite(problem: rf.MeanProblem) -> Any:
    """The starts whose mean is shown to be infinite without sampling."""
    system, modes = problem.system, np.flatnonzero(problem.weights)
    if system.state_shape == (1, 1):
        line = PhaseLine(system)
        return line.infinite_mean[line.cells(problem.states[:, 0, 0])][:, modes].any(axis=1)
    return np.any([is_trapped(system, problem.states, int(mode)) for mode in modes], axis=0)


def _probability(tally: Tally) -> tuple[float, float]:
    """The middle of what lost paths allow, and its distance from the Clopper–Pearson limits."""
    low, high = proportion_interval(tally.escaped, tally.escaped + tally.lost, tally.paths)
    value = (tally.escaped + tally.lost / 2) / tally.paths
    return value, float(max(high - value, value - low))


def _why_vague(tally: Tally) -> str:
    if tally.lost:
        return "paths were cut off with their fate unknown. Pass a horizon, or raise max_switches"
    return _out_of_budget(tally, "atol")


def _out_of_budget(tally: Tally, tolerance: str) -> str:
    return f"the budget ended after {tally.paths:,} paths. Raise {tolerance}, or the solver's budget of paths"
