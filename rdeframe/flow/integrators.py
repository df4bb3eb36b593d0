"""A system's two integrators, which work in balanced units and on a block of states at a time."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow import lanes
from rdeframe.flow.invariance.spectrum import Spectrum
from rdeframe.flow.outcome import Outcome
from rdeframe.flow.stiff.integrator import StiffIntegrator
from rdeframe.flow.stiff.step_size import StepSizeControl
from rdeframe.flow.taylor.series import Taylor
from rdeframe.flow.taylor.stepper import TaylorStepper
from rdeframe.flow.units import Units

# All tuning: these share out the work, and no bound depends on them.
MAX_FAST_ORDER = 32  # The largest d on the fast path, which forms exp(As) for every state.
MAX_STEPPED_ORDER = 256  # The same for stays, which have no use for the stiff integrator's enclosures.
MAX_FAST_STEPS = 200  # After which a state is left to the stiff integrator, where that could take longer ones.
STIFF_STEP_COST = 10  # In steps of the fast path.
_OSCILLATION_RATIO = 16  # The stiff integrator's steps are no longer if ‖A‖ is below this many highest frequencies.
_FAST_ENTRIES = 2**17  # Of d×d matrices held at once, so that a block stays in the cache.
_SMALLEST_BLOCK = 16
_STIFF_ENTRIES = 2**16  # The same for the stiff integrator, which has more temporaries.


def block_size(matrix: Floats) -> int:
    """How many states take Taylor steps at once."""
    return max(_FAST_ENTRIES // matrix.size, _SMALLEST_BLOCK)


class Integrators:
    """Takes and returns stacks of states in the system's own units. Each table is built when it is first needed."""

    def __init__(self, matrix: Floats, k: int) -> None:
        self.matrix, self.k = matrix, k

    @cached_property
    @np.errstate(all="ignore")
    def units(self) -> Units:
        return Units.of(self.matrix, self.k)

    @cached_property
    def taylor(self) -> Taylor:
        return Taylor.of(self.units.matrix, self.k, self.units.norm)

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum.of(self.units.matrix, self.k, self.matrix)

    @cached_property
    def stepper(self) -> TaylorStepper:
        return TaylorStepper.of(self.taylor, self.spectrum)

    @cached_property
    def oscillates(self) -> bool:
        """Whether rotation, not stiffness, sets the step, so that the stiff integrator would gain nothing."""
        return self.spectrum.frequency > self.units.norm / _OSCILLATION_RATIO

    def fast_steps(self, max_steps: int) -> int:
        """The fast path's share of a limit on steps."""
        return max_steps if self.oscillates else min(max_steps, MAX_FAST_STEPS)

    def run_fast(self, states: Floats, durations: Floats, max_steps: int, *errors: Floats, certify: bool) -> Outcome:
        return self.run_taylor(partial(self.stepper.run, certify=certify), states, durations, max_steps, *errors)

    def run_taylor(
        self, run: Callable[..., Outcome], states: Floats, durations: Floats, max_steps: int, *errors: Floats
    ) -> Outcome:
        """Any way to `run` Taylor steps, on blocks of the size that suits them."""
        return self._in_blocks(run, states, durations, max_steps, block_size(self.matrix), *errors)

    def run_stiff(
        self,
        control: StepSizeControl,
        states: Floats,
        durations: Floats,
        max_steps: int,
        *errors: Floats,
        certify: bool,
    ) -> Outcome:
        run = StiffIntegrator(self.taylor, control, lambda: self.spectrum.basin, certify, certify or bool(errors)).run
        if control.rule:  # The rule knows states by their rows, so they stay in one block.
            return self._in_blocks(run, states, durations, max_steps, len(states))
        limit = -(-max_steps // STIFF_STEP_COST)
        return self._in_blocks(run, states, durations, limit, _STIFF_ENTRIES // self.matrix.size, *errors)

    def _in_blocks(
        self, run: Callable[..., Outcome], states: Floats, durations: Floats, max_steps: int, size: int, *errors: Floats
    ) -> Outcome:
        """Run in balanced units, a block at a time, and return to the system's units."""
        states = lanes.scale(np.array(states, dtype=float), 1 / self.units.state)
        durations, size = durations / self.units.time, max(size, 1)
        errors = tuple(error / self.units.state for error in errors)
        outcome = first = run(states[:size], durations[:size], max_steps, *(error[:size] for error in errors))
        if len(states) > size:
            outcome = Outcome.blank(len(states), first.states.shape[1:])
            outcome.put(slice(size), first)
            for start in range(size, len(states), size):
                block = slice(start, start + size)
                outcome.put(block, run(states[block], durations[block], max_steps, *(e[block] for e in errors)))
        outcome.scale_times(self.units.time)
        if outcome.states.size:
            lanes.scale(outcome.states, self.units.state)
        return outcome
