"""The calendar clock by plain paths: the modes are drawn forward, and the equation meets them in reverse.

The stay that the horizon cuts comes first. Nothing is assumed of the laws, so any holding times will do. The jump of
the switch (i, j) is made where the equation passes from mode j back to mode i.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Flags, Floats, Indices
from rdeframe.paths import SAME_TIME, Draws, Endings, Fate, Motion, Observer, Paths, draw_modes, run
from rdeframe_standard.sampling.independent import Streams, paces

CALENDAR_CLOCK = "calendar clock"
# Tuning.
_KEPT_STAYS = 2**22  # In the histories of one batch, which then take about 150 MB at their peak.
_PILOT_PATHS = 256
_LONGEST_AVERAGE = 1e12  # In the shortest mean stay; beyond it, rounding spoils v. Its inverse is the shortest.
_LEAST = 1e-200  # Of a share or a rate that must not underflow.


def is_calendar(problem: rf.Problem) -> bool:
    return CALENDAR_CLOCK in problem.features


def stand_in(problem: rf.ProbabilityProblem) -> rf.ProbabilityProblem:
    """A Markov problem on the equation's clock that makes just the switches of the reversed modes, at about their pace.

    What follows from the possible switches alone holds for both, such as a trap, or a structure that the modes share.
    The rates are Rᵢⱼ = vⱼ Qⱼᵢ / vᵢ, where v = w (I − QT)⁻¹ is the law of the mode at an exponential time of mean T.
    """
    from scipy.stats import expon  # Slow to import.

    system, pace = problem.system, paces(problem.system)
    identity, reached = np.eye(len(pace)), system.reachable[problem.weights > 0].any(axis=0)
    time = np.clip(problem.horizon, *np.array([1 / _LONGEST_AVERAGE, _LONGEST_AVERAGE]) / (pace.max() or 1.0))
    generator = pace[:, None] * (system.jump_probabilities - identity)
    shares = np.maximum(np.linalg.solve(identity - time * generator.T, problem.weights), _LEAST)
    fastest = pace[:, None] + 1 / time  # What an exact v allows.
    rates = np.clip(generator.T * shares / shares[:, None], _LEAST, fastest)
    rates *= (system.jump_probabilities.T > 0) * reached * (1 - identity)
    jumps = {(j, i): jump for (i, j), jump in system.jump_maps.items() if np.take(reached, i)}
    if repeats := [i for i, j in jumps if i == j]:  # A mode follows itself as often either way.
        rates[repeats, repeats] = (pace * system.jump_probabilities.diagonal())[repeats]
        totals = rates.sum(axis=1)
        holding = [expon(scale=1 / total) if total else math.inf for total in totals]
        law = {"holding": holding, "transitions": rates / np.maximum(totals, _LEAST)[:, None]}
    else:
        law = {"generator": rates - np.diag(rates.sum(axis=1))}
    reverse = rf.SwitchedSystem(system.modes, jumps=jumps, **law)
    return attrs.evolve(problem, system=reverse, weights=shares * reached / (shares @ reached), clock="equation")


class _Round(NamedTuple):
    """One stay of each history that has not reached the horizon, and whether the horizon cuts it."""

    rows: Indices
    modes: Indices
    durations: Floats
    is_last: Flags


@attrs.frozen(eq=False)
class Calendar:
    """Histories of the modes, from `weights` at t = 0 to the horizon. One with more than `max_switches` is cut off."""

    system: rf.SwitchedSystem
    weights: Floats
    horizon: float
    max_switches: int
    common: bool = False  # As for `MonteCarlo`.

    @classmethod
    def of(cls, problem: rf.ProbabilityProblem, max_switches: int) -> "Calendar":
        return cls(problem.system, problem.weights, problem.horizon, max_switches)

    @cached_property
    def mean_stays(self) -> float:
        """In a history. It comes from a few that are thrown away, so what it decides biases nothing."""
        return sum(len(stay.rows) for stay in self.rounds(_PILOT_PATHS, np.random.default_rng(0))) / _PILOT_PATHS

    @property
    def batch_size(self) -> int:
        """How many histories to keep at once."""
        return max(int(_KEPT_STAYS / self.mean_stays), 1)

    def rounds(self, count: int, rng: np.random.Generator) -> Iterator[_Round]:
        """The first stays of so many histories, then the second ones, and so on."""
        streams = Streams(count, rng) if self.common else None
        rows, left = np.arange(count), np.full(count, self.horizon)
        modes = draw_modes(self.weights, rng.random(count))
        late = SAME_TIME * self.horizon * bool(self.system.jump_maps)  # A jump at the horizon is still made.
        for _ in range(self.max_switches + 1):
            durations, successors = np.full(len(rows), np.inf), modes.copy()
            for mode in np.bincount(modes).nonzero()[0].tolist():
                if (law := self.system.stay_laws[mode]).rate != 0:
                    own = (modes == mode).nonzero()[0]
                    durations[own] = law.quantiles(streams(rows[own])) if streams else law.draw(len(own), rng)
                    uniform = streams(rows[own]) if streams else rng.random(len(own))
                    successors[own] = draw_modes(self.system.jump_probabilities[mode], uniform)
            goes_on = durations < left + late
            yield _Round(rows, modes, np.minimum(durations, left), ~goes_on)
            if not goes_on.any():
                return
            rows, modes, left = rows[goes_on], successors[goes_on], np.maximum(left - durations, 0.0)[goes_on]

    def follow(
        self, motion: Motion, states: Floats, rng: np.random.Generator, *observers: Observer, held: Flags | None = None
    ) -> Endings:
        """One path from each state at the horizon, back through a history of its own.

        Args:
            motion: That of the `stand_in`.
            states: Y at the horizon.
            rng: The source of all randomness.
            observers: As for `run`.
            held: Whether the stand-in is trapped from each state, at [state, mode].
        """
        endings, rows = Endings(len(states)), np.arange(len(states))
        if held is not None and held[:, self.system.reachable[self.weights > 0].any(axis=0)].all():
            endings.fates[:] = Fate.TRAPPED  # Whichever mode is the last, so no history is needed.
            return endings
        replay = _Replay(self, len(states), rng)
        modes = replay.modes(rows)
        if held is not None:
            endings.fates[held[rows, modes]] = Fate.TRAPPED
        endings.fates[~replay.is_whole] = Fate.OUT_OF_WORK
        free = endings.has(Fate.GOES_ON).nonzero()[0]
        run(
            motion,
            replay,
            motion.start(states).only(free),
            modes[free],
            max_rounds=self.max_switches + 2,
            select=replay.unfinished,  # With a horizon, the rounding of a long one would shorten the last stays.
            observers=[endings, *observers],
            seeks_traps=False,  # Some arguments for a trap rest on the rates, which are only the stand-in's.
        )
        endings.fates[endings.has(Fate.GOES_ON)] = Fate.AT_HORIZON
        return endings


class _Replay(Draws):
    """Draws a history for each row, and hands out its stays from the last to the first.

    Attributes:
        is_whole: Whether each history reached the horizon.
    """

    def __init__(self, calendar: Calendar, count: int, rng: np.random.Generator) -> None:
        super().__init__(calendar.system, rng)
        rounds, lengths = list(calendar.rounds(count, rng)), np.zeros(count, dtype=np.intp)
        self.is_whole = np.ones(count, dtype=bool)
        self.is_whole[rounds[-1].rows] = rounds[-1].is_last
        for stay in rounds:
            lengths[stay.rows] += 1
        firsts = lengths.cumsum() - lengths
        self._modes, self._durations = np.empty(lengths.sum(), dtype=np.int16), np.empty(lengths.sum())
        for index, stay in enumerate(rounds):
            places = firsts[stay.rows] + index
            self._modes[places], self._durations[places] = stay.modes, stay.durations
        self._firsts, self._places = firsts, firsts + lengths - 1

    def modes(self, rows: Indices) -> Indices:
        """Of the stays that these rows make next."""
        return self._modes[self._places[rows]].astype(np.intp)

    def unfinished(self, groups: dict[int, Paths]) -> dict[int, Paths]:
        """The paths that have not come back to t = 0."""
        going = {mode: self.have_switched(own).nonzero()[0] for mode, own in groups.items()}
        return {mode: groups[mode].only(chosen) for mode, chosen in going.items() if len(chosen)}

    def absorbs(self, mode: int) -> bool:
        return False

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        return self._durations[self._places[paths.rows]], paths

    def successors(self, mode: int, paths: Paths) -> tuple[Indices, Paths]:
        self._places[paths.rows] -= 1
        return self.modes(paths.rows), paths

    def have_switched(self, paths: Paths) -> Flags:
        return self._places[paths.rows] >= self._firsts[paths.rows]
