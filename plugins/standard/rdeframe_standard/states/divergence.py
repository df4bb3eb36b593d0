"""Arguments that the long-run mean of a covariance is infinite.

Let N be a subspace that some modes and jumps keep, and that none of their measurements sees: AN ⊂ N, FN ⊂ N, GN = 0.
While a path keeps to those, Y is at least the solution X of the linear equation X′ = AX + XAᵀ, X ← FXFᵀ on N. So the
mean of Y is at least the sum of those of X over the outages of all lengths. That is infinite if X outgrows the tail of
one stay, or if the renewal operator K of `moments` has an eigenvalue of size one or more (for lost packets this is the
bound of Sinopoli et al., "Kalman filtering with intermittent observations", 2004). Subspaces are found in exact
arithmetic. The conditions are sufficient, and not necessary.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.linalg import expm, schur

import rdeframe as rf
from rdeframe.checks import Floats, Indices
from rdeframe.flow import Span
from rdeframe.paths import is_covariance
from rdeframe_standard.long_run.modes import closed_classes
from rdeframe_standard.states.moments import Moments, growth, tail_rate
from rdeframe_standard.states.samples import STEEP

_CRITICAL = 1e-13  # Rounding model: an eigenvalue this close to one counts as one.
_MARGIN = 1e-2  # Rounding model: relative, by which rounding can split an eigenvalue of a chain of eight integrators.
_VISIBLE = 1e-7  # Rounding model: the least share of a direction that is not taken for rounding.
_MAX_STATES, _MAX_MODES, _SQUARINGS = 24, 64, 16  # Tuning.

_exact: Any = np.frompyfunc(Fraction, 1, 1)


def infinite_means(problem: rf.StateProblem) -> Floats:
    """For one start and each entry: ±inf if its long-run mean is shown to be that, nan if it may not exist, or zero."""
    system, found = problem.system, np.zeros(problem.values(problem.states).shape[1])
    if system.k > _MAX_STATES or not is_covariance(system, problem.states):
        return found
    reached = (problem.weights > 0) @ system.reachable
    for modes in closed_classes(system.jump_probabilities):
        if reached[modes[0]] and len(modes) <= _MAX_MODES:
            for runaway in _Outages(system, modes, problem.states[0]).runaways():
                verdicts = _verdicts(problem, *runaway)
                found = np.where(np.isinf(found) | (verdicts == 0), found, verdicts)
    return found


def _verdicts(problem: rf.StateProblem, directions: Floats, leading: Floats, sign: float) -> Floats:
    """`directions` span the flattened Y in which the means diverge, and `leading` are some late terms of their sum.

    `sign` is that with which Y is semidefinite.
    """
    k, reading = problem.system.k, problem.linear_map
    if reading is None:
        shape = (directions @ directions.T).reshape((k,) * 4).trace(axis1=1, axis2=3)
        base = problem.states + sign * np.eye(k)
        near, far = np.abs(
            problem.values(base + sign * shape * np.abs(base).max() * np.array([1e6, 1e9])[:, None, None])
        )
        return np.where(far <= STEEP * near, 0.0, np.nan)
    sizes, terms = np.linalg.norm(reading, axis=1), reading @ leading.T
    is_seen = np.linalg.norm(reading @ directions, axis=1) > _VISIBLE * sizes
    signs = np.where(np.abs(terms) > _VISIBLE * sizes[:, None], np.sign(terms), 0.0).mean(axis=1)
    for entry, weights in enumerate(reading.reshape(-1, k, k)):  # What cannot change its sign needs no terms.
        least, most = np.linalg.eigvalsh(weights + weights.T)[[0, -1]]
        if min(-least, most) <= _CRITICAL * sizes[entry]:
            signs[entry] = sign * np.sign(least + most)
    return np.where(is_seen, np.where(np.abs(signs) == 1, signs * np.inf, np.nan), 0.0)


class _Outages:
    """The modes and jumps of one closed class, each as its A or F, its G and its H."""

    def __init__(self, system: rf.SwitchedSystem, modes: Indices, start: Floats) -> None:
        self._system, self._modes, self._start = system, modes.tolist(), start
        self._flows = [system.modes[mode] for mode in self._modes]
        self._jumps = list(dict.fromkeys(jump for (source, _), jump in system.jump_maps.items() if source in modes))
        self._all: list[rf.RiccatiSystem | rf.Jump] = [*self._flows, *self._jumps]

    def runaways(self) -> Iterator[tuple[Floats, Floats, float]]:
        """Arguments for `_verdicts`."""
        noises = [_parts(own)[2] for own in self._all]
        for sources, margin in self._sources(noises):
            typical = np.sum([own / (np.abs(own).max() or 1.0) for own in sources], axis=0)
            for span in self._unseen(sources):
                basis = np.linalg.qr(span.astype(float).T)[0]
                lift, moments = np.kron(basis, basis), self._within(span, basis)
                for step, sums, threshold in _operators(moments, margin) if moments.flows else ():
                    _, vectors, count = schur(step, sort=lambda re, im, least=threshold: math.hypot(re, im) >= least)
                    if count:
                        seed = np.tile(lift.T @ typical.ravel(), len(step) // lift.shape[1])
                        directions = lift @ sums @ vectors[:, :count]
                        yield (
                            directions / np.abs(directions).max(),
                            _leading(step, seed, lift @ sums),
                            np.sign(typical.trace()),
                        )

    def _sources(self, noises: list[Floats]) -> Iterator[tuple[list[Floats], float]]:
        """Matrices whose columns, and all that those lead to, Y comes to have in its range; and a margin for growth.

        Exponential stays reach all such directions at once. So does a mode or a jump that reaches them alone, and a
        plant that never changes. Such a plant also keeps the directions of the start that grow, which may have no
        noise.
        """
        drifts, steps = ([_parts(own)[0] for own in kind] for kind in (self._flows, self._jumps))
        is_one_plant = all(np.array_equal(own, kind[0]) for kind in (drifts, steps) for own in kind)
        spanned, are_regular = len(self._range(noises).rows), all(jump.matrix is not None for jump in self._jumps)
        alone = [(h, a.T if own in self._flows else 0 * a) for own in self._all for a, _, h in [_parts(own)]]
        is_random = all(self._system.stay_laws[mode].rate is not None for mode in self._modes)
        is_spanned = is_random or any(len(Span.invariant(*map(_exact, own)).rows) == spanned for own in alone)
        if is_one_plant or (are_regular and is_spanned):
            yield noises, 0.0
        if is_one_plant and len(self._modes) == len(self._system.modes) and spanned < self._system.k:
            yield [*noises, self._start], _MARGIN

    def _range(self, sources: list[Floats]) -> Span:
        moves = np.array([_parts(own)[0].T for own in self._all])
        return Span.invariant(_exact(np.vstack(sources)), _exact(moves))

    def _unseen(self, sources: list[Floats]) -> Iterator[Any]:
        """Rows that span each N to try: what one mode does not see, or that and its next jump, or all of them."""
        system, unreached, known = self._system, _normals(self._range(sources)), set()
        groups = [self._all, *([own] for own in self._flows)]
        groups += [
            [system.modes[source], jump] for (source, _), jump in system.jump_maps.items() if source in self._modes
        ]
        for group in groups:
            moves, seen, _ = (_exact(np.array(own)) for own in zip(*map(_parts, group), strict=True))
            span = _normals(Span.invariant(np.vstack([*seen, unreached]), moves))
            if len(span) and (key := tuple(span.flat)) not in known:
                known.add(key)
                yield span

    def _within(self, span: Any, basis: Floats) -> Moments:
        """The linear equation on N, for the modes and jumps that keep it and do not see it."""
        normals, identity = _normals(Span.invariant(span, _exact(np.eye(len(basis))))), np.eye(len(span))

        def is_blind(own: rf.RiccatiSystem | rf.Jump) -> bool:
            move, seen, _ = map(_exact, _parts(own))
            return not (seen @ span.T).any() and not (normals @ move @ span.T).any()

        def flow(mode: rf.RiccatiSystem) -> Floats:
            right, left = (basis.T @ own @ basis for own in (mode.matrix[: mode.k, : mode.k].T, _parts(mode)[0]))
            return np.kron(left, identity) - np.kron(identity, right)

        def jump(own: rf.Jump) -> Any:
            return np.kron(*[basis.T @ _parts(own)[0] @ basis] * 2) if own in blind_jumps else None

        blind_jumps = [own for own in self._jumps if is_blind(own)]
        return Moments.of(
            self._system, (mode for mode in self._modes if is_blind(self._system.modes[mode])), flow, jump
        )


def _parts(own: rf.RiccatiSystem | rf.Jump) -> tuple[Floats, Floats, Floats]:
    if isinstance(own, rf.Jump):
        return own.blocks[3], own.blocks[1], own.blocks[2]
    return own.matrix[own.k :, own.k :], own.matrix[: own.k, own.k :], own.matrix[own.k :, : own.k]


def _normals(span: Span) -> Any:
    """Rows that span what is orthogonal to it."""
    rows = _exact(np.eye(span.rows.shape[1]))
    rows[:, span.pivots] -= span.rows.T
    return np.delete(rows, span.pivots, axis=0)


def _operators(moments: Moments, margin: float) -> Iterator[tuple[Floats, Floats, float]]:
    """Steps whose powers add up to less than the mean, what reads X from them, and the eigenvalue that diverges."""
    for law, flow in zip(moments.laws, moments.flows, strict=True):
        if (rate := tail_rate(law)) < math.inf:
            size = float(np.linalg.norm(flow, 1)) or rate or 1.0
            # A fitted rate is inexact. Any exponential outgrows a heavy tail, but it must be told from a power.
            fitted = rate * (1 + _MARGIN) or _MARGIN * size
            rate = fitted if law.rate is None else max(rate, margin * size)
            if growth(flow) >= rate - _CRITICAL * size:
                yield expm((flow - rate * np.eye(len(flow))) / size), np.eye(len(flow)), 1 - _CRITICAL
    if moments.switches and (fine := moments.renewal()) and (rough := moments.renewal(is_rough=True)):
        radii = [np.abs(np.linalg.eigvals(own[0])).max() for own in (fine, rough)]
        yield *fine, 1 - _CRITICAL + margin + 4 * abs(radii[1] - radii[0])


def _leading(step: Floats, seed: Floats, reading: Floats) -> Floats:
    """What is read from stepⁿ·seed for some very large n, in rows of size one. They share a sign unless Y turns."""
    power, terms = step, []
    for squarings in range(_SQUARINGS):
        power = power @ power
        power /= np.abs(power).max()
        if squarings >= _SQUARINGS // 2:
            terms += [reading @ (power @ seed), reading @ (step @ (power @ seed))]
    return np.array(terms) / np.abs(terms).max(axis=1, keepdims=True)
