"""`Flow`: the one way in to the fast path, the careful path and the arguments for "never"."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.flow.march import March, StepRule
from rdeframe.flow.outcome import OUT_OF_PRECISION, OUT_OF_STEPS, Outcome
from rdeframe.flow.reduction import earliest, smaller_problems
from rdeframe.flow.spectrum import Spectrum
from rdeframe.flow.structure import Structure
from rdeframe.flow.sweep import Sweep
from rdeframe.flow.taylor import Taylor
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

    Get one with `Flow.of(system)`, which keeps the tables of small systems for the next call.
    """

    def __init__(self, matrix: Floats, k: int) -> None:
        self.matrix, self.k = matrix, k
        with np.errstate(all="ignore"):
            self.units = Units.of(matrix, k)
            self.structure = Structure.of(matrix, k)

    @staticmethod
    def of(system: RiccatiSystem) -> "Flow":
        """The flow of a system."""
        if len(system.matrix) > _LARGEST_SWEPT:
            return Flow(system.matrix, system.k)
        return _small_flow(system.matrix.tobytes(), len(system.matrix), system.k)

    @cached_property
    def _taylor(self) -> Taylor:
        return Taylor.of(self.units.matrix, self.k, self.units.norm)

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum.of(self.units.matrix, self.k, self.matrix)

    @cached_property
    def sweep(self) -> Sweep | None:
        """The fast path's tables, or None if the system is too large for it."""
        return Sweep.of(self._taylor, self._spectrum) if len(self.matrix) <= _LARGEST_SWEPT else None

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
        outcome = Outcome.blank(len(states))
        self.structure.record_never(states, outcome)
        rows = outcome.open_rows(horizon)
        if self.sweep and not step_rule and len(rows):
            part = self._swept(states[rows], np.full(len(rows), horizon), max_steps, certify=True)
            outcome.put(rows, part)
            loose = part.upper - part.lower > 2 * rtol * part.time
            stuck = np.isnan(part.time) & (part.lower < horizon)
            if self._oscillates:
                stuck &= part.reason != OUT_OF_STEPS
            rows = rows[loose | stuck]
        if not len(rows):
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
    def advance(self, states: Floats, durations: Floats, *, max_steps: int = DEFAULT_MAX_STEPS) -> Outcome:
        """Move each state on by its own finite duration, or to its pole if that comes first.

        The outcome has the new `states`, or the pole's `time`, or neither if the work ran out. Steps
        cannot jump over a pole, but rounding is not tracked, so the brackets mean nothing.
        """
        if self.sweep and len(states):
            outcome = self._swept(states, durations, max_steps, certify=False)
        else:
            outcome = Outcome.blank(len(states), states.shape[1:])
        rows = outcome.open_rows(durations) if self.sweep else np.arange(len(states))
        if len(rows):
            march = March(self._taylor, lambda: None, certify=False)
            outcome.put(rows, self._marched(march, states[rows], durations[rows], max_steps))
        return outcome

    @property
    def _oscillates(self) -> bool:
        """Whether rotation, not stiffness, sets the step, so that the march would gain nothing."""
        return self._spectrum.frequency > self.units.norm / 16

    def _swept(self, states: Floats, durations: Floats, max_steps: int, *, certify: bool) -> Outcome:
        sweep = self.sweep
        assert sweep is not None
        limit = max_steps if self._oscillates else min(max_steps, _SWEEP_PATIENCE)
        size = _SWEEP_ENTRIES // self.matrix.size
        return self._in_blocks(lambda *work: sweep.run(*work, certify=certify), states, durations, limit, size)

    def _marched(self, march: March, states: Floats, durations: Floats, max_steps: int) -> Outcome:
        if march.step_rule:  # The rule knows states by their rows, so they stay in one block.
            return self._in_blocks(march.run, states, durations, max_steps, len(states))
        limit = -(-max_steps // _MARCH_COST)
        return self._in_blocks(march.run, states, durations, limit, _MARCH_ENTRIES // self.matrix.size)

    def _in_blocks(
        self, run: Callable[..., Outcome], states: Floats, durations: Floats, max_steps: int, size: int
    ) -> Outcome:
        """Run in balanced units, a block at a time, and return to the system's units."""
        states, durations, size = states / self.units.state, durations / self.units.time, max(size, 1)
        outcome = first = run(states[:size], durations[:size], max_steps)
        if len(states) > size:
            outcome = Outcome.blank(len(states), first.states.shape[1:])
            outcome.put(slice(size), first)
            for start in range(size, len(states), size):
                block = slice(start, start + size)
                outcome.put(block, run(states[block], durations[block], max_steps))
        for times in (outcome.time, outcome.lower, outcome.upper):
            times *= self.units.time
        if outcome.states.size:
            outcome.states *= self.units.state
        return outcome

    def _in_units(self, rule: StepRule, rows: Indices) -> StepRule:
        time, state = self.units.time, self.units.state
        return lambda live, now, states: rule(rows[live], now * time, states * state) / time


@lru_cache(maxsize=128)
def _small_flow(entries: bytes, order: int, k: int) -> Flow:
    return Flow(np.frombuffer(entries).reshape(order, order), k)
