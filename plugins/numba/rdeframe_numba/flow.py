"""A flow whose fast path is the compiled kernel."""

from functools import cached_property
from typing import Any

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow import OUT_OF_PRECISION, OUT_OF_STEPS, Flow, Outcome


class CompiledFlow(Flow):
    """Everything but `fast_path` is rdeframe's own."""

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
