"""Flows whose fast path and ladder are the compiled kernels."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.flow import OUT_OF_PRECISION, OUT_OF_STEPS, Flow, Flows, Outcome, spans

_MAX_ORDER = 48  # Tuning: beyond this, BLAS is quicker.
_ENTRIES_AT_ONCE = 2**20  # Tuning: of the states in one call of `climb`, so that Ctrl-C is prompt.


class CompiledFlow(Flow):
    """Everything but `fast_path` and `together` is rdeframe's own."""

    @classmethod
    def together(cls, flows: Sequence[Flow]) -> Flows:
        return CompiledFlows(flows)

    @cached_property
    def _compiled(self) -> tuple[Any, tuple[Any, ...], Any]:
        """The kernel, its leading arguments, and the reason that each of its codes stands for."""
        from rdeframe_numba import kernel, layout  # Importing Numba takes half a second.

        tables = self.tables
        numbers = np.array(
            [tables.time_unit, tables.reach, *tables.growth, *tables.limits, *tables.basin_margins, *tables.close_call]
        )
        arrays = (
            numbers,
            tables.state_unit.ravel(),
            np.vstack([tables.rows, tables.tail]),
            tables.series,
            tables.basin_coordinates,
            tables.basin_coupling,
            tables.basin_monotone,
        )
        reasons = np.empty(4, dtype=object)
        reasons[[layout.FINISHED, layout.IN_BASIN]] = "", tables.basin_reason
        reasons[[layout.OUT_OF_PRECISION, layout.OUT_OF_STEPS]] = OUT_OF_PRECISION, OUT_OF_STEPS
        return kernel.integrate, tuple(map(np.ascontiguousarray, arrays)), reasons

    def fast_path(self, states: Floats, durations: Floats, max_steps: int, *, certify: bool) -> Outcome:
        integrate, tables, reasons = self._compiled
        count = len(states)
        # One type of array, so that one compilation serves.
        starts, durations = np.ascontiguousarray(states).reshape(count, -1), np.ascontiguousarray(durations)
        starts.setflags(write=False)
        time, lower, upper, codes = np.empty(count), np.empty(count), np.empty(count), np.empty(count, np.int8)
        ends = np.empty((count, 0 if certify else starts.shape[1]))
        done = 0
        while done < count:  # The kernel comes back after a fixed amount of work, so that Ctrl-C is prompt.
            done = integrate(*tables, starts, durations, max_steps, certify, done, time, lower, upper, codes, ends)
        if certify:
            return Outcome(time, lower, upper, reasons.take(codes), ends.reshape(count, 0, 0))
        # Only a close call has a reason, and filling an array of objects would hold up the other threads.
        reason = reasons.take(codes) if codes.any() else np.zeros(count, dtype="S1")
        return Outcome(time, lower, upper, reason, ends.reshape(states.shape))


class CompiledFlows(Flows):
    """A compiled call has little fixed cost, so these take one mode after another."""

    def takes(self, mode: int, durations: Floats) -> bool:
        return self.ladder is not None and super().takes(mode, durations)

    def climb(self, ladder: Any, states: Floats, durations: Floats, modes: Indices) -> tuple[Floats, Floats]:
        from rdeframe_numba.ladder import climb

        if 2 * states.shape[1] > _MAX_ORDER:
            return super().climb(ladder, states, durations, modes)
        time, unit = ladder.time_units[modes], ladder.state_units.transpose(2, 0, 1)[modes]
        moved, left = np.divide(states, unit, order="C"), durations / time
        (lengths, highest, maps, barriers), count = ladder.rungs(float(left.max())), len(self.flows)
        maps, barriers = (own.reshape(-1, own.shape[-1]) for own in (maps, barriers))
        size = _ENTRIES_AT_ONCE // states[0].size
        for mode, span in spans(modes):
            own, rest = moved.reshape(len(moved), -1)[span], left[span]
            for at in (slice(start, start + size) for start in range(0, len(own), size)):
                series, most = ladder.series[mode], ladder.max_steps
                climb(lengths, highest[mode], maps, barriers, series, mode, count, own[at], rest[at], most)
        return moved * unit, left * time

    def fast_path(self, states: Floats, durations: Floats, modes: Indices, max_steps: int) -> Outcome:
        if 2 * states.shape[1] > _MAX_ORDER:
            return super().fast_path(states, durations, modes, max_steps)
        outcome = Outcome.blank(len(states), states.shape[1:])
        for mode, span in spans(modes):
            outcome.put(span, self.flows[mode].fast_path(states[span], durations[span], max_steps, certify=False))
        return outcome
