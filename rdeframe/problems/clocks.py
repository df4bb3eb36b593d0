"""The two ways in which the modes of a switched system can be laid along a horizon."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rdeframe.checks import brief
from rdeframe.errors import InputError

EQUATION, CALENDAR = "equation", "calendar"
CALENDAR_CLOCK = "calendar clock"  # The feature.


def read_clock(clock: Any, horizons: Any) -> str:
    """The name of a clock that suits these horizons."""
    if not (isinstance(clock, str) and clock in (EQUATION, CALENDAR)):
        raise InputError(f'clock must be "calendar" or "equation", got {brief(clock)}. Pass one of those.')
    if clock == CALENDAR and np.max(horizons) == math.inf:
        raise InputError(
            'On the clock "calendar" the equation runs backward from the horizon, so that must be finite. Give one.'
        )
    return clock


def suits(horizons: str) -> Callable[[Any, Any, Any], str]:
    """The validator of `clock` in a problem that keeps its horizons in the field of this name."""
    return lambda problem, _, clock: read_clock(clock, getattr(problem, horizons))
