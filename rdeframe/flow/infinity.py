"""Starts at which U is singular, so that Y is infinite."""

from collections.abc import Callable, Collection

import numpy as np

from rdeframe.checks import EPS, Flags, Floats
from rdeframe.errors import InputError
from rdeframe.flow.frames import orthonormal
from rdeframe.flow.invariance.structure import is_semidefinite
from rdeframe.flow.motion import Flow
from rdeframe.flow.taylor.series import DEGREE, series_blocks
from rdeframe.systems import SwitchedSystem
from rdeframe.systems.states import states_of

NEVER_LEAVES = (
    "y0 is at infinity and does not leave it: U stays singular, at least to within rounding, so Y is never defined. "
    "Start from a finite Y, or check A12."
)

_ROUNDING = 8 * EPS  # A singular value of an orthonormal frame's U below this, times d, is zero.
_NEGLIGIBLE = 1e-12  # Tuning: a move with a smaller error serves every starting mode.


def without_initial_zero(
    blocks: Floats,
    at_start: Callable[[Floats], Floats],
    divide: Callable[[Floats], Floats],
    tolerance: float,
    growth: float,
) -> Floats:
    """Divide columns of the matrix polynomial U by the time until it is regular at the start.

    Args:
        blocks: U's coefficients along the first axis, in any basis.
        at_start: Evaluates such coefficients at the start.
        divide: Divides them by the time since the start, dropping the remainder.
        tolerance: The size up to which a singular value counts as zero.
        growth: The factor by which a division magnifies rounding errors.
    """
    for _ in range(len(blocks) // 2):
        _, sizes, turn = np.linalg.svd(at_start(blocks))
        null = sizes <= tolerance
        if not null.any():
            return blocks
        blocks = blocks @ turn.T
        blocks[:, :, null] = divide(blocks[:, :, null])
        tolerance = min(tolerance * growth, 1e-7)
    raise InputError(NEVER_LEAVES)


def leave_infinity(flow: Flow, frame: Floats, longest: float = np.inf) -> tuple[Floats, float, float]:
    """A finite state on the frame's orbit, with no pole between the two.

    Returns:
        The state; the time until it is reached, which is zero if U is regular and at most `longest`;
        and the factor by which rounding is magnified on the way.
    """
    k, units, basis = flow.k, flow._units, orthonormal(frame, flow._units.axes)
    sizes = np.linalg.svd(basis[:k], compute_uv=False)
    if sizes[-1] > _ROUNDING * len(basis):
        return states_of(frame), 0.0, float(sizes[0] / sizes[-1])
    left, sizes, turn = np.linalg.svd(basis[:k])
    basis = basis @ turn.T
    basis[:k] = left * np.where(sizes > _ROUNDING * len(basis), sizes, 0.0)
    series = series_blocks(units.matrix.T, basis.T).mT
    reduced = without_initial_zero(series[:, :k], lambda u: u[0], _shifted_down, _ROUNDING * len(basis), 4)
    growth = np.linalg.norm(np.linalg.solve(reduced[0], reduced[1:]), ord=2, axis=(1, 2))
    step = min(1.0, longest / units.time)
    while growth @ step ** np.arange(1, DEGREE + 1) > 0.5:
        step /= 2
    moved = np.tensordot(step ** np.arange(DEGREE + 1), series, axes=1)
    magnification = float(np.linalg.cond(moved[:k] / np.linalg.norm(moved[:k], axis=0)))
    return states_of(moved) * units.state, step * units.time, magnification


def leave_before_switch(
    system: SwitchedSystem, frame: Floats, weights: Floats, signs: Collection[int] = ()
) -> tuple[Floats, float, Flags]:
    """A finite state that stands for a switched system's start, whose modes have the probabilities `weights`.

    Returns the state, the relative error that it can cause, and the starting modes that it is right for.
    `signs` are those with which the paths are covariances.
    """
    flows = [Flow.of(mode) for mode in system.modes]
    rate = max(system.leaving_rates.max(), *(1 / flow.time_scale for flow in flows))
    moves = [_leave_briefly(flows[mode], frame, rate, signs) for mode in np.flatnonzero(weights)]
    state, error, was_finite = moves[0][0], max(move[1] for move in moves), moves[0][2]
    if system.state_shape == (1, 1):
        valid = np.array([state[0, 0] * mode.matrix[0, 1] > 0 for mode in system.modes])
    else:
        valid = (np.arange(len(flows)) == weights.argmax()) | (error <= _NEGLIGIBLE)
    return state, error, valid | was_finite


def _leave_briefly(flow: Flow, frame: Floats, rate: float, signs: Collection[int]) -> tuple[Floats, float, bool]:
    """Leave so soon that a switch at the rate `rate` is all but impossible on the way.

    Returns the state, the relative error that it can cause, and whether the frame was finite already.
    With several columns, a very large Y drowns its small entries in rounding, so shorter is not better.
    A covariance is moved as a square root, which loses only the condition of its correlations.
    """
    best: tuple[Floats, float, bool] | None = None
    for exponent in (-16,) if len(frame) == 2 else range(-9, 0):
        try:
            state, delay, _ = leave_infinity(flow, frame, 10.0**exponent / rate)
        except np.linalg.LinAlgError:
            continue
        if not delay:
            return state, 0.0, True
        sizes = np.linalg.svd(state / flow._units.state, compute_uv=False)
        loss = sizes[0] / (1 + sizes[-1])
        if any(is_semidefinite(sign * state) for sign in signs) and state.diagonal().all():
            roots = np.sqrt(np.abs(state.diagonal()))
            loss = min(loss, np.linalg.cond(state / roots / roots[:, None]))
        error = 4 * delay * rate + 1e-15 * loss
        if best is None or error < best[1]:
            best = state, error, False
    assert best is not None
    return best


def _shifted_down(blocks: Floats) -> Floats:
    return np.concatenate([blocks[1:], np.zeros_like(blocks[:1])])
