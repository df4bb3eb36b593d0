"""Samples of matrices in time: taken from a user's function, or given as a table and interpolated."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdeframe.checks import Floats, one_of, real_array
from rdeframe.errors import InputError

INTERPOLATIONS = ("hold", "linear", "cubic")

_PLAIN_TYPES = frozenset({np.ndarray, list, tuple, float, int, np.float64})
_END_SLACK = 4  # Tuning: in ulps, how far outside a table a rounded time may lie.


def evaluate(function: Callable[[float], Any], times: Floats, name: str) -> Floats:
    """The function's values along a new first axis. They are checked together, and one by one only after a fault."""
    moments, values = times.tolist(), []
    for t in moments:
        value = function(t)
        try:  # A copy, because the function may fill one buffer again and again.
            values.append(np.array(value) if type(value) in _PLAIN_TYPES else real_array(value, f"{name}({t:g})"))
        except ValueError:
            values.append(real_array(value, f"{name}({t:g})"))
    try:
        return real_array(values, name)
    except InputError:
        checked = [real_array(value, f"{name}({t:g})") for t, value in zip(moments, values, strict=True)]
    for t, value in zip(moments, checked, strict=True):
        if value.shape != checked[0].shape and max(value.size, checked[0].size) > 1:
            raise InputError(
                f"{name}({t:g}) has shape {value.shape}, but elsewhere it has {checked[0].shape}. "
                "Return the same shape at every time."
            )
    return np.array([value.reshape(checked[0].shape) for value in checked])


def sample_times(value: Any) -> Floats:
    """Check the times of a table."""
    times = real_array(value, "times")
    if times.ndim != 1 or len(times) < 2:
        raise InputError(f"times must be a vector of at least two times, got shape {times.shape}. Give one per sample.")
    if (falls := np.flatnonzero(np.diff(times) <= 0)).size:
        i = falls[0]
        raise InputError(
            f"times must rise, but times[{i + 1}] = {times[i + 1]:g} follows {times[i]:g}. "
            'Sort the samples and drop repeats; for jumps, use interpolation="hold".'
        )
    return times


class Interpolant:
    """The piecewise polynomial through samples along the first axis. It takes a time or an array of times.

    "hold" keeps each sample until the next time, so the last may be left out. "cubic" is the not-a-knot spline.
    """

    def __init__(self, times: Floats, samples: Floats, interpolation: str, name: str) -> None:
        from scipy.interpolate import CubicSpline, PPoly  # Slow to import.

        one_of(interpolation, "interpolation", choices=INTERPOLATIONS)
        if len(samples) != len(times) and (interpolation, len(samples)) != ("hold", len(times) - 1):
            raise InputError(
                f"{name} has shape {samples.shape}, but there are {len(times):,} times. "
                "Give one sample for each time, along the first axis."
            )
        self.times, self.name = times, name
        if interpolation == "cubic":
            self._polynomial = CubicSpline(times, samples)
        elif interpolation == "linear":
            slopes = (np.diff(samples, axis=0).T / np.diff(times)).T
            self._polynomial = PPoly(np.array([slopes, samples[:-1]]), np.array(times))
        else:
            self._polynomial = PPoly(np.array([samples[: len(times) - 1]]), np.array(times))

    def __call__(self, t: ArrayLike) -> Floats:
        first, last = self.times[0], self.times[-1]
        slack = _END_SLACK * np.spacing(max(abs(first), abs(last)))
        if np.size(t) and not first - slack <= np.min(t) <= np.max(t) <= last + slack:
            raise InputError(
                f"The samples of {self.name} run from t = {first:g} to {last:g}, and none is extrapolated. "
                "Keep the start, the horizon and the times in that range."
            )
        return self._polynomial(t)
