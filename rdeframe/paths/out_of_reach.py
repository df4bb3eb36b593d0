"""Arguments that no switching brings a path to a limit or to a pole.

A scalar has its phase line. Any state may lie in a ball that is clear of the limits, and on which every mode points
inward. And modes that keep a covariance semidefinite keep the order of their solutions too (Reid, "Riccati
Differential Equations", 1972). So an X at which Y' ⪯ 0 in every mode is a ceiling that no path passes, and one with
Y' ⪰ 0 is a floor. A filter's steps keep that order too, and must not lead outward from X either. The X that are tried
are multiples, just short of a limit, of the states at which modes settle, and of the paths' own.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy.linalg import schur

from rdeframe.checks import Flags, Floats
from rdeframe.flow import Flow, PhaseLine, common_axes, is_trapped
from rdeframe.flow.invariance.structure import is_semidefinite
from rdeframe.flow.invariance.traps import are_at_rest, covariance_signs
from rdeframe.flow.stacks import symmetrised
from rdeframe.flow.stiff.comparison import Local, spectral_norms
from rdeframe.flow.stiff.enclosure import slope_noise
from rdeframe.flow.units import centred
from rdeframe.paths.cycles import is_enclosed
from rdeframe.systems import Jump, Limit, RiccatiSystem, SwitchedSystem

_MARGIN = 1e-9  # Part of the proofs: relative, for the rounding of a state and of its distance from a limit.
_UNDERFLOW = 1e-300  # Guard: a computed scalar is not known to be zero.
# Tuning: these decide what is tried, and each trial is a proof by itself.
_RADII = 2.0 ** -np.arange(0.125, 24, 0.5)  # As shares of the distance to the nearest limit.
_NUDGES = (0.0, 1e-6, 1e-3, 0.1, -1e-6, -1e-3)  # Of A21, in balanced units, so that an inequality is strict.
_MOST_MODES = 8  # Whose settled states are tried.
_LARGEST = 1e100

_Modes = tuple[RiccatiSystem, ...]


@np.errstate(all="ignore")
def is_held(
    system: SwitchedSystem, limits: Sequence[Limit], states: Floats, mode: int, *, rounded: bool = False
) -> Flags:
    """As `rdeframe.flow.is_trapped`, where reaching one of any number of limits is an escape too."""
    if limits:
        held = _is_short_of(limits, system, states, mode, rounded)
    else:
        held = is_trapped(system, states, mode, rounded=rounded)
    if len(rows := (~held & (np.abs(states).max(axis=(1, 2)) < _LARGEST)).nonzero()[0]):
        held[rows] = is_enclosed(system, limits, states[rows], mode)
    return held


def _is_short_of(limits: Sequence[Limit], system: SwitchedSystem, states: Floats, mode: int, rounded: bool) -> Flags:
    """By the arguments that hold for stays of any length, and by a scalar's envelopes."""
    if PhaseLine.describes(system):
        return _on_line(PhaseLine(system, limits=limits), states[:, 0, 0], mode, rounded)
    modes = tuple(system.modes[index] for index in np.flatnonzero(system.reachable[mode]))
    jumps = system.jumps_after(mode)
    is_moderate = np.abs(states).max(axis=(1, 2)) < _LARGEST
    states = np.where(is_moderate[:, None, None], states, 0.0)
    held = np.zeros(len(states), dtype=bool) if jumps else _in_clear_ball(modes, limits, states)
    if not rounded:
        held |= are_at_rest(modes, jumps, states)
    for sign in covariance_signs(modes, jumps):
        rows = np.flatnonzero(is_semidefinite(sign * states) & is_trapped(system, states, mode, rounded=rounded))
        for limit in limits:
            rows = rows[_is_fenced(modes, jumps, sign, limit, sign * states[rows])]
        held[rows] = True
    return held & is_moderate


def _on_line(line: PhaseLine, y: Floats, mode: int, rounded: bool) -> Flags:
    low, high = (y + side * (_MARGIN * np.abs(y) + _UNDERFLOW) * rounded for side in (-1, 1))
    cells = line.cells(y)
    held = ~line.can_escape[[line.cells(low), cells, line.cells(high)], mode].any(axis=0)
    if not line.system.is_markov:
        for cell, row in zip(*np.unique(cells, return_index=True), strict=True):
            least, most = line.envelopes_from(float(y[row])).traps[mode]
            held |= (cells == cell) & (least < low) & (high < most)
    return np.asarray(held)


def _in_clear_ball(modes: _Modes, limits: Sequence[Limit], states: Floats) -> Flags:
    """The distance r from a state, in balanced units, obeys r' ≤ |Y'| + growth·r + ‖A12‖r²."""
    k, axes = modes[0].k, common_axes(modes)
    units, distances = axes[k:, None] / axes[:k], []
    for limit in limits:
        weights = limit.weights_for(units.shape)
        size = units.max() if weights is None else np.linalg.norm(weights * units, "nuc")
        rounding = _MARGIN * np.abs(states / units).max(axis=(1, 2))
        distances.append(np.abs(limit.quantity(states) - limit.level) / size - rounding)
    radii = np.outer(_RADII, np.min(distances, axis=0))
    is_kept = radii > 0
    for mode in modes:
        matrix = centred(mode.matrix) * (axes / axes[:, None])
        matrix, balanced = matrix / (np.abs(matrix).max() or 1.0), np.clip(states / units, -_LARGEST, _LARGEST)
        local = Local.around(matrix, balanced)
        outward = spectral_norms(local.f) + np.linalg.norm(slope_noise(matrix, balanced), axis=(1, 2))
        is_kept &= (outward + spectral_norms(local.a12) * radii**2) * (1 + _MARGIN) <= -local.growth() * radii
    return np.asarray(is_kept.any(axis=0))


def _is_fenced(modes: _Modes, jumps: list[Jump], sign: int, limit: Limit, states: Floats) -> Flags:
    """Whether a ceiling or a floor lies between the limit and each of a stack of semidefinite sign·Y."""
    weights, level = limit.weights_for(states.shape[1:]), abs(limit.level)
    towards = sign * np.sign(limit.level)
    if weights is None and towards < 0:
        return np.ones(len(states), dtype=bool)
    if weights is not None and towards and is_semidefinite(-(weights := towards * symmetrised(weights))):
        return np.ones(len(states), dtype=bool)
    found = np.zeros(len(states), dtype=bool)
    matrices = tuple(mode.matrix.tobytes() for mode in modes)  # A subclass need not be hashable.
    for shapes in (*_settled(matrices, modes[0].k, sign)[:, None], states) if towards and len(states) else ():
        for side, extent in zip((-1, 1), _extents(shapes, weights), strict=True):
            fences = shapes * (level / extent * (1 - side * _MARGIN))[:, None, None]
            is_usable = (extent > 0) & (np.abs(fences) < _LARGEST).all(axis=(1, 2))
            fences[~is_usable] = 0.0
            if (is_usable := is_usable & _turns_back(modes, jumps, sign * fences, sign * side)).any():
                found |= is_usable & is_semidefinite(symmetrised(side * (fences * (1 - side * _MARGIN) - states)))
    return found


def _extents(shapes: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """For each semidefinite X, the least limited quantity above it, or zero if none, and the greatest below it."""
    values, vectors = np.linalg.eigh(shapes)
    if weights is None:
        return values[:, 0] - _MARGIN * values[:, -1], values[:, -1]
    if is_semidefinite(weights):
        return (own := np.tensordot(shapes, weights, axes=2)), own
    roots = vectors * np.sqrt(np.abs(values) + _MARGIN * values[:, -1:])[:, None]
    return np.zeros(len(shapes)), np.maximum(np.linalg.eigvalsh(roots.mT @ weights @ roots), 0.0).sum(axis=1)


def _turns_back(modes: _Modes, jumps: list[Jump], fences: Floats, outward: int) -> Flags:
    """Whether outward·Y' ⪯ 0 at each fence in every mode, and no jump leads outward, beyond rounding."""
    holds, identity = np.ones(len(fences), dtype=bool), np.eye(fences.shape[1])
    for matrix in (mode.matrix for mode in modes):
        if holds.any():
            slopes, noise = Local.around(matrix, fences).f, symmetrised(slope_noise(matrix, fences))
            holds &= is_semidefinite(-outward * symmetrised(slopes) - identity * noise.sum(axis=2, keepdims=True))
    for jump in jumps:
        after, sensitivity = jump.landing(fences)
        noise = _MARGIN * sensitivity[:, None, None] * np.abs(after).sum(axis=2, keepdims=True)
        holds &= is_semidefinite(np.nan_to_num(outward * symmetrised(fences - after) - identity * noise, nan=-1.0))
    return holds


@lru_cache(maxsize=32)
def _settled(matrices: tuple[bytes, ...], k: int, sign: int) -> Floats:
    """Semidefinite matrices: the identity, about where each mode settles, and the sum of those."""
    modes = tuple(RiccatiSystem(np.frombuffer(each).reshape(2 * k, 2 * k), k) for each in matrices)
    axes = common_axes(modes)
    units, shapes = axes[k:, None] / axes[:k], [np.eye(k)]
    for nudge in _NUDGES:
        rests = []
        for mode in modes[:: -(-len(modes) // _MOST_MODES)]:
            matrix = centred(mode.matrix) * (axes / axes[:, None])
            matrix[k:, :k] += sign * nudge / Flow.of(mode).time_scale * np.eye(k)
            with suppress(np.linalg.LinAlgError):
                frame = schur(matrix, sort="rhp")[1][:, :k]
                rests.append(symmetrised(sign * frame[k:] @ np.linalg.inv(frame[:k]) * units))
        rests = [rest for rest in rests if np.abs(rest).max() < _LARGEST and is_semidefinite(rest)]
        shapes += [*rests, np.sum(rests, axis=0)] if len(rests) > 1 else rests
    return np.array(shapes)
