"""`Flow`: the one way in to the fast path, the careful path and the arguments for "never"."""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.flow.invariance.reduction import earliest, smaller_problems
from rdeframe.flow.invariance.spectrum import Spectrum
from rdeframe.flow.invariance.structure import AT_REST, Structure
from rdeframe.flow.outcome import OUT_OF_PRECISION, OUT_OF_STEPS, Outcome
from rdeframe.flow.stiff.integrator import March, StepRule
from rdeframe.flow.taylor.series import Taylor
from rdeframe.flow.taylor.stepper import Sweep
from rdeframe.flow.taylor.tables import SweepTables, tables_of
from rdeframe.flow.units import Units
from rdeframe.systems import RiccatiSystem

DEFAULT_MAX_STEPS = 20_000
_LARGEST_SWEPT = 32
_SWEEP_PATIENCE = 200  # Steps, where the march could take longer ones.
_MARCH_COST = 10  # Of a step, in steps of the sweep.
_SWEEP_ENTRIES = 2**17  # Of d×d matrices held at once, so that a block stays in the cache.
_MARCH_ENTRIES = 2**16


class Flow:
    """The motion of a constant system, on stacks of states with shape (n, d−k, k).

    Get one with `Flow.of(system)`, which keeps the tables of small systems for the next call. To run
    the fast path another way, subclass it and override `fast_path`; hard states still get the careful one.
    """

    def __init__(self, matrix: Floats, k: int) -> None:
        self.matrix, self.k = matrix, k
        with np.errstate(all="ignore"):
            self._units = Units.of(matrix, k)
            self._structure = Structure.of(matrix, k)

    @classmethod
    def of(cls, system: RiccatiSystem) -> "Flow":
        """The flow of a system."""
        if len(system.matrix) > _LARGEST_SWEPT:
            return cls(system.matrix, system.k)
        return _small_flow(cls, system.matrix.tobytes(), len(system.matrix), system.k)  # type: ignore[arg-type]

    @property
    def time_scale(self) -> float:
        """About the time in which the fastest motion changes the state noticeably."""
        return self._units.time

    @cached_property
    def tables(self) -> SweepTables:
        """The numbers that `fast_path` works with."""
        return tables_of(self._sweep, self._units)

    def fast_path(self, states: Floats, durations: Floats, max_steps: int, *, certify: bool) -> Outcome:
        """Advance by Taylor steps, and leave undecided what that cannot settle.

        With `certify`, bracket the poles and look for states that settle. Without, fill in the states at
        the end. It is called for d ≤ 32 only.
        """
        run = partial(self._sweep.run, certify=certify)
        return self._in_blocks(run, states, durations, max_steps, _SWEEP_ENTRIES // self.matrix.size)

    @cached_property
    def _taylor(self) -> Taylor:
        return Taylor.of(self._units.matrix, self.k, self._units.norm)

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum.of(self._units.matrix, self.k, self.matrix)

    @cached_property
    def _sweep(self) -> Sweep:
        return Sweep.of(self._taylor, self._spectrum)

    @np.errstate(all="ignore")
    def first_poles(
        self,
        states: Floats,
        horizon: float = np.inf,
        *,
        rtol: float = 1e-10,
        max_steps: int = DEFAULT_MAX_STEPS,
        step_rule: StepRule | None = None,
    ) -> Outcome:
        """Bracket each state's first pole, or show that it has none at all or none up to `horizon`.

        Args:
            states: The starts.
            horizon: How far to look.
            rtol: A bracket from the fast path that is wider than this gets a second, careful opinion.
            max_steps: The work limit for each state. A careful step counts as ten.
            step_rule: Your own safe steps, in the system's units. The march then only moves the states,
                follows the errors, and recognises the end.
        """
        sweeps = len(self.matrix) <= _LARGEST_SWEPT and not step_rule and len(states) > 0
        if sweeps and not self._structure.may_decide:
            outcome = self._swept(states, np.full(len(states), horizon), max_steps, certify=True)
        else:
            outcome = Outcome.blank(len(states))
            self._structure.record_never(states, outcome)
            if sweeps and len(rows := outcome.open_rows(horizon)):
                outcome.put(rows, self._swept(states[rows], np.full(len(rows), horizon), max_steps, certify=True))
        loose = outcome.upper - outcome.lower > 2 * rtol * outcome.time
        unknown = np.isnan(outcome.time).nonzero()[0]
        if len(unknown):
            outcome.never(unknown[self._structure.at_rest(states[unknown])], AT_REST)
            stuck = outcome.open_rows(horizon)
            loose[stuck] = outcome.reason[stuck] != OUT_OF_STEPS if sweeps and self._oscillates else True
        if not len(rows := loose.nonzero()[0]):
            return outcome
        rule = step_rule and self._in_units(step_rule, rows)
        march = March(self._taylor, lambda: self._spectrum.basin, certify=True, step_rule=rule)
        outcome.improve(rows, self._marched(march, states[rows], np.full(len(rows), horizon), max_steps))
        for row in () if step_rule else outcome.open_rows(horizon):
            parts = smaller_problems(self.matrix, states[row]) if outcome.reason[row] == OUT_OF_PRECISION else None
            if parts is not None:
                found = [Flow(a, y.shape[1]).first_poles(y[None], horizon, max_steps=max_steps) for a, y in parts]
                outcome.improve(np.array([row]), earliest(found))
        return outcome

    @np.errstate(all="ignore")
    def advance(
        self, states: Floats, durations: Floats, *, max_steps: int = DEFAULT_MAX_STEPS, pole_free: bool = False
    ) -> Outcome:
        """Move each state on by its own finite duration, or to its pole if that comes first.

        The outcome has the new `states`, or the pole's `time`, or neither if the work ran out. Steps
        cannot jump over a pole, but rounding is not tracked, so brackets and reasons mean nothing.
        `pole_free` promises that no pole lies within the durations, which allows longer steps.
        """
        if sweeps := len(self.matrix) <= _LARGEST_SWEPT and len(states) > 0:
            outcome = self._swept(states, durations, max_steps, certify=False)
        else:
            outcome = Outcome.blank(len(states), states.shape[1:])
        rows = outcome.open_rows(durations) if sweeps else np.arange(len(states))
        if len(rows):
            march = March(self._taylor, lambda: None, certify=False, pole_free=pole_free)
            outcome.put(rows, self._marched(march, states[rows], durations[rows], max_steps))
        return outcome

    @cached_property
    def _oscillates(self) -> bool:
        """Whether rotation, not stiffness, sets the step, so that the march would gain nothing."""
        return self._spectrum.frequency > self._units.norm / 16

    def _swept(self, states: Floats, durations: Floats, max_steps: int, *, certify: bool) -> Outcome:
        limit = max_steps if self._oscillates else min(max_steps, _SWEEP_PATIENCE)
        return self.fast_path(states, durations, limit, certify=certify)

    def _marched(self, march: March, states: Floats, durations: Floats, max_steps: int) -> Outcome:
        if march.step_rule:  # The rule knows states by their rows, so they stay in one block.
            return self._in_blocks(march.run, states, durations, max_steps, len(states))
        limit = -(-max_steps // _MARCH_COST)
        return self._in_blocks(march.run, states, durations, limit, _MARCH_ENTRIES // self.matrix.size)

    def _in_blocks(
        self, run: Callable[..., Outcome], states: Floats, durations: Floats, max_steps: int, size: int
    ) -> Outcome:
        """Run in balanced units, a block at a time, and return to the system's units."""
        states, durations, size = states / self._units.state, durations / self._units.time, max(size, 1)
        outcome = first = run(states[:size], durations[:size], max_steps)
        if len(states) > size:
            outcome = Outcome.blank(len(states), first.states.shape[1:])
            outcome.put(slice(size), first)
            for start in range(size, len(states), size):
                block = slice(start, start + size)
                outcome.put(block, run(states[block], durations[block], max_steps))
        for times in (outcome.time, outcome.lower, outcome.upper):
            np.multiply(times, self._units.time, out=times)
        if outcome.states.size:
            outcome.states *= self._units.state
        return outcome

    def _in_units(self, rule: StepRule, rows: Indices) -> StepRule:
        time, state = self._units.time, self._units.state
        return lambda live, now, states: rule(rows[live], now * time, states * state) / time


@lru_cache(maxsize=128)
def _small_flow(kind: Callable[[Floats, int], Flow], entries: bytes, order: int, k: int) -> Flow:
    return kind(np.frombuffer(entries).reshape(order, order), k)
