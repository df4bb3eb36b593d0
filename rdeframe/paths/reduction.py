"""Problems without the parts that do nothing to their poles but magnify rounding."""

from typing import TypeVar

import attrs
import numpy as np

from rdeframe.checks import Floats, Indices
from rdeframe.flow import is_trapped
from rdeframe.flow.invariance.reduction import Part, joined
from rdeframe.flow.invariance.shared import pole_factors
from rdeframe.flow.invariance.structure import is_semidefinite
from rdeframe.flow.invariance.traps import covariance_signs
from rdeframe.paths.channels import as_limits_see
from rdeframe.paths.limited import limits_of
from rdeframe.problems import SwitchedProblem
from rdeframe.systems import RiccatiSystem, SwitchedSystem

AnyProblem = TypeVar("AnyProblem", bound=SwitchedProblem)

MAX_STARTS = 64  # Tuning. A larger batch keeps only the structure that shows as zeros which all its starts have.


def reduced(problem: AnyProblem, *, with_copies: bool = False) -> list[tuple[Indices, AnyProblem]]:
    """Problems whose paths have the same poles as this one's under any switching, each after the starts that it is for.

    Their states are smaller and mean nothing else. What the modes and jumps share with a start is found in rational
    arithmetic; channels that can have no pole are dropped, and the others lie side by side. This holds on the
    equation's clock only, since a channel may be trapped by the order in which it meets the modes.

    Args:
        problem: It is returned as it is, with all its rows, if it has nothing to drop or to set apart. With limits,
            only a covariance is reduced: to the coordinates that they depend on.
        with_copies: Whether to keep all of several identical channels, as a count of poles must.
    """
    system, every = problem.system, np.arange(len(problem.states))
    if system.state_shape == (1, 1) or not len(every):
        return [(every, problem)]
    if limits_of(problem) or _has_filter_steps(problem):
        return [(every, as_limits_see(problem))]
    matrices = np.array([*reachable_matrices(problem), *(jump.matrix for jump in system._distinct_jumps)])
    if len(every) > MAX_STARTS:
        found = _factors(problem, Part(matrices, problem.states), with_copies)
        return [(every, problem if found is None else _evolved(problem, *found))]
    groups: dict[bytes, list[tuple[int, Part | None]]] = {}
    for row, state in enumerate(problem.states):
        found = _factors(problem, Part(matrices, state), with_copies)
        key = b"" if found is None else found.matrix.tobytes() + bytes(str(found.state.shape), "ascii")
        groups.setdefault(key, []).append((row, found))
    return [_group(problem, members) for members in groups.values()]


def reachable_matrices(problem: SwitchedProblem) -> Floats:
    """Those of the modes, with zeros for the modes that no path enters."""
    is_entered = problem.system.reachable[problem.weights > 0].any(axis=0)
    return np.where(np.reshape(is_entered, (-1, 1, 1)), [mode.matrix for mode in problem.system.modes], 0.0)


def with_matrices(system: SwitchedSystem, matrices: Floats, k: int) -> SwitchedSystem:
    """Other modes that switch alike. Any further matrices take the places of the system's distinct jumps."""
    modes = tuple(RiccatiSystem(matrix, k) for matrix in matrices[: len(system.modes)])
    others = dict(zip(system._distinct_jumps, matrices[len(modes) :], strict=False))
    return system.with_modes(modes, {pair: others[jump] for pair, jump in system.jump_maps.items() if others})


def _has_filter_steps(problem: SwitchedProblem) -> bool:
    """Whether jumps would lose by being taken as matrices: they have none, or they keep a covariance so."""
    system, jumps = problem.system, problem.system._distinct_jumps
    signs = covariance_signs(system.modes, jumps) if jumps else ()
    return any(jump.matrix is None for jump in jumps) or any(is_semidefinite(s * problem.states).all() for s in signs)


def _factors(problem: SwitchedProblem, whole: Part, with_copies: bool) -> Part | None:
    """The factors side by side, in doubles; None if they are the whole."""

    def is_idle(part: Part) -> bool:
        matrices, states = part.rounded()
        system, states = (
            with_matrices(problem.system, matrices, states.shape[-1]),
            states.reshape(-1, *states.shape[-2:]),
        )
        modes = np.flatnonzero(problem.weights).tolist()
        tried = (states[:1], states) if len(states) > 1 else (states,)  # One start is usually enough to say no.
        return all(is_trapped(system, own, mode, rounded=not part.is_exact).all() for own in tried for mode in modes)

    is_whole_idle = len(whole.blocks()) != 1 and is_idle(whole)  # An argument may hold for it, and not for its blocks.
    count = len(problem.system.modes)
    factors = [] if is_whole_idle else [Part(*part.rounded()) for part in pole_factors(whole, count, is_idle)]
    if [part.matrix.shape for part in factors] == [whole.matrix.shape]:
        return None
    if not with_copies:
        factors = list({(*(own.tobytes() for own in part), part.state.shape): part for part in factors}.values())
    is_jump = np.arange(len(whole.matrix)) >= count
    at_rest = Part(is_jump[:, None, None] * np.eye(2), np.zeros((*whole.state.shape[:-2], 1, 1)))
    return joined(factors or [at_rest])


def _group(problem: AnyProblem, members: list[tuple[int, Part | None]]) -> tuple[Indices, AnyProblem]:
    rows, parts = np.array([row for row, _ in members]), [part for _, part in members if part]
    if rows[0]:  # Each group numbers its starts from zero, and must not draw what another does.
        problem = attrs.evolve(problem, seed=int(np.random.default_rng([problem.seed, rows[0]]).integers(2**53)))
    if not parts:
        return rows, attrs.evolve(problem, states=problem.states[rows])
    return rows, _evolved(problem, parts[0].matrix, np.array([part.state for part in parts]))


def _evolved(problem: AnyProblem, matrices: Floats, states: Floats) -> AnyProblem:
    return attrs.evolve(problem, system=with_matrices(problem.system, matrices, states.shape[-1]), states=states)
