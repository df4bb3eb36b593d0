"""Arguments that a path of a switched system can never escape, however it switches."""

import numpy as np

from rdeframe.checks import Flags, Floats
from rdeframe.flow.invariance.phase_line import PhaseLine
from rdeframe.flow.invariance.structure import Structure, is_semidefinite
from rdeframe.flow.stiff.comparison import Local, spectral_norms
from rdeframe.flow.stiff.enclosure import slope_noise
from rdeframe.flow.units import balancing, centred
from rdeframe.systems import RiccatiSystem, SwitchedSystem

# Tuning: how far inside a trap a computed state must lie, relatively and absolutely.
_ROUNDING, _UNDERFLOW = 1e-12, 1e-300
_BALL_MARGIN = 1.01  # Part of the proof: it covers the rounding of the radii.


def common_axes(modes: tuple[RiccatiSystem, ...]) -> Floats:
    """Units of the d coordinates that suit all the modes."""
    return balancing(np.max([np.abs(centred(mode.matrix)) for mode in modes], axis=0))


@np.errstate(all="ignore")
def is_trapped(system: SwitchedSystem, states: Floats, mode: int, *, rounded: bool = False) -> Flags:
    """Whether each state is shown never to escape from this mode on. For Markov scalars, False is exact too.

    Args:
        system: The equation.
        states: A stack with shape (n, d−k, k).
        mode: The mode whose stay begins now.
        rounded: Whether the states were computed. Then they count only well inside a trap, and never for lying on
            an equilibrium or on a trap's edge.
    """
    if system.state_shape == (1, 1):
        line, y = PhaseLine(system), states[:, 0, 0]
        margin = (_ROUNDING * np.abs(y) + _UNDERFLOW) * rounded
        held = ~(line.can_escape[line.cells(y - margin), mode] | line.can_escape[line.cells(y + margin), mode])
        if not system.is_markov:
            low, high = line.envelopes.traps[mode]
            held |= (low < y - margin) & (y + margin < high)
        return held
    modes = tuple(system.modes[index] for index in np.flatnonzero(system.reachable[mode]))
    structures = [Structure.of(each.matrix, each.k) for each in modes]
    if all(structure.linear for structure in structures):
        return np.ones(len(states), dtype=bool)
    held = _in_ball(modes, states)
    if not rounded:
        held |= np.all([structure.at_rest(states) for structure in structures], axis=0)
    for sign in (1, -1):
        if all(sign in structure.regulator_signs for structure in structures):
            held |= is_semidefinite(_shrunk(sign * states) if rounded else sign * states)
    return held


def _shrunk(states: Floats) -> Floats:
    """With a smaller diagonal, so that only a matrix that is definite beyond rounding stays semidefinite."""
    identity = np.eye(states.shape[-1])
    return states * (1 - _ROUNDING * identity) - _UNDERFLOW * identity


def _in_ball(modes: tuple[RiccatiSystem, ...], states: Floats) -> Flags:
    """Whether some ball around each state has every mode pointing inward.

    The distance r from the state obeys r' ≤ a + br + cr², where a is the speed at the state, b the logarithmic norm
    of the linearised equation, and c = ‖A12‖. A radius that makes this negative for all the modes is never passed.
    """
    k, axes = modes[0].k, common_axes(modes)
    states = np.clip(states / (axes[k:, None] / axes[:k]), -1e100, 1e100)
    smallest, largest = np.zeros(len(states)), np.full(len(states), np.inf)
    for mode in modes:
        matrix = centred(mode.matrix) * (axes / axes[:, None])
        scale = np.abs(matrix).max() or 1.0
        local = Local.around(matrix / scale, states)
        a = spectral_norms(local.f) + np.linalg.norm(slope_noise(matrix / scale, states), axis=(1, 2))
        b, c = local.growth(), spectral_norms(local.a12)
        spread = np.where(b < 0, np.sqrt(b * b - 4 * a * c) - b, np.nan)
        smallest, largest = np.maximum(smallest, 2 * a / spread), np.minimum(largest, spread / (2 * c))
    return _BALL_MARGIN * smallest < largest
