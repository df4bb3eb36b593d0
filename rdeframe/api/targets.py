"""The quantities of a switched system as functions of a parameter, for `critical_parameter`."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from rdeframe.api.arguments import Start, Starts, own_start
from rdeframe.api.earliest import earliest_escape
from rdeframe.api.long_run import lyapunov_exponent, moment_exponent
from rdeframe.api.solving import quietly, warn
from rdeframe.api.switched import _WHICH_CLOCK, _switches_in_time_to_go, escape_probability, mean_escape_time
from rdeframe.api.switched_start import as_switched
from rdeframe.checks import Flags, Floats
from rdeframe.errors import InputError, RdeframeWarning, UnsupportedProblemError
from rdeframe.problems.clocks import CALENDAR
from rdeframe.problems.switched import mode_weights
from rdeframe.systems import SwitchedSystem
from rdeframe.systems.features import ANY_HOLDING_TIMES, JUMPS
from rdeframe.systems.levels import converts


def one_start(system: Any, y0: Start | None) -> Starts:
    if (starts := Starts.of(system, y0)).batch:
        raise InputError(f"y0 must be one start, got a batch of shape {starts.batch}. Loop over it.")
    return starts


@attrs.frozen(eq=False)
class Question:
    """`TargetProblem.ask`. It calls the quantity's own function with the `options`, so that the two always agree."""

    quantity: str
    make_system: Callable[[float], Any]
    y0: Any
    mode: Any
    options: dict[str, Any]

    def __call__(self, value: float, **how: Any) -> Any:
        system, y0 = as_switched(self.make_system(value)), self.y0(value) if callable(self.y0) else self.y0
        one_start(system, y0)
        functions: dict[str, Callable[..., Any]] = {
            "probability": escape_probability,
            "mean": mean_escape_time,
            "exponent": moment_exponent if "p" in self.options else lyapunov_exponent,
            "earliest escape": _earliest,
        }
        with quietly():
            return functions[self.quantity](system, y0, mode=self.mode, **self.options | how)

    def check_clock(self, systems: list[Any]) -> None:
        """Warn once, as `escape_probability` would each time, if the clock matters and is not given."""
        if "clock" in self.options or self.options.get("horizon", math.inf) == math.inf:
            return
        for system in map(as_switched, systems):
            weights = mode_weights(self.mode, len(system.modes))
            is_same = self.quantity == "earliest escape" and _allows_any_order(system, weights)
            if _switches_in_time_to_go(system, weights) and not is_same:
                warn(_WHICH_CLOCK, RdeframeWarning)
                return


def _earliest(system: SwitchedSystem, y0: Start | None, *, mode: Any, rng: int, clock: str = "", **how: Any) -> Any:
    """On the calendar clock, the equation begins in any mode that can be reached, and meets the switches in reverse."""
    weights = mode_weights(mode, len(system.modes))
    if clock != CALENDAR or _allows_any_order(system, weights):
        return earliest_escape(system, y0, mode=mode, **how)
    from scipy.stats import expon  # Slow to import.

    reached = _reached(system, weights)
    if not _allows_any_stay(system, reached) or converts(system) or system._features() - {ANY_HOLDING_TIMES, JUMPS}:
        raise UnsupportedProblemError(
            'On the clock "calendar", the earliest escape needs a plain SwitchedSystem whose stays can have any '
            'length. Pass a probability, or clock="equation".'
        )
    ways = (system.jump_probabilities.T > 0) * reached
    counts = ways.sum(axis=1)
    reverse = SwitchedSystem(
        system.modes,
        holding=[expon() if count else math.inf for count in counts],
        transitions=ways / np.maximum(counts, 1)[:, None],
        jumps={(j, i): jump for (i, j), jump in system.jump_maps.items() if ways[j, i]},
    )
    return earliest_escape(reverse, own_start(system) if y0 is None else y0, mode=reached / reached.sum(), **how)


def _reached(system: SwitchedSystem, weights: Floats) -> Flags:
    return np.any(system.reachable[weights > 0], axis=0)


def _allows_any_stay(system: SwitchedSystem, modes: Flags) -> bool:
    laws = (system.stay_laws[mode] for mode in np.flatnonzero(modes))
    return all(law.rate is not None or law.bounds == (0, math.inf) for law in laws)


def _allows_any_order(system: SwitchedSystem, weights: Floats) -> bool:
    """Whether any mode can follow any other at once. The same escapes are then possible on both clocks."""
    reached = _reached(system, weights)
    is_connected = bool(system.reachable[reached][:, reached].all())
    return is_connected and not system.jump_maps and _allows_any_stay(system, reached)
