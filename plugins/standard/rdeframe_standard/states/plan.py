"""Where the paths from one start are looked at, what they cost, and the budget that is left."""

import math
from functools import cached_property

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.paths import FlowMotion, Motion, is_covariance, is_held, motion_for
from rdeframe_standard.long_run.scales import Scales
from rdeframe_standard.sampling.calendar import is_calendar, stand_in
from rdeframe_standard.states.samples import Order, Sample, simulate

# All tuning.
SNAPSHOTS = 64  # Of a path in the long run, in a window that begins at a quarter of its length.
_PHASES = 0.05  # Over rtol: the snapshots under a fixed schedule, where they do more than paths.
_MEMORIES = 64  # The first length, in the longest time for which the switching remembers its past.
_GLIMPSE = 1e-4  # It is at least this share of the time that the state takes, so that a drift is above rounding.
_WINDOW = (3 - math.sqrt(5)) / 2  # Half of it, in lengths. Being irrational, it keeps out of step with fixed stays.
_CHUNK, _CHUNK_VALUES, _CHUNK_STAYS = 2**14, 2**21, 2**22  # Paths; the numbers that they keep; stays of a calendar.
_ROOTS = 1 / 4  # Of the work that `Scales` foretells for a large state, if that is a covariance.
_MOVES = 16  # Of a path of the first length, besides its stays.
_LEAST_ROUND = 100  # Steps. It ends paths that switch far more often than their mean stays foretell.
_PROBE_PATHS, _PROBE_STAYS = 256, 3


class Plan:
    """It hands out orders, each with random numbers of its own.

    Attributes:
        problem: With one start, and no executor.
        has_fixed_stays: Whether all stays that can be reached have one length.
        is_certain: Whether there is only one path.
        has_no_poles: Whether that is shown.
        times: As for `Order`.
        has_overstays: Likewise.
        length: In the long run, about that of a path.
    """

    def __init__(self, problem: rf.StateProblem, row: int, scales: Scales, budget: float) -> None:
        self.problem = problem = attrs.evolve(problem, states=problem.states[row : row + 1], executor=None)
        self.scales, self.budget, self.spent, self._key = scales, budget, 0.0, (row, 0)
        self.start, system = problem.values(problem.states)[0], problem.system
        reached = np.flatnonzero((problem.weights > 0) @ system.reachable)
        self.has_fixed_stays = all(np.equal(*system.stay_laws[mode].bounds) for mode in reached)
        has_choices = not np.isin([problem.weights, *system.jump_probabilities[reached]], (0, 1)).all()
        self.is_certain = self.has_fixed_stays and not has_choices
        self.times, self._jitter = problem.times[:, None], (0.0, 0.0)
        self._first_length, self.has_overstays = math.inf, False
        if problem.is_long_run:
            typical = max(law.typical for law in system.stay_laws if law.rate != 0) if scales.has_heavy_tail else None
            least = 0.0 if typical else scales.first_length * (_GLIMPSE if scales.memory else 1)
            self._first_length = max(_MEMORIES * (typical or scales.memory), least)
            self.set_length(self._first_length)
        self._ease = max(_ROOTS, 1 / scales.size) if is_covariance(system, problem.states) else 1.0
        self._moved: rf.SwitchedProblem = problem
        if is_calendar(problem):
            escape = rf.ProbabilityProblem(system, problem.states, problem.weights, self.end, seed=problem.seed)
            self._moved = stand_in(escape)
        firsts = np.flatnonzero(self._moved.weights).tolist()
        self.has_no_poles = all(is_held(self._moved.system, (), problem.states, mode)[0] for mode in firsts)

    @cached_property
    def motion(self) -> Motion:
        """Choosing it takes some paths, so it waits until others are needed."""
        return motion_for(self._moved, horizon=self.end)

    @property
    def end(self) -> float:
        return float(self.times[-1, -1])

    @property
    def chunk(self) -> int:
        """How many paths to follow at once."""
        kept_stays = 1 + self.end / self.scales.stays.min() * is_calendar(self.problem)
        return int(max(min(_CHUNK, _CHUNK_VALUES / (self.times.size * len(self.start)), _CHUNK_STAYS / kept_stays), 1))

    def set_length(self, length: float) -> None:
        """Under a fixed schedule each half of the window has an odd number of periods, so that its snapshots fall on
        evenly spaced phases. The window's place varies, so that paths in step share no error of a broken cycle."""
        self.length, half, modes = length, _WINDOW * length, self.scales.classes[0]
        is_cycle = self.has_fixed_stays and np.isin(self.problem.system.jump_probabilities[modes], (0, 1)).all()
        snapshots = SNAPSHOTS
        if is_cycle and (period := float(self.scales.stays[modes].sum())) < math.inf:
            half = period * (2 * (half // (2 * period)) + 1)
            phases = min(_PHASES / (self.problem.rtol or 1.0), _CHUNK_VALUES / SNAPSHOTS / len(self.start))
            snapshots = max(2 ** math.floor(math.log2(phases)), SNAPSHOTS)
        step = 2 * half / snapshots
        self.times, self._jitter = length / 4 + step * np.arange(snapshots)[None], (step, length / 16)

    def cost(self, count: float) -> float:
        """Of so many paths, in steps."""
        chunks, length = math.ceil(count / self.chunk), self.times.sum() if is_calendar(self.problem) else self.end
        count *= self._ease
        stays = chunks * self.scales.work(float(length), math.ceil(count / chunks), FlowMotion(self.problem.system))
        # Even without switches, a longer path is more work.
        moves = self.times.size * (3 if self.has_overstays else 1) + _MOVES * length / self._first_length
        return stays + count * moves * self.scales.size

    def first_cost(self, count: int) -> float:
        """Of the first sample. In the long run it has twins, which have a past."""
        return self.cost(count) + self.cost(2 * count) * self.problem.is_long_run

    @property
    def left(self) -> float:
        return self.budget - self.spent

    def order(self, count: int) -> Order:
        """It is charged to the budget."""
        self.spent, self._key = self.spent + self.cost(count), (self._key[0], self._key[1] + 1)
        rounds = math.ceil(self.budget / _LEAST_ROUND)
        asked = self.problem, self.motion, self.problem.system, self.times
        return Order(*asked, count, self._key, rounds, self._jitter, self.has_overstays)

    def probe(self, sample: Sample) -> Sample:
        """Paths that can occur but are unlikely: their stays are long, and they take all switches alike.

        In the long run they go on from the sample's survivors.
        """
        system, order = self.problem.system, self.order(min(_PROBE_PATHS, len(sample.values)))
        possible = np.sign(system.jump_probabilities)
        laws = rf.SwitchedSystem(
            system.modes,
            holding=[law.steered(self.end / _PROBE_STAYS or 1.0) for law in system.stay_laws],
            transitions=possible / np.maximum(possible.sum(axis=1, keepdims=True), 1),
            jumps=system.jump_maps,
        )
        if self.problem.is_long_run and len(alive := np.flatnonzero(~sample.escaped)):
            chosen = np.resize(alive, order.count)
            order = attrs.evolve(order, resumed=(sample.modes[chosen], sample.states[chosen]))
        return simulate(attrs.evolve(order, laws=laws))
