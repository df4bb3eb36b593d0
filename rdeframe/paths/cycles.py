"""Traps that only stays and jumps together make, such as that of a filter which is sampled at fixed times.

Flows keep the order of scalars and of covariances, and so do a filter's steps. A scalar's jump maps an interval without
a pole onto that between the images of its ends. So bounds on the state with which each mode is entered give bounds for
the next. They are widened until they hold their own images with room to spare, which is Kleene's iteration (Cousot and
Cousot, "Abstract interpretation", 1977). If no bound has met a limit or a pole by then, no path between them ever does.

A covariance has zero and a ceiling for its bounds. A scalar moves one way within a stay; a matrix needs fixed stays.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from rdeframe.checks import Flags, Floats
from rdeframe.flow import Flow, Passage, PhaseLine, ScalarEquation, common_axes
from rdeframe.flow.invariance.structure import is_semidefinite
from rdeframe.flow.invariance.traps import covariance_signs
from rdeframe.flow.stacks import symmetrised
from rdeframe.systems import Limit, SwitchedSystem
from rdeframe.systems.limits import sides

_ROOM = 1e-8  # Rounding model: relative, and far more than a stay and a jump can lose.
# Tuning.
_WIDENING = 1e-4  # Relative. A bound that must move goes this much further, so that the iteration ends.
_MOST_STAYS, _MOST_MODES = 400, 8


@np.errstate(all="ignore")
def is_enclosed(system: SwitchedSystem, limits: Sequence[Limit], states: Floats, mode: int) -> Flags:
    """Whether each finite state is shown never to escape from a stay in this mode on, by bounds around one of them."""
    held, modes = np.zeros(len(states), dtype=bool), np.flatnonzero(system.reachable[mode]).tolist()
    if PhaseLine.describes(system) or len(modes) > _MOST_MODES or not len(states):
        return held
    order = np.abs(states).max(axis=(1, 2)).argsort()
    for sign in _signs(system, limits, modes):
        for row in np.unique(order[[0, len(order) // 2, -1]]).tolist():
            if not held[row] and (bounds := _Bounds(system, limits, states[row], sign)).settle(mode):
                held |= bounds.contain(mode, states)
    return held


def _signs(system: SwitchedSystem, limits: Sequence[Limit], modes: list[int]) -> list[int]:
    """Those of the covariances whose limits are all ceilings; and for a scalar zero, which stands for two bounds."""
    is_scalar = system.state_shape == (1, 1)
    are_fixed = all(shortest == longest < math.inf for shortest, longest in (system.stay_laws[m].bounds for m in modes))
    if not limits or not (is_scalar or are_fixed):
        return [0] * is_scalar

    def is_above(limit: Limit, sign: int) -> bool:
        weights = limit.weights_for(system.state_shape)
        if weights is None:
            return sign * limit.level > 0
        return bool(limit.level and is_semidefinite(sign * np.sign(limit.level) * symmetrised(weights)))

    signs = covariance_signs(system.modes, system.jump_maps.values())
    return [sign for sign in signs if all(is_above(limit, sign) for limit in limits)] + [0] * is_scalar


class _Bounds:
    """For each mode that is entered, a stack of the lowest and the highest state, in the order of sign·Y."""

    def __init__(self, system: SwitchedSystem, limits: Sequence[Limit], seed: Floats, sign: int) -> None:
        self._system, self._limits, self._seed, self._sign = system, limits, seed[None], sign
        axes = common_axes(system.modes)
        self._units, self._bounds = axes[system.k :, None] / axes[: system.k], dict[int, Floats]()

    def contain(self, mode: int, states: Floats) -> Flags:
        low, high = self._bounds[mode]
        if not self._sign:
            return ((low <= states) & (states <= high)).ravel()
        return is_semidefinite(self._sign * states) & is_semidefinite(symmetrised(self._sign * (high - states)))

    def settle(self, mode: int) -> bool:
        """Whether the bounds come to hold their own images, from the seed in this mode."""
        if not (is_semidefinite(self._sign * self._seed).all()):
            return False
        self._widen(mode, self._seed)
        pending = [mode]
        for _ in range(_MOST_STAYS):
            if not pending:
                return True
            if (ends := self._after_stay(source := pending.pop(0))) is None:
                return False
            for target in np.flatnonzero(self._system.jump_probabilities[source]).tolist():
                jump = self._system.jump_maps.get((source, target))
                if jump and not self._sign and np.ptp(np.sign(jump.pivots(ends)[0])):
                    return False
                if not self._are_clear(images := jump(ends) if jump else ends):
                    return False
                if self._widen(target, images) and target not in pending:
                    pending.append(target)
        return False

    def _are_clear(self, states: Floats) -> bool:
        """Whether they are finite, and on the seed's side of every limit."""
        is_finite = bool(np.isfinite(states).all())
        return is_finite and all((sides(limit, states) == sides(limit, self._seed)).all() for limit in self._limits)

    def _after_stay(self, mode: int) -> Floats | None:
        """States between which a stay from the bounds ends; None if it may escape."""
        equation, (shortest, longest) = self._system.modes[mode], self._system.stay_laws[mode].bounds
        if not self._are_clear(corners := self._bounds[mode]):
            return None
        flow, lengths = Flow.of(equation), sorted({shortest, longest} - {math.inf}) or [0.0]
        mover = Passage(flow, self._limits) if self._limits else flow
        moved = mover.advance(corners.repeat(len(lengths), axis=0), np.tile(lengths, len(corners)))
        ends = moved.states
        if longest == math.inf:
            rests = [_rest(ScalarEquation.of(equation.matrix), y) for y in corners.ravel().tolist()]
            ends = np.concatenate([ends, np.reshape(rests, (-1, 1, 1))])
        return ends if np.isnan(moved.time).all() and self._are_clear(self._around(ends, _ROOM)) else None

    def _widen(self, mode: int, states: Floats) -> bool:
        """Take the states in, and say whether the bounds had to move."""
        if mode in self._bounds and self.contain(mode, self._around(states, _ROOM)).all():
            return False
        wider = self._around(states, _WIDENING)
        self._bounds[mode] = self._around(np.concatenate([self._bounds.get(mode, wider), wider]), 0.0)
        return True

    def _around(self, states: Floats, room: float) -> Floats:
        """Bounds on a stack of states, with this much relative room."""
        if not self._sign:
            spare = room * (np.abs(states).max() + _WIDENING * self._units.item())
            return np.reshape([states.min() - spare, states.max() + spare], (2, 1, 1))
        high = np.zeros_like(states[0])
        for state in self._sign * np.nan_to_num(states, nan=np.inf):
            if not np.isfinite(excess := symmetrised(state - high)).all():
                return np.full((2, *high.shape), np.nan)
            roots = np.sqrt(np.abs(state.diagonal()) + high.diagonal()) + 1e-150
            values, vectors = np.linalg.eigh(excess / roots / roots[:, None])
            high = high + symmetrised((vectors * np.maximum(values, 0.0)) @ vectors.T) * roots * roots[:, None]
        return self._sign * np.array([0 * high, high + room * np.diag(high.diagonal())])


def _rest(equation: ScalarEquation, start: float) -> float:
    """Where a scalar ends after an endless stay; nan if it grows without bound."""
    y = Fraction(start)
    slope = equation.constant + y * (equation.linear + y * equation.quadratic)
    ahead = [point for point in equation.equilibria if (point - y) * slope > 0 and abs(point) < 1e300]
    return float(min(ahead, key=lambda point: abs(point - y))) if ahead else math.nan if slope else start
