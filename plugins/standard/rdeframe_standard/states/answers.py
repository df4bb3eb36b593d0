"""The statistics from one start, and the result that holds them."""

from collections.abc import Sequence

import attrs
import numpy as np

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.results import Reason

_NEAR_ZERO = 1 / 4  # Tuning.

INFINITE = Reason(
    "long stays or outages make the state grow faster than they become rare, so its mean is infinite", "infinite-mean"
)
NO_SURVIVOR = Reason(
    "no path is left, so the state has no statistics. Ask for earlier times, or for `escape_rate`", "no-survivor"
)


@attrs.define(eq=False)
class Answer:
    """What is known from one start.

    Attributes:
        values: At [time, statistic, entry]. The statistics are the mean, and then the quantiles.
        errors: Likewise.
        survival: At [time].
        survival_errors: Likewise.
        caveat: Why an error may be too large, and what helps.
        floors: At [time, entry]: the size that a statistic counts as having if it is smaller, since it may be zero.
    """

    values: Floats
    errors: Floats
    survival: Floats
    survival_errors: Floats
    caveat: str = ""
    floors: Floats | float = 0.0

    def tolerances(self, rtol: float) -> Floats:
        """The error that counts as converged, at [time, statistic, 1]."""
        return rtol * largest(np.fmax(np.abs(self.values).swapaxes(0, 1), self.floors)).swapaxes(0, 1)

    def has_converged(self, rtol: float) -> bool:
        return bool((self.errors <= self.tolerances(rtol)).all() and not np.isnan(self.values).any())


def largest(values: Floats) -> Floats:
    """The size of the largest finite entry along the last axis, which stays."""
    return np.where(np.isfinite(values), np.abs(values), 0.0).max(axis=-1, keepdims=True)


def floors(low: Floats, high: Floats) -> Floats:
    """From the 5 % and 95 % quantiles. It is negative unless the values take both signs."""
    return _NEAR_ZERO * np.minimum(-low, high)


def result_of(
    problem: rf.StateProblem, answers: Sequence[Answer], rtol: float, seed: int | None = None
) -> rf.StateResult:
    """One row for each start's answer."""
    values, errors = np.array([own.values for own in answers]), np.array([own.errors for own in answers])
    errors[np.isnan(errors) | np.isnan(values)] = np.inf
    converged = [own.has_converged(rtol) for own in answers]
    notes = [INFINITE if np.isinf(own.values[:, 0]).any() else "" for own in answers]
    return rf.StateResult(
        times=problem.times,
        levels=problem.levels,
        mean=values[:, :, 0],
        error=errors[:, :, 0],
        quantiles=values[:, :, 1:],
        quantile_errors=errors[:, :, 1:],
        survival=[own.survival for own in answers],
        survival_error=[own.survival_errors for own in answers],
        converged=converged,
        reason=[note if done else own.caveat for own, note, done in zip(answers, notes, converged, strict=True)],
        seed=seed,
    )
