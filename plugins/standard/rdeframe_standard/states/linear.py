"""Exact means, where no mode and no jump has a quadratic term.

Then z = (Y, 1), with Y flattened, moves linearly, and its means obey the equations in `moments`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import expm

import rdeframe as rf
from rdeframe.checks import EPS, Floats, Indices
from rdeframe.paths import is_covariance
from rdeframe_standard.long_run.modes import closed_classes, stationary_shares
from rdeframe_standard.sampling.calendar import is_calendar
from rdeframe_standard.states.moments import MAX_ORDER, Moments

# Rounding models: the means are found again with coefficients that are pushed by this much, and the error is a multiple
# of how far they move, and a share of the largest.
_PUSH, _SAFETY, _ROUNDING = 16 * EPS, 8.0, 1e-13
_CANCELLED = 1e-5  # Tuning: the share of its terms that a mean of zero counts as.
_SAME_STEP = 1e-9  # Tuning: relative. Steps that differ by less share an exponential, with a correction of first order.
_MAX_WORK = 1e10  # Tuning: in exponentials × order³.


def why_not_linear(problem: rf.StateProblem) -> str | None:
    """Why `linear_means` cannot be tried, or None."""
    system, modes = problem.system, _reached(problem)
    couplings = [system.modes[mode].matrix[: system.k, system.k :] for mode in modes]
    couplings += [jump.blocks[1] for (source, _), jump in system.jump_maps.items() if source in modes]
    if any(own.any() for own in couplings) or problem.linear_map is None:
        return "it needs modes, jumps and an `of` that are linear"
    if not problem.is_long_run and any(system.stay_laws[mode].rate is None for mode in modes):
        return "at finite times it needs exponential holding times"
    order = len(modes) * (math.prod(system.state_shape) + 1)
    steps = 1 if problem.is_long_run else len(np.unique(_step_keys(problem.times)))
    return "the equations of the means are too large" if order > MAX_ORDER or steps * order**3 > _MAX_WORK else None


def linear_means(problem: rf.StateProblem) -> tuple[Floats, Floats, Floats]:
    """The means, their errors, and floors for their sizes, at [start, time, entry]; nan unless they settle."""
    rng, reading = np.random.default_rng(0), problem.linear_map
    assert reading is not None

    def pushed(matrix: Floats) -> Floats:
        noise = _PUSH * rng.standard_normal(matrix.shape)
        noise[-1] = 0.0  # The constant stays one.
        return matrix * (1 + noise)

    if not problem.is_long_run:
        moments = Moments.of(problem.system, _reached(problem), _flow, _jump)
        mean, other = (_at_times(problem, own) for own in (moments, moments.mapped(pushed, pushed)))
    else:
        shape = len(problem.states), 1, reading.shape[1]
        mean, other = (np.broadcast_to(own, shape) for own in _long_runs(problem, pushed))
    sizes, weights = np.abs(mean).max(axis=2, keepdims=True), np.abs(reading.T)
    mean, errors = mean @ reading.T, (_SAFETY * np.abs(mean - other) + _ROUNDING * sizes) @ weights
    # Terms may cancel to a mean of zero, whose error can only be measured by their sizes.
    terms = sizes + _input_size(problem) + np.abs(problem.states).max(axis=(1, 2), keepdims=True)
    return mean, errors, np.where(np.abs(mean) <= errors, _CANCELLED * terms * weights.sum(axis=0), 0.0)


def _input_size(problem: rf.StateProblem) -> float:
    """About the most that the constant term of a mode or a jump adds to Y."""
    system, k = problem.system, problem.system.k
    sizes = [np.abs(_jump(own)[:-1, -1]).max() for own in system.jump_maps.values()]
    for mode, law in zip(system.modes, system.stay_laws, strict=True):
        time = min(law.typical, problem.times[-1], 1 / np.abs(_flow(mode)[:-1, :-1]).max())
        sizes.append(np.abs(mode.matrix[k:, :k]).max() * np.nan_to_num(time, posinf=0.0))
    return float(max(sizes))


def _reached(problem: rf.StateProblem) -> list[int]:
    return np.flatnonzero((problem.weights > 0) @ problem.system.reachable).tolist()


def _affine(linear: Any, constant: Floats, corner: float) -> Floats:
    return np.block([[linear, constant.reshape(-1, 1)], [np.zeros(len(linear)), corner]])


def _flow(mode: rf.RiccatiSystem) -> Floats:
    """Y′ = A21 + A22 Y − Y A11."""
    (rows, k), matrix = mode.state_shape, mode.matrix
    return _affine(np.kron(matrix[k:, k:], np.eye(k)) - np.kron(np.eye(rows), matrix[:k, :k].T), matrix[k:, :k], 0.0)


def _jump(jump: rf.Jump) -> Floats:
    """Y ← H + F Y Fᵀ, or (M21 + M22 Y) M11⁻¹."""
    right, _, constant, left = jump.blocks
    if not jump.step:
        right = np.linalg.inv(right).astype(float)
        constant = constant @ right
    return _affine(np.kron(left, right.T), constant, 1.0)


def _step_keys(times: Floats) -> Floats:
    return np.round(np.log(np.diff(times, prepend=0.0) + 1e-300) / _SAME_STEP)


def _at_times(problem: rf.StateProblem, moments: Moments) -> Floats:
    generator, weights = moments.generator(backward=is_calendar(problem)), problem.weights[_reached(problem)]
    spread, gather = (np.ones(len(weights)), weights)[:: 1 if is_calendar(problem) else -1]
    starts = np.column_stack([problem.states.reshape(len(problem.states), -1), np.ones(len(problem.states))])
    means, known, found = np.kron(spread, starts).T, {}, []
    for step, key in zip(np.diff(problem.times, prepend=0.0), _step_keys(problem.times), strict=True):
        if key not in known:
            known[key] = step, expm(generator * step)
        means = known[key][1] @ means
        means += (step - known[key][0]) * (generator @ means)
        found.append(np.tensordot(gather, means.reshape(len(weights), -1, len(starts)), axes=1)[:-1].T)
    return np.stack(found, axis=1)


def _long_runs(problem: rf.StateProblem, pushed: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """The mean of Y, and a second one with pushed coefficients and a rough quadrature."""
    chances, reached = problem.system.jump_probabilities, _reached(problem)
    modes, *others = (own for own in closed_classes(chances) if own[0] in reached)
    if others or not _settles(problem, modes):
        return np.array(np.nan), np.array(np.nan)
    moments = Moments.of(problem.system, modes, _flow, _jump)
    visits = stationary_shares(chances[np.ix_(modes, modes)] * (1 - np.eye(len(modes))))
    other = moments.mapped(pushed, pushed).renewal(is_rough=True)
    return _long_run(moments.renewal(), visits), _long_run(other, visits)


def _long_run(renewal: tuple[Floats, Floats] | None, visits: Floats) -> Floats:
    """m = K m, where the constants of m are the shares of the visits. The constant's own sum is the time."""
    if renewal is None:
        return np.array(np.nan)
    (step, sums), entries = renewal, np.zeros(len(renewal[0]))
    is_free = (np.arange(len(step)) + 1) % len(sums) > 0
    entries[~is_free] = visits
    entries[is_free] = np.linalg.solve((np.eye(len(step)) - step)[np.ix_(is_free, is_free)], (step @ entries)[is_free])
    totals = sums @ entries
    return totals[:-1] / totals[-1]


def _settles(problem: rf.StateProblem, modes: Indices) -> bool:
    """Whether the mean of |ΔY| between two starts decays. Signs can cancel in E ΔY, so beyond scalars and covariances
    it is the mean square that must."""
    system = problem.system
    if not all(system.stay_laws[mode].has_moment(1) for mode in modes):
        return False
    size = math.prod(system.state_shape)
    if size == 1 or is_covariance(system, problem.states):
        moments = Moments.of(system, modes, lambda mode: _flow(mode)[:-1, :-1], lambda jump: _jump(jump)[:-1, :-1])
        moments = moments.mapped(np.asarray, np.abs) if size == 1 else moments
    elif len(modes) * size**2 <= MAX_ORDER:

        def flow(mode: rf.RiccatiSystem) -> Floats:
            return np.kron(own := _flow(mode)[:-1, :-1], np.eye(size)) + np.kron(np.eye(size), own)

        moments = Moments.of(system, modes, flow, lambda jump: np.kron(own := _jump(jump)[:-1, :-1], own))
    else:
        return False
    return (renewal := moments.renewal()) is not None and np.abs(np.linalg.eigvals(renewal[0])).max() < 1 - _ROUNDING
