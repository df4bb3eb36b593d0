"""Arguments that a path of a switched system can never escape, however it switches."""

from collections.abc import Iterable

import numpy as np

from rdeframe.checks import Flags, Floats
from rdeframe.flow.invariance.phase_line import PhaseLine
from rdeframe.flow.invariance.structure import Structure, is_semidefinite
from rdeframe.flow.stiff.comparison import Local, spectral_norms
from rdeframe.flow.stiff.enclosure import slope_noise
from rdeframe.flow.units import balancing, centred
from rdeframe.systems import Jump, RiccatiSystem, SwitchedSystem

# Tuning: how far inside a trap a computed state must lie, relatively and absolutely.
_ROUNDING, _UNDERFLOW = 1e-12, 1e-300
_BALL_MARGIN = 1.01  # Part of the proof: it covers the rounding of the radii.


def common_axes(modes: tuple[RiccatiSystem, ...]) -> Floats:
    """Units of the d coordinates that suit all the modes."""
    return balancing(np.max([np.abs(centred(mode.matrix)) for mode in modes], axis=0))


def covariance_signs(modes: Iterable[RiccatiSystem], jumps: Iterable[Jump]) -> set[int]:
    """The σ for which all these modes and jumps keep σY semidefinite."""
    signs = {1, -1}.intersection(*(jump.signs for jump in jumps))
    for mode in modes:
        if not (signs := signs.intersection(Structure.of(mode.matrix, mode.k).regulator_signs)):
            break
    return signs


@np.errstate(all="ignore")
def is_trapped(system: SwitchedSystem, states: Floats, mode: int, *, rounded: bool = False) -> Flags:
    """Whether each state is shown never to escape from this mode on. For a Markov `PhaseLine`, False is exact too.

    Args:
        system: The equation.
        states: A stack with shape (n, d−k, k).
        mode: The mode whose stay begins now.
        rounded: Whether the states were computed. Then they count only well inside a trap, and never for lying on
            an equilibrium or on a trap's edge.
    """
    if PhaseLine.describes(system):
        line, y = PhaseLine(system), states[:, 0, 0]
        margin = (_ROUNDING * np.abs(y) + _UNDERFLOW) * rounded
        held = ~(line.can_escape[line.cells(y - margin), mode] | line.can_escape[line.cells(y + margin), mode])
        if not system.is_markov:
            low, high = line.envelopes.traps[mode]
            held |= (low < y - margin) & (y + margin < high)
        return held
    modes = tuple(system.modes[index] for index in np.flatnonzero(system.reachable[mode]))
    jumps = system.jumps_after(mode)
    if not np.any([each.blocks[1] for each in modes] + [jump.blocks[1] for jump in jumps]):  # All are linear.
        return np.ones(len(states), dtype=bool)
    held = np.zeros(len(states), dtype=bool) if jumps else _in_ball(modes, states)
    if not rounded:
        held |= are_at_rest(modes, jumps, states)
    for sign in covariance_signs(modes, jumps):
        held |= is_semidefinite(_shrunk(sign * states) if rounded else sign * states)
    return held


def are_at_rest(modes: Iterable[RiccatiSystem], jumps: Iterable[Jump], states: Floats) -> Flags:
    """Whether each exact state is left where it is. For a jump, that is only shown of zero."""
    by_modes = [Structure.of(mode.matrix, mode.k).at_rest(states) for mode in modes]
    by_jumps = [~states.any(axis=(1, 2)) & ~jump.blocks[2].any() for jump in jumps]
    return np.all([*by_modes, *by_jumps], axis=0)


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
        if not (smallest < largest).any():  # With many modes, one of the first few usually settles it.
            break
    return _BALL_MARGIN * smallest < largest
