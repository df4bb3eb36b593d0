"""Arguments that a path of a switched system can never escape, however it switches."""

import numpy as np

from rdeframe.checks import Flags, Floats
from rdeframe.flow.invariance.phase_line import PhaseLine
from rdeframe.flow.invariance.structure import Structure, is_semidefinite
from rdeframe.flow.stiff.comparison import Local, spectral_norms
from rdeframe.flow.stiff.enclosure import slope_noise
from rdeframe.flow.units import balancing, centred
from rdeframe.systems import RiccatiSystem, SwitchedSystem


def common_axes(modes: tuple[RiccatiSystem, ...]) -> Floats:
    """Units of the d coordinates that suit all the modes."""
    return balancing(np.max([np.abs(centred(mode.matrix)) for mode in modes], axis=0))


@np.errstate(all="ignore")
def is_trapped(system: SwitchedSystem, states: Floats, mode: int) -> Flags:
    """Whether each state is shown never to escape from this mode on. For scalars, False is exact too."""
    if system.state_shape == (1, 1):
        line = PhaseLine(system)
        return ~line.can_escape[line.cells(states[:, 0, 0]), mode]
    return _held_by_all(tuple(system.modes[index] for index in np.flatnonzero(system.reachable[mode])), states)


def _held_by_all(modes: tuple[RiccatiSystem, ...], states: Floats) -> Flags:
    structures = [Structure.of(mode.matrix, mode.k) for mode in modes]
    if all(structure.linear for structure in structures):
        return np.ones(len(states), dtype=bool)
    held = np.all([structure.at_rest(states) for structure in structures], axis=0) | _in_ball(modes, states)
    for sign in (1, -1):
        if all(sign in structure.regulator_signs for structure in structures):
            held |= is_semidefinite(sign * states)
    return held


def _in_ball(modes: tuple[RiccatiSystem, ...], states: Floats) -> Flags:
    """Whether some ball around each state has every mode pointing inward: a + br + cr² < 0 for them all."""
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
    return 1.01 * smallest < largest
