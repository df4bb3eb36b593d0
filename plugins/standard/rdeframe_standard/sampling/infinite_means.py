"""Means that are infinite, shown without waiting for a sampled path to fall into a trap.

A mean is infinite as soon as a trap can be reached with a positive probability, however small. What can be reached
depends only on which switches and which lengths of stays are possible. Paths are therefore sent toward each closed
class of modes under other laws, which allow no more than the true ones. One that ends inside a trap, with room to
spare, proves the mean infinite.
"""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from scipy.sparse.csgraph import shortest_path

import rdeframe as rf
from rdeframe.checks import EPS, Flags, Floats, Indices
from rdeframe.flow import Flow, Passage, PhaseLine, states_of
from rdeframe.paths import Draws, Fate, Observer, is_held, motion_for
from rdeframe_standard.sampling.independent import PathStarts

# All tuning.
_PATHS = 64  # For each pace, shared among the starts.
_MIN_PATHS_PER_START = 4
_STAYS = ((1 / 8, 16.0), (2.0, 2.0), (16.0, 16.0))  # On the way to the modes and among them, in their time scales.
_EXTRA_SWITCHES = 16
_FAR = 1e50  # A covariance that is beyond any limit.
_DETOUR = 0.125  # The weight of the switches that lead no nearer, against those that do.


def has_infinite_mean(problem: rf.MeanProblem) -> Flags:
    """Whether the mean from each start is shown to be infinite. For Markov scalars, False is exact too."""
    system, states, weights = problem.system, problem.states, problem.weights
    modes, limits = np.flatnonzero(weights), problem.limits
    if PhaseLine.describes(system) and system.is_markov:
        line = PhaseLine(system, limits=limits)
        return np.any(line.infinite_mean[line.cells(states[:, 0, 0])][:, modes], axis=1)
    found, rng = (
        np.asarray(held_starts(system, states, weights, limits).any(axis=1)),
        np.random.default_rng(problem.seed),
    )
    for members in _closed_classes(system, weights):
        if not found.all() and system.jump_probabilities[modes].any() and _may_hold_a_trap(system, limits, members):
            found[~found] = Steering(problem, np.flatnonzero(~found), rng).toward(members)
    return found


def held_starts(system: rf.SwitchedSystem, states: Floats, weights: Floats, limits: Sequence[rf.Limit] = ()) -> Flags:
    """Whether each start is trapped, at [start, mode], for the modes that paths start in.

    Only starts are exact, so only they can be shown to lie on an equilibrium or on the edge of a trap.
    """
    held = np.zeros((len(states), len(weights)), dtype=bool)
    for mode in np.flatnonzero(weights).tolist():
        held[:, mode] = is_held(system, limits, states, mode)
    return held


class Steering:
    """Possible paths from some of a problem's starts, far likelier than they should be to head for some modes.

    Attributes:
        motion: What moves them, and holds the states that their observers see.
    """

    def __init__(self, problem: rf.SwitchedProblem, rows: Indices | list[int], rng: np.random.Generator) -> None:
        self._problem, self._rng = attrs.evolve(problem, states=problem.states[rows]), rng
        self.motion = motion_for(self._problem, guarded=True)

    def toward(self, targets: Flags, *observers: Observer) -> Flags:
        """Send a few paths from each start toward the modes `targets`, and say whether one of them is trapped."""
        system, states = self._problem.system, self._problem.states
        found = np.zeros(len(states), dtype=bool)
        edges, each = system.jump_probabilities > 0, max(_PATHS // len(states), _MIN_PATHS_PER_START)
        distances = shortest_path(edges.T, unweighted=True, indices=np.flatnonzero(targets)).min(axis=0)
        chain = np.where(distances < distances[:, None], 1.0, _DETOUR / len(edges)) * edges
        chain /= np.maximum(chain.sum(axis=1, keepdims=True), 1e-300)
        longest = max(int(distances[np.isfinite(distances)].max()), 1)
        scales = np.array([Flow.of(mode).time_scale for mode in system.modes])
        scales = np.minimum(scales, 1e3 * scales.min())  # A mode in which nothing moves has no scale of its own.
        for outside, inside in _STAYS:
            means = (scales * np.where(targets, inside, outside / longest)).tolist()
            laws = [law.steered(mean) for law, mean in zip(system.stay_laws, means, strict=True)]
            steered = rf.SwitchedSystem(system.modes, holding=laws, transitions=chain, jumps=system.jump_maps)
            draws = Draws(steered, self._rng)
            starts = PathStarts.drawn(states.repeat(each, axis=0), np.sign(self._problem.weights), self._rng)
            endings = starts.follow(self.motion, draws, 2 * longest + _EXTRA_SWITCHES, *observers)
            found |= endings.has(Fate.TRAPPED).reshape(len(states), each).any(axis=1)
        return found


def _closed_classes(system: rf.SwitchedSystem, weights: Floats) -> Iterator[Flags]:
    """The sets of modes that can be reached and never left, and in which every mode can follow every other."""
    reach = system.reachable
    is_recurrent = (reach <= reach.T).all(axis=1) & reach[weights > 0].any(axis=0)
    return (reach[mode] for mode in np.flatnonzero(is_recurrent) if reach[mode].argmax() == mode)


@np.errstate(all="ignore")
def _may_hold_a_trap(system: rf.SwitchedSystem, limits: Sequence[rf.Limit], members: Flags) -> bool:
    """A quick look, which spares most systems the paths: a trap holds the states at which its modes settle."""
    modes = np.flatnonzero(members)
    if system.jump_maps:  # Where the modes settle then says little.
        return True
    if system.state_shape == (1, 1):
        low, high = PhaseLine(system).envelopes.possible_traps[modes].T
        return bool(limits or (low <= high).any())
    if len(modes) < len(members):
        return True
    far = np.multiply.outer([_FAR, -_FAR], np.eye(*system.state_shape))
    if limits and is_held(system, limits, far, int(modes[0])).any():  # Paths can leave limits behind without settling.
        return True
    rests = [rest for mode in modes if (rest := attractor(system.modes[mode])) is not None]
    if len(rests) < len(modes) or not np.isfinite(rests).all():
        return False
    return bool(is_held(system, limits, np.array([*rests, np.mean(rests, axis=0)]), int(modes[0])).any())


def is_short_of_limits(problem: rf.MeanProblem, row: int, states: Floats) -> Flags:
    """Whether each state lies on the same side of every limit as this start."""
    passage = Passage(Flow.of(problem.system.modes[0]), problem.limits)
    return passage.reached(np.broadcast_to(problem.states[row], states.shape), states) < 0


def attractor(mode: rf.RiccatiSystem) -> Floats | None:
    """The dominant invariant subspace as a state, if it is real and lies in the chart."""
    values, vectors = np.linalg.eig(mode.matrix)
    dominant = np.argsort(-values.real, kind="stable")[: mode.k]
    if values[dominant].imag.sum() != 0:
        return None
    frame = vectors[:, dominant].real + vectors[:, dominant].imag  # A conjugate pair spans a real plane.
    return states_of(frame[None])[0] if np.linalg.cond(frame[: mode.k]) < 1 / EPS else None
