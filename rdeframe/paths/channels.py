"""The coordinates of a covariance that do not depend on the others, as exact zeros show.

Write each mode as Y' = Q + AY + YAᵀ − YRY, and a filter's step alike, with F, G and H for A, R and Q. A channel is a
set of coordinates that none of these, and no start, links to another. Within one, a set that holds all that are
measured and all that drive its members has an equation of its own too.
"""

from typing import Any, TypeVar

import attrs
import numpy as np
from scipy.sparse.csgraph import connected_components

from rdeframe.checks import Floats, Indices
from rdeframe.paths.covariance import CovarianceMotion
from rdeframe.paths.limited import limits_of
from rdeframe.problems import SwitchedProblem
from rdeframe.systems import Jump, Limit, RiccatiSystem, SwitchedSystem
from rdeframe.systems.jumps import FilterStep

AnyProblem = TypeVar("AnyProblem", bound=SwitchedProblem)


def channels_of(problem: SwitchedProblem, *links: Floats) -> list[list[Indices]]:
    """The coordinates of each channel, in groups of identical copies. Further matrices may link some."""
    system, k = problem.system, problem.system.k
    data = np.concatenate([_blocks(system).reshape(-1, k, k), problem.states])
    count, labels = connected_components(np.any([data.any(axis=0), *links], axis=0), directed=False)
    groups: dict[bytes, list[Indices]] = {}
    for own in (np.flatnonzero(labels == label) for label in range(count)):
        groups.setdefault((data[:, own[:, None], own] + 0.0).tobytes(), []).append(own)
    return list(groups.values())


def restricted(system: SwitchedSystem, own: Indices) -> SwitchedSystem:
    """The system of some coordinates that do not depend on the others."""
    both, block = np.append(own, system.k + own), np.ix_(own, own)
    modes = tuple(RiccatiSystem(mode.matrix[np.ix_(both, both)], len(own)) for mode in system.modes)
    made = {
        jump: Jump(None, len(own), FilterStep(*(part[block] for part in jump.step)), jump.signs)
        for jump in system._distinct_jumps
        if jump.step
    }
    return system.with_modes(modes, {pair: made[jump] for pair, jump in system.jump_maps.items()})


def as_limits_see(problem: AnyProblem) -> AnyProblem:
    """A covariance has no pole, so only what its limits depend on is kept, and one of each channel's copies."""
    system, k, limits = problem.system, problem.system.k, limits_of(problem)
    if not limits or not CovarianceMotion.of(system, problem.states):
        return problem
    each = [limit.weights_for((k, k)) for limit in limits]
    reads = np.any([np.eye(k) if weights is None else weights for weights in each], axis=0)
    is_read, (_, measures, _, drives) = reads.any(axis=0) | reads.any(axis=1), np.abs(_blocks(system)).max(axis=0)
    is_kept, folding = np.zeros(k, dtype=bool), []
    for copies in channels_of(problem, reads):
        needed = is_read[copies].any(axis=0)
        if needed.any():
            needed |= measures[copies[0]].any(axis=1)
            for _ in needed:
                needed = needed | drives[np.ix_(copies[0], copies[0])][needed].any(axis=0)
            is_kept[copies[0][needed]] = True
            folding += [(np.ix_(*[copies[0]] * 2), np.ix_(own, own)) for own in copies[1:]]
    for weights in (weights for weights in each if weights is not None):
        for first, copy in folding:
            weights[first] += weights[copy]
    block = np.ix_(kept := is_kept.nonzero()[0], kept)
    if is_kept.all() or not all(weights is None or weights[block].any() for weights in each):
        return problem
    own = tuple(old if w is None else Limit.linear(w[block], old.level) for old, w in zip(limits, each, strict=True))
    changes: dict[str, Any] = {"states": problem.states[:, kept[:, None], kept], "limits": own}
    return attrs.evolve(problem, system=restricted(system, kept), **changes)


def _blocks(system: SwitchedSystem) -> Floats:
    """The four blocks of each mode and jump."""
    jumps = system._distinct_jumps
    return np.array([mode.blocks for mode in system.modes] + [jump.blocks for jump in jumps])
