"""The calendar clock by splitting, which needs the reversed modes one step at a time. A Markov chain gives them so.

Let p(t) = w exp(Qt) be the law of the mode at the time t, and qᵢ the rate at which mode i is left. Seen from the
horizon, the chain starts from p(T), and is Markov with the rates pⱼ(t) Qⱼᵢ / pᵢ(t) from i to j. It stays in i from t
back to s with the chance pᵢ(s) exp(−qᵢ (t − s)) / pᵢ(t). Steps are drawn at the constant rates R of the `stand_in`,
which leave i at the rate rᵢ, and weighted by the ratio of the two laws:

    exp((rᵢ − qᵢ) (t − s)) · pⱼ(s) / pᵢ(t) · Qⱼᵢ / Rᵢⱼ,

where j = i, and the last factor is left out, if the step ends in no change of mode. The weights are then
probabilities, as they are on the equation's clock, and the rest of the method is the same.
"""

import math
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats, Indices
from rdeframe.paths import Fate, Paths, Stay
from rdeframe_standard.sampling.calendar import is_calendar, stand_in
from rdeframe_standard.splitting.ensemble import LONGEST_STEP, DrawsOf, TiltedDraws

# Rounding model: they put the error of log p below 10⁻⁶, which no sample resolves.
_POINTS = 128  # For each doubling of the time.
_DOUBLINGS, _UNUSED = 48, 8  # Up to the shortest mean stay, or to the horizon. The first few only gain accuracy.
_LONGEST_HORIZON = 1e12  # Rounding model. A path's t is the horizon less its clock, and must resolve a mean stay.
_LEAST = 1e-300  # Guard: for a chance that underflows.
_SHARE_OF_REST = 0.25  # Tuning. The longest step, as a share of the time that is left.


class Course(NamedTuple):
    """How the modes of a problem are drawn, on either clock.

    Attributes:
        drawn: The problem whose system gives the steps, and which the pilot explores.
        pilot_draws: The pilot's steps.
        weights: The probability of each mode where the equation begins.
        draws: The steps that count.
    """

    drawn: rf.ProbabilityProblem
    pilot_draws: DrawsOf
    weights: Floats
    draws: DrawsOf

    @staticmethod
    def declines(problem: rf.ProbabilityProblem) -> str | None:
        if not is_calendar(problem):
            return None
        if not problem.system.is_markov:
            return "on the calendar clock it needs exponential holding times"
        if problem.horizon * float(problem.system.leaving_rates.max()) > _LONGEST_HORIZON:
            return f"on the calendar clock the horizon may be {_LONGEST_HORIZON:g} times the shortest mean stay at most"
        return None

    @classmethod
    def of(cls, problem: rf.ProbabilityProblem) -> "Course":
        if not is_calendar(problem):
            return cls(problem, TiltedDraws, problem.weights, TiltedDraws)
        law = ModeLaw.of(problem)
        return cls(stand_in(problem), partial(StandInDraws, law=law), law.final, partial(ReversedDraws, law=law))


@attrs.frozen(eq=False)
class ModeLaw:
    """p(t) up to a horizon. Each entry keeps its relative accuracy, however small it is and however stiff the chain.

    Attributes:
        system: It has the forward rates.
        log_times: A grid of log t, with even steps, which ends at the horizon.
        cubics: The spline of log p on it, at [power, interval, mode], from the highest power.
        final: p(T).
    """

    system: rf.SwitchedSystem
    log_times: Floats
    cubics: Floats
    final: Floats

    @classmethod
    def of(cls, problem: rf.ProbabilityProblem) -> "ModeLaw":
        """By squaring I + Qt from tiny times. Its entries are not negative, so nothing cancels."""
        from scipy.interpolate import CubicSpline  # Slow to import.

        system, horizon = problem.system, problem.horizon
        doublings = _DOUBLINGS + math.ceil(math.log2(max(system.leaving_rates.max() * horizon, 1.0)))
        log_times = math.log(horizon) + math.log(2) * np.arange(1 - doublings * _POINTS, 1) / _POINTS
        powers = np.eye(len(system.modes)) + np.exp(log_times[:_POINTS, None, None]) * system.generator
        laws = []
        for _ in range(doublings):
            laws.append(problem.weights @ powers)
            powers = powers @ powers
            powers /= powers.sum(axis=2, keepdims=True)  # Else the error of these sums would double each time.
        chances, log_times = np.concatenate(laws[_UNUSED:]), log_times[_UNUSED * _POINTS :]
        return cls(system, log_times, CubicSpline(log_times, np.log(chances + _LEAST)).c, chances[-1])

    def log_chances(self, modes: Indices | int, times: Floats) -> Floats:
        """log p, for each pair of a mode and a time."""
        grid = self.log_times
        logs = np.maximum(np.log(np.maximum(times, _LEAST)), grid[0])
        at = np.minimum(((logs - grid[0]) * (_POINTS / math.log(2))).astype(np.intp), len(grid) - 2)
        (cubic, square, linear, constant), offsets = self.cubics[:, at, modes], logs - grid[at]
        return ((cubic * offsets + square) * offsets + linear) * offsets + constant


class StandInDraws(TiltedDraws):
    """Steps of the stand-in, for the pilot. A mode that it never leaves is gone through in steps, like any other."""

    def __init__(
        self, system: rf.SwitchedSystem, rng: np.random.Generator, replicates: int, horizon: float, law: ModeLaw
    ) -> None:
        super().__init__(system, rng, replicates, horizon)
        self._law = law

    def absorbs(self, mode: int) -> bool:
        return False

    def longest(self, mode: int, paths: Paths) -> Floats | float:
        """A long stay that is rare in truth may be common in the stand-in, and still needs several steps."""
        return np.minimum(super().longest(mode, paths), LONGEST_STEP * self._law.system.stay_laws[mode].mean)


class ReversedDraws(StandInDraws):
    """The same steps, weighted so that they stand for those of the reversed chain.

    The true rates change on every scale of t from the shortest mean stay to the horizon, which the pilot cannot see.
    So steps shrink toward t = 0, and each pair of a mode and an octave of t is a `stratum`, which keeps paths of its
    own. Those are chosen by their weights under the stand-in: the true ones over the note `ratio`.
    """

    _drawn_weights: Floats  # Of the step whose successors were drawn last.

    def longest(self, mode: int, paths: Paths) -> Floats:
        shrunk = np.maximum(_SHARE_OF_REST * (self.horizon - paths.clocks), self._shortest)
        return np.minimum(super().longest(mode, paths), shrunk)

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        durations, paths = super().stays(mode, paths)
        return durations, paths.noted(duration=durations)

    def successors(self, mode: int, paths: Paths) -> tuple[Indices, Paths]:
        drawn, paths = super().successors(mode, paths)
        self._drawn_weights, times = paths.weights, self.horizon - paths.clocks
        durations = paths.notes["duration"]
        successors, spent = np.where(durations < times, drawn, mode), np.minimum(durations, times)
        ratios = self._ratios(mode, successors, times, spent)
        octaves = np.log2(self.horizon / np.maximum(times - spent, self._shortest)).astype(np.intp)
        strata = octaves * len(self.system.modes) + successors
        paths = paths.noted(ratio=paths.notes.get("ratio", 1.0) * ratios, stratum=strata)
        return successors, paths.changed(weights=paths.weights * ratios)

    def settled(self, mode: int, paths: Paths, stay: Stay) -> Stay:
        """Their ratio ends where they do. The rest of the step would bias nothing, but can add a huge variance."""
        has_lasted = stay.has(Fate.GOES_ON) if stay.switched is None else stay.has(Fate.GOES_ON) | stay.switched
        weights, ended = stay.after.weights.copy(), (~has_lasted).nonzero()[0]
        ratios = self._ratios(mode, mode, self.horizon - paths.clocks[ended], stay.spent[ended])
        weights[ended] = self._drawn_weights[ended] * ratios
        return Stay(stay.fates, stay.spent, stay.after.changed(weights=weights), stay.successors, stay.switched)

    def _ratios(self, mode: int, successors: Indices | int, times: Floats, spent: Floats) -> Floats:
        forward, rates = self._law.system, self.system.jump_rates[mode]
        logs = self._law.log_chances(successors, times - spent) - self._law.log_chances(mode, times)
        logs += (self.system.leaving_rates[mode] - forward.leaving_rates[mode]) * spent
        jumps = np.divide(forward.jump_rates[:, mode], rates, out=np.ones(len(rates)), where=rates > 0)
        return np.exp(logs) * jumps[successors]

    @property
    def _shortest(self) -> float:
        return float(1 / max(self._law.system.leaving_rates.max(), 1 / self.horizon))
