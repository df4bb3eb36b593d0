"""Where to put the states of a net."""

import numpy as np
from scipy.special import ndtri, stdtrit
from scipy.stats import qmc

import rdeframe as rf
from rdeframe.checks import Floats
from rdeframe.flow import Flow, states_of
from rdeframe.paths import Draws, Fate, FlowMotion, Paths, Stay, run

# All tuning.
MAX_SWITCHES = 2000  # A net's errors pile up long before that many.
_DESIGNED_STAYS = 8
_FIRST_PATHS = 64


def sobol(dimension: int, count: int, rng: np.random.Generator) -> Floats:
    """A low-discrepancy design strictly inside the unit cube."""
    return qmc.Sobol(dimension, rng=rng).random_base2((count - 1).bit_length())[:count] + 2.0**-32


def even_states(state_shape: tuple[int, int], count: int, rng: np.random.Generator) -> Floats:
    """States of low discrepancy, spread evenly over the Grassmannian.

    A vector Y is then a multivariate Cauchy variable, built up entry by entry from as few coordinates as
    it has. A matrix comes from a frame of normal numbers.
    """
    rows, k = state_shape
    if min(rows, k) > 1:
        return states_of(ndtri(sobol((rows + k) * k, count, rng)).reshape(count, rows + k, k))
    entries = stdtrit(np.arange(1, rows * k + 1), sobol(rows * k, count, rng))
    for index in range(1, rows * k):
        entries[:, index] *= np.sqrt((1 + (entries[:, :index] ** 2).sum(axis=1)) / (index + 1))
    return entries.reshape(count, rows, k)


def orbit_states(system: rf.SwitchedSystem, axes: Floats, count: int, rng: np.random.Generator) -> Floats:
    """The states of each mode's escape map, in the units `axes`."""
    found = []
    for mode in system.modes:
        scaled = rf.RiccatiSystem(mode.matrix * (axes / axes[:, None]), mode.k)
        # Only the states are wanted, so a few turns are enough.
        horizon, share = 16 * Flow.of(scaled).time_scale, -(-count // len(system.modes))
        found.append(rf.escape_map(scaled, samples=share, horizon=horizon, rng=rng).states)
    return np.concatenate(found)


def reached_states(system: rf.SwitchedSystem, starts: Floats, count: int, rng: np.random.Generator) -> Floats:
    """The states at which paths from the starts switch, for a low-discrepancy design of holding times.

    They lie thickest where errors matter most, and stay out of regions that no path can reach.
    """
    found, paths = [starts], _FIRST_PATHS
    total = used = 0
    while total < count and used < 16 * count:
        found.append(_walk(system, starts, paths, rng))
        total, used = total + len(found[-1]), used + paths
        paths = min(int(1.1 * used * (count - total) / (total + 1)) + _FIRST_PATHS, 4 * count)
    states = np.concatenate(found)
    return states[np.sort(rng.permutation(len(states))[:count])]


class _DesignedDraws(Draws):
    """A path's first stays come from its row of a design, and later ones at random."""

    def __init__(self, system: rf.SwitchedSystem, rng: np.random.Generator, design: Floats) -> None:
        super().__init__(system, rng)
        self._design, self._made = design, np.zeros(len(design), dtype=np.intp)

    def stays(self, mode: int, paths: Paths) -> tuple[Floats, Paths]:
        if (made := self._made[paths.rows[0]]) >= _DESIGNED_STAYS:
            return super().stays(mode, paths)
        self._made[paths.rows] += 1
        return self.system.stay_laws[mode].quantiles(self._design[paths.rows, made]), paths


def _walk(system: rf.SwitchedSystem, starts: Floats, count: int, rng: np.random.Generator) -> Floats:
    """A state from each stay of some paths: its last, or a random one if the stay ends in an escape."""
    design, motion, found = sobol(_DESIGNED_STAYS + 2, count, rng), FlowMotion(system), [starts[:0]]
    draws, modes = _DesignedDraws(system, rng, design), (design[:, -2] * len(system.modes)).astype(int)

    def moving(groups: dict[int, Paths]) -> dict[int, Paths]:
        return {mode: paths for mode, paths in groups.items() if not draws.absorbs(mode)}

    def keep(mode: int, paths: Paths, stay: Stay) -> None:
        escaped = stay.has(Fate.ESCAPED).nonzero()[0]
        earlier = motion.advance(mode, paths.only(escaped), stay.spent[escaped] * rng.random(len(escaped)))
        found.extend(motion.decode(own.after.states[own.has(Fate.GOES_ON)]) for own in (earlier, stay))

    paths = motion.start(starts[(design[:, -1] * len(starts)).astype(int)])
    run(motion, draws, paths, modes, max_rounds=MAX_SWITCHES, select=moving, observers=[keep], seeks_traps=False)
    every = np.concatenate(found)
    return every[np.isfinite(every).all(axis=(1, 2))]
