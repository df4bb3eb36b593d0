"""A bound on sum(W * Y(t)) that is linear in the start, so that one matrix product clears a whole batch for a stay.

A linear equation is its own bound. A symmetric one with A12 ⪰ 0 is concave in Y, so it lies below its tangent at any X:

    Y' ⪯ F + NY − YM,    F = A21 + X A12 X,    N = A22 − X A12,    M = A11 + A12 X.

For a filter, this says that no fixed gain beats Kalman's. With W ⪰ 0, and for as long as Y has no pole,

    sum(W * Y(t)) ≤ q(t) = c(t) + sum(W(t) * Y(0)),    W' = NᵀW − WMᵀ,    c' = sum(W(t) * F).

The mirror image holds for A12 ⪯ 0. Where Y stays semidefinite, its trace bounds its eigenvalues. q is tabulated on a
grid whose pieces lengthen in proportion to t. On a piece of length h it lies within h²/8·max|q''| of its chord.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from rdeframe.checks import Floats
from rdeframe.flow.doubling import StepMap
from rdeframe.flow.invariance.structure import is_semidefinite
from rdeframe.flow.motion import Flow
from rdeframe.flow.stacks import symmetrised
from rdeframe.flow.taylor.exponential import MAX_DEGREE, first_powers, increments
from rdeframe.systems import Limit
from rdeframe.systems.riccati import split_blocks

_ROUNDING = 1e-9  # Rounding model, with room to spare: of the table, relative to q's terms.
_ASYMMETRY = 1e-8  # Rounding model: of a state that counts as symmetric. It enters q squared.
_LARGEST_TANGENT = 2.0**10  # Rounding model: of X in balanced units, so that X A12 X keeps the digits for that.
# Tuning.
_FIRST_PIECE = 0.25  # Over ‖M‖ + ‖N‖.
_PIECES_PER_OCTAVE = 6
_OCTAVES = 24
_AGES = np.array([256.0, 32.0, 4.0])  # In the flow's time scale: X is the oldest state that is not too large.
_MAX_ORDER = 128
_CACHED = 128


class Envelope(NamedTuple):
    """Up to times[j], q is below the level if values[i] + [Y, |Y|]·weights[i] is, with Y flattened, for all i ≤ j."""

    times: Floats
    values: Floats
    weights: Floats

    @classmethod
    def of(cls, matrix: Floats, weights: Floats, tangent_at: Floats) -> "Envelope":
        """For a matrix in balanced units."""
        a11, a12, a21, a22 = split_blocks(matrix, tangent_at.shape[1])
        m, n, forcing = a11 + a12 @ tangent_at, a22 - tangent_at @ a12, a21 + tangent_at @ a12 @ tangent_at
        first = _FIRST_PIECE / max(np.linalg.norm(m, 2) + np.linalg.norm(n, 2), 1 / 2**_PIECES_PER_OCTAVE)
        linear = np.block([[m, np.zeros_like(forcing.T)], [forcing, n]])
        maps = [StepMap.short(increments(first_powers(linear), np.array([first]), MAX_DEGREE)[0], len(m))]
        for _ in range(_OCTAVES - 1):
            maps.append(maps[-1].doubled())
        levels = np.repeat([0, *range(_OCTAVES)], _PIECES_PER_OCTAVE)

        derivatives = [weights]
        for _ in range(2):
            derivatives.append(n.T @ derivatives[-1] - derivatives[-1] @ m.T)
        nodes, values = [np.array(derivatives)], [0.0]
        for step in (maps[level] for level in levels):
            values.append(values[-1] + np.vdot(nodes[-1][0], step.change))
            nodes.append(step.left.T @ nodes[-1] @ step.right.T)
        table, lengths = np.array(nodes), np.ldexp(first, levels)

        # The largest |W'| and |W''| on each piece. Its second half is the image of its first.
        peaks = expm(first * np.abs(n.T)) @ np.abs(table[:-1, 1:]) @ expm(first * np.abs(m.T))
        for level, step in enumerate(maps):
            longer = peaks[levels > level]
            peaks[levels > level] = np.maximum(longer, np.abs(step.left.T) @ longer @ np.abs(step.right.T))
        peaks *= (lengths**2 / 8)[:, None, None, None]
        slack = np.maximum(np.concatenate([peaks[:1], peaks]), np.concatenate([peaks, peaks[-1:]]))
        raised = values + _ROUNDING * np.abs(values) + np.tensordot(slack[:, 0], np.abs(forcing), axes=2)
        both = np.stack([table[:, 0], slack[:, 1] + _ROUNDING * np.abs(table[:, 0])], axis=1)
        return cls(np.append(0.0, lengths.cumsum()), raised, both.reshape(len(table), -1))

    def clear_times(self, states: Floats, level: float, wanted: float) -> Floats:
        """For each state, a time up to which q stays below the level. It looks no further than is `wanted`."""
        used, flat = slice(int(self.times.searchsorted(wanted)) + 1), states.reshape(len(states), -1)
        is_clear = np.hstack([flat, np.abs(flat)]) @ self.weights[used].T < level - self.values[used]
        first_failure = is_clear.argmin(axis=1)
        return np.where(is_clear[:, 0], self.times[used][first_failure - 1], 0.0)


def clear_times(flow: Flow, limit: Limit, states: Floats, wanted: float) -> Floats:
    """The time for which an envelope keeps each state clear of the limit, in balanced units; zero without one."""
    times = np.zeros(len(states))
    for side, envelope in _envelopes(flow, limit):
        times = np.maximum(times, envelope.clear_times(states / flow._units.state, side * limit.level, wanted))
    if not times.any():
        return times
    if limit.weights_for(states.shape[1:]) is None:
        return times * is_semidefinite(np.sign(limit.level) * symmetrised(states))
    if flow._structure.linear:
        return times
    skew = states - states.mT
    return times * (np.einsum("nij,nij->n", skew, skew) <= _ASYMMETRY**2 * np.einsum("nij,nij->n", states, states))


@lru_cache(maxsize=_CACHED)
def _envelopes(flow: Flow, limit: Limit) -> list[tuple[int, Envelope]]:
    """For each side σ that has one, a bound on σ times the limited quantity."""
    units, structure = flow._units, flow._structure
    weights, sides = limit.weights_for(units.state.shape), [1, -1]
    if weights is None:
        weights, sides = np.eye(flow.k), [sign for sign in structure.regulator_signs if sign * limit.level > 0]
    if len(flow.matrix) > _MAX_ORDER or not (structure.linear or structure.symmetric):
        return []
    if structure.linear:
        return [(side, Envelope.of(units.matrix, side * weights * units.state, 0 * weights)) for side in sides]
    a12, weights = split_blocks(flow.matrix, flow.k)[1], symmetrised(weights)
    sign = np.sign(a12.trace())
    sides = [side for side in sides if is_semidefinite(sign * side * weights)]
    if not (sides and sign and is_semidefinite(sign * a12)):
        return []
    starts = np.tile(sign * np.diag(units.state.diagonal()), (len(_AGES), 1, 1))
    aged = symmetrised(flow.advance(starts, _AGES * units.time).states) / units.state
    tangent_at = next((state for state in aged if np.abs(state).max() < _LARGEST_TANGENT), 0 * weights)
    return [(side, Envelope.of(units.matrix, side * weights * units.state, tangent_at)) for side in sides]
