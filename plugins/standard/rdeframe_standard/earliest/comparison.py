"""A lower bound in any dimension, from one equation that dominates all the modes.

A symmetric equation is Y' = [I; Y]ᵀ S [I; Y], with S = [[A21, A22], [−A11, −A12]]. If S(t) ⪰ Sᵢ for each mode that can
be active at t, its solution Z(t) ⪰ Y(t) under any switching (Reid, "Riccati Differential Equations", 1972). Where one
mode dominates, that is S, and the bound is exact. Otherwise there is no least such S, but for a weight Ω = LLᵀ,

    S = S₀ + L⁻ᵀ (Lᵀ (S₁ − S₀) L)₊ L⁻¹    has the least tr(ΩS) above S₀ and S₁.

A change of S moves Z's escape by −∫ tr(Ω(t) δS) dt, with Ω = [I; Z] Λ [I; Z]ᵀ and the adjoint Λ. So S is taken constant
on pieces of time, and its weights are averaged over the escapes of the bounds so far.

Only ceilings are needed: a floor is the ceiling of −Y, and any Y is bounded by that of [[0, Yᵀ], [Y, 0]].
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

import rdeframe as rf
from rdeframe.checks import EPS, Floats
from rdeframe.flow import Flow, Passage, common_axes
from rdeframe.paths import is_covariance
from rdeframe_standard.earliest.rules import Bound, Rules

# Rounding model.
_NOISE = 8 * EPS  # Times the order: an asymmetry or a negative eigenvalue this small is the rounding of the data.
_LIFT = 1e-12  # A ceiling is raised by this share of its rows' sizes whenever it has been computed.
_MARGIN = 1e-11  # Relative, of a time.
# Tuning.
_MOST_STAYS = 2000  # In a dominating mode that follows itself.
_PIECES = 32
_ROUNDS = 40
_PATIENCE, _GAIN = 7, 3e-3  # So many rounds in a row may gain less than this share.
_FIRST_PACE, _SLOWER = 0.4, 0.7  # The share of the newest weight; and a factor on it whenever the bound has fallen.
_SHORT_OF_POLE = 0.98  # The share of its last piece at which the adjoint begins.


class _Piece(NamedTuple):
    """How long a ceiling is known to last in a piece, the limit that it reaches, and its state if it goes on."""

    spent: float
    reached: int
    after: Floats | None = None


class _Run(NamedTuple):
    """Where a ceiling ends, and for each piece before that its matrix, its first state and its duration."""

    lower: float
    pieces: list[tuple[Floats, Floats, float]]
    reached: int


class Comparison:
    """The ceilings that bound a problem, and how far each is known to last."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.ceilings = rules, list(_ceilings(rules))
        bounds = [ceiling.constant() for ceiling in self.ceilings]
        self.lowers = [bound.lower for bound in bounds]
        self.bound = Bound(min(self.lowers, default=math.inf), [lead for bound in bounds for lead in bound.leads])

    @property
    def order(self) -> int:
        """The σ for which a state escapes no later if σY is greater; or zero."""
        sign = self.ceilings[0].sign if len(self.ceilings) == 1 else 0
        is_kept = not self.rules.jumps or is_covariance(self.rules.system, self.rules.problem.states)
        return sign * is_kept

    def tuned(self, span: float) -> Iterator[float]:
        """Rising bounds, from better and better pieces up to the time `span` for the ceiling that ends first."""
        trials = [ceiling.tuned(span) for ceiling in self.ceilings]
        while (lower := next(trials[first := int(np.argmin(self.lowers))], None)) is not None:
            self.lowers[first] = max(self.lowers[first], lower)
            yield min(self.lowers)


class _Ceiling:
    """The forms of the entered modes, a start, and limits that a ceiling reaches no later than any path.

    Attributes:
        sign: The σ if the state is σY; else zero.
        holds_until: The first time at which a jump could lead above it.
    """

    def __init__(self, rules: Rules, forms: Floats, start: Floats, limits: list[rf.Limit], sign: int = 0) -> None:
        self.rules, self.forms, self.start, self.limits = rules, forms, start, tuple(limits)
        self.sign, raising = sign, [i for (i, _), jump in rules.jumps.items() if not _lowers(rules, jump, sign)]
        self.holds_until = float(np.min((rules.opens + rules.shortest)[raising], initial=math.inf)) * (1 - _MARGIN)
        self.axes = common_axes(tuple(rf.RiccatiSystem(_matrix(form), len(start)) for form in forms))

    def constant(self) -> Bound:
        """With a new piece only where another mode becomes possible. Its lead takes the modes that dominate."""
        cuts = np.unique(self.rules.opens[self.rules.entered])
        forms = [self._form(time, np.diag(self.axes**2)) for time in cuts]
        lower, stays = self._run(cuts, forms, self.rules.problem.horizon).lower, []
        for time, duration, form in zip(cuts, np.diff(cuts, append=math.inf).tolist(), forms, strict=True):
            equal = np.array(self.rules.entered)[(self.forms == form).all(axis=(1, 2))]
            stays += [(mode, duration) for mode in equal[self.rules.opens[equal] <= time][:1].tolist()]
        laps = [self.rules.held(mode, lower, _MOST_STAYS) for mode in equal.tolist() if self.rules.follows[mode, mode]]
        return Bound(lower, [self.rules.allowed(stays), *laps])

    def tuned(self, span: float) -> Iterator[float]:
        """Bounds with pieces up to the time `span`. They tend to rise."""
        opens = self.rules.opens[self.rules.opens < span]
        cuts = np.union1d(np.linspace(0, span, _PIECES, endpoint=False), opens)
        weights, best, waited = np.array([np.eye(len(self.axes)) / len(self.axes)] * len(cuts)), 0.0, 0
        scales, pace, last = np.outer(self.axes, self.axes), _FIRST_PACE, 0.0
        for _ in range(self.rules.share(_ROUNDS)):
            forms = [self._form(time, weight * scales) for time, weight in zip(cuts, weights, strict=True)]
            run = self._run(cuts, forms, span)
            yield run.lower
            pace, last = pace * (_SLOWER if run.lower < last else 1.0), run.lower
            best, waited = max(best, run.lower), 0 if run.lower > best * (1 + _GAIN) else waited + 1
            if waited > _PATIENCE * self.rules.effort or run.lower >= self.holds_until:
                return
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                for index, found in self._sensitivities(run):
                    if np.isfinite(share := found / scales / np.trace(found / scales)).all():
                        weights[index] += pace * (share - weights[index])

    def _form(self, time: float, weight: Floats) -> Floats:
        """A form above those of all the modes that can be active at this time."""
        forms = self.forms[self.rules.opens[self.rules.entered] <= time]
        ceiling, *others = forms[np.argsort(-np.tensordot(forms, weight, axes=2), kind="stable")]
        for form in others:
            ceiling = _above(ceiling, form, weight)
        return ceiling

    def _run(self, cuts: Floats, forms: list[Floats], horizon: float) -> _Run:
        state, pieces, times = self.start, [], cuts.tolist()
        for time, end, form in zip(times, [*times[1:], math.inf], forms, strict=True):
            system = rf.RiccatiSystem(_matrix(form), len(state))
            duration = min(end, horizon * (1 + 2 * _MARGIN)) - time
            spent, reached, after = self._piece(system, state, duration, end >= horizon)
            pieces.append((system.matrix, state, spent * (_SHORT_OF_POLE if after is None else 1.0)))
            if after is None:
                break
            state = after
        return _Run(min((time + spent) * (1 - _MARGIN), self.holds_until), pieces, reached)

    def _piece(self, system: rf.RiccatiSystem, state: Floats, duration: float, is_last: bool) -> _Piece:
        if is_last:
            found = rf.solve(rf.EscapeProblem(system, state[None], duration, limits=self.limits), warn=False)[0]
            return _Piece(found.lower, found.reached if self.limits else -1)
        flow = Flow(system.matrix, system.k)
        passage = Passage(flow, self.limits)
        moved = (passage if self.limits else flow).advance(state[None], np.array([duration]))
        if not (np.isnan(moved.time[0]) and np.isfinite(moved.states).all()):
            return _Piece(np.nan_to_num(moved.time, nan=moved.lower[0])[0], getattr(moved, "reached", [-1])[0])
        after = _raised(moved.states[0])
        if self.limits and (reached := passage.reached(state[None], _raised(after)[None])[0]) >= 0:
            return _Piece(duration, reached)  # Raising must not lift it over a limit.
        return _Piece(duration, -1, after)

    def _sensitivities(self, run: _Run) -> Iterator[tuple[int, Floats]]:
        """The weight Ω of each piece, from the last to the first. Over a piece, Λ becomes U⁻¹ΛU⁻ᵀ."""
        order, adjoint = len(self.start), None
        if 0 <= run.reached < len(self.limits):
            adjoint = self.limits[run.reached].weights_for(self.start.shape)
        for index, (matrix, state, duration) in reversed(list(enumerate(run.pieces))):
            first = np.vstack([np.eye(order), state])
            last = expm(matrix * duration) @ first
            inverse = np.linalg.inv(last[:order])
            if adjoint is None:
                top = np.linalg.eigh(last[order:] @ inverse)[1][:, -1]
                adjoint = np.outer(top, top)
            adjoint = inverse @ adjoint @ inverse.T
            adjoint /= np.abs(adjoint).max()
            yield index, first @ adjoint @ first.T + last @ adjoint @ last.T


def _ceilings(rules: Rules) -> Iterator[_Ceiling]:
    """One for Y; one for −Y if a fall could end a path; and one for both if a limit's weights are indefinite."""
    start, k = rules.start, rules.system.k
    matrices = np.array([rules.system.modes[mode].matrix for mode in rules.entered])
    levels = [limit.level for limit in rules.limits if limit.weights_for(start.shape) is None]
    rising = []  # Weights W and levels L with sum(W * Y) < L at the start.
    for limit in rules.limits:
        if (weights := limit.weights_for(start.shape)) is not None:
            sign = 1 if limit.quantity(start) < limit.level else -1
            rising.append((sign * weights, sign * limit.level))
    if (forms := _symmetric_forms(matrices, start)) is None:
        limits = [rf.Limit.linear(_positive_part(_embedded(weights)), level) for weights, level in rising]
        yield _Ceiling(rules, _embedded_forms(matrices, k), _embedded(start), limits)
        return
    split = [([_positive_part(sign * (own + own.T) / 2) for sign in (1, -1)], level) for own, level in rising]
    for side, (own, state) in enumerate([(forms, start), (_mirrored(forms), -start)]):
        limits = [rf.Limit.linear(both[side], level) for both, level in split if both[side].any() > both[~side].any()]
        above = [(-1) ** side * level for level in levels]
        limits += [rf.Limit.eigenvalue(level) for level in above if not dominates(state, level * np.eye(k))]
        is_negative = dominates(0 * state, state) and all(dominates(0 * state, form[:k, :k]) for form in own)
        is_negative &= all(-((-1) ** side) in jump.signs for jump in rules.jumps.values())
        is_concave = all(dominates(0 * state, form[k:, k:]) for form in own) and not rules.jumps
        if limits or not (is_negative or is_concave):
            yield _Ceiling(rules, own, state, limits, (-1) ** side)
    if limits := [rf.Limit.linear(block_diag(*both), level) for both, level in split if all(map(np.any, both))]:
        yield _Ceiling(rules, _side_by_side([forms, _mirrored(forms)]), block_diag(start, -start), limits)


def _lowers(rules: Rules, jump: rf.Jump, sign: int) -> bool:
    """Whether it never raises sign·Y, as a measurement does not raise a covariance."""
    if not (sign and jump.step and np.array_equal(jump.step.transition, np.eye(jump.k))):
        return False
    _, information, noise = jump.step
    is_measured = sign in jump.signs and is_covariance(rules.system, rules.problem.states)
    return dominates(0 * noise, sign * noise) and (is_measured or not information.any())


def _symmetric_forms(matrices: Floats, start: Floats) -> Floats | None:
    """Each S, if the modes and the start are symmetric."""
    rows, k = start.shape
    if rows != k:
        return None
    traces = np.trace(matrices, axis1=1, axis2=2)[:, None, None]
    shifted = matrices - traces / (2 * k) * np.eye(2 * k) * (matrices[:, :k, :k] != -matrices[:, k:, k:].mT).any()
    forms = np.concatenate([shifted[:, k:], -shifted[:, :k]], axis=1)
    for stack in forms, start[None]:
        sizes = np.sqrt(np.abs(stack.diagonal(axis1=1, axis2=2)))
        scale = np.abs(stack) + sizes[:, None] * sizes[:, :, None]
        if (np.abs(stack - stack.mT) > _NOISE * k * scale).any():
            return None
    return (forms + forms.mT) / 2


def dominates(upper: Floats, lower: Floats) -> bool:
    """Whether upper ⪰ lower, but for the rounding of their entries."""
    rows = (upper != lower).any(axis=0)
    sizes = np.sqrt(np.abs(upper.diagonal()) + np.abs(lower.diagonal()))[rows]
    if not sizes.all() or not rows.any():
        return not rows.any()
    scaled = (upper - lower)[np.ix_(rows, rows)] / sizes / sizes[:, None]
    return bool(np.linalg.eigvalsh(scaled)[0] >= -_NOISE * len(sizes))


def _raised(matrix: Floats) -> Floats:
    """A symmetric matrix above all that are within rounding of this one. Rows of zeros stay so."""
    matrix, sizes = (matrix + matrix.T) / 2, np.abs(matrix.diagonal())
    return matrix + _LIFT * np.diag(sizes if dominates(matrix, 0 * matrix) else np.abs(matrix).sum(axis=1))


def _above(first: Floats, second: Floats, weight: Floats) -> Floats:
    if dominates(first, second):
        return first
    if dominates(second, first):
        return second
    block = np.ix_(*[(first != second).any(axis=0)] * 2)
    own = weight[block]
    root = np.linalg.cholesky(own + 1e-6 * np.diag(own.diagonal()))
    inverse, ceiling = np.linalg.inv(root), first.copy()
    excess = inverse.T @ _positive_part(root.T @ (second - first)[block] @ root) @ inverse
    ceiling[block] += _raised(excess) + 1e-9 * np.diag(np.abs((second - first)[block]).sum(axis=1))
    return ceiling


def _positive_part(matrix: Floats) -> Floats:
    if dominates(matrix, 0 * matrix) or dominates(0 * matrix, matrix):
        return matrix * (np.trace(matrix) > 0)
    values, vectors = np.linalg.eigh(matrix)
    part = (vectors * np.maximum(values, 0.0)) @ vectors.T
    return (part + part.T) / 2


def _matrix(form: Floats) -> Floats:
    return np.vstack([-form[len(form) // 2 :], form[: len(form) // 2]])


def _mirrored(forms: Floats) -> Floats:
    """Those of −Y."""
    signs = np.repeat([1, -1], forms.shape[1] // 2)
    return -forms * np.outer(signs, signs)


def _embedded(matrix: Floats) -> Floats:
    rows, columns = matrix.shape
    return np.block([[np.zeros((columns, columns)), matrix.T], [matrix, np.zeros((rows, rows))]])


def _embedded_forms(matrices: Floats, k: int) -> Floats:
    """Those of [[0, Yᵀ], [Y, 0]]."""
    drifts = [block_diag(-a[:k, :k].T, a[k:, k:]) for a in matrices]
    return np.array([
        np.block([[_embedded(a[k:, :k]), drift], [drift.T, -_embedded(a[:k, k:].T)]])
        for a, drift in zip(matrices, drifts, strict=True)
    ])  # fmt: skip


def _side_by_side(parts: list[Floats]) -> Floats:
    """The forms of a block-diagonal state, from those of its blocks, which have one size."""
    order = np.arange(len(parts) * parts[0].shape[1]).reshape(len(parts), 2, -1).swapaxes(0, 1).ravel()
    return np.array([block_diag(*own)[np.ix_(order, order)] for own in zip(*parts, strict=True)])
