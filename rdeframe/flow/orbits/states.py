"""The states that a user sees: one error for each time, and the structure that the true ones have."""

from typing import NamedTuple

import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.flow.orbits.solution import Solution
from rdeframe.flow.stacks import identity, symmetrised

_SEMIDEFINITE_ROUNDING = 4 * EPS  # Tuning: times the order and the largest entry. A lower eigenvalue is put right.
_ENTRIES_AT_ONCE = 2**16  # Tuning: of the states that are tested together.


class States(NamedTuple):
    """Y at some times, with the fields of a `Trajectory`. An error is inf where it is not known."""

    states: Floats
    error: Floats
    log_det: Floats
    log_det_error: Floats


def states_along(solution: Solution, times: Floats, rtol: float, sign: int | None) -> States:
    """The states, made semidefinite with this `sign` where the true ones are known to be."""
    points = solution.at(times, rtol)
    states, error = points.states, points.errors
    is_finite = np.isfinite(points.sizes)
    states[~is_finite] = 0.0
    if sign:
        size = max(_ENTRIES_AT_ONCE // states[0].size, 1)
        for start in range(0, len(times), size):
            error[start : start + size] += _make_semidefinite(states[start : start + size], sign)
    found = States(states, error, points.log_det, points.log_det_errors)
    for part in found:
        part[~is_finite] = np.nan
    return found


def _make_semidefinite(states: Floats, sign: int) -> Floats | float:
    """Drop the eigenvalues of the wrong sign where one is beyond rounding, and return how far the entries moved."""
    order = states.shape[-1]
    allowed = _SEMIDEFINITE_ROUNDING * order * np.abs(states).max(axis=(1, 2)) + np.finfo(float).tiny
    try:
        np.linalg.cholesky(sign * states + allowed[:, None, None] * identity(order))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(sign * states)
        # Subtracting the wrong part would leave its rounding behind, which may be large beside what is kept.
        kept = sign * symmetrised(vectors * np.maximum(values, 0.0)[:, None] @ vectors.mT)
        kept = np.where((values[:, 0] < -allowed)[:, None, None], kept, states)
        moved, states[...] = np.abs(kept - states).max(axis=(1, 2)), kept
        return np.asarray(moved)
    return 0.0
