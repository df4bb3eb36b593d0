"""What a constant control model's weights tell about P that its Riccati matrix cannot.

The matrix holds BR⁻¹Bᵀ, rounded. That rounding is large if R is ill conditioned, and it spoils the rank of B, on
which P depends near a huge terminal weight. Both are met by solving again from perturbed copies of the weights.
"""

import numpy as np

from rdeframe.checks import EPS, Floats
from rdeframe.flow import Orbit
from rdeframe.flow.orbits.copies import Copies
from rdeframe.flow.stacks import symmetrised
from rdeframe.models.weights import Weights
from rdeframe.systems import RiccatiSystem
from rdeframe.systems.riccati import split_blocks

_PERTURBED = 4  # The number of copies.
_ORDINARY_ROUNDING = 1024 * EPS  # Heuristic: a block's `Copies.error`, over its size, that the solver's own covers.
_WORTH_RETRYING = 1e-10  # Tuning: the relative error from which a small model is solved again in staircase form.
_SMALL_ORDER = 32  # Tuning: a larger one is only where it misses the tolerance.


def refined(
    weights: Weights, frame: Floats, times: Floats, states: Floats, error: Floats, rtol: float
) -> tuple[Floats, Floats] | None:
    """P and its error with respect to the weights themselves, or None if those for the matrix will do.

    Args:
        weights: The model's.
        frame: The terminal weight as a frame.
        times: Times to go.
        states: P at those, as found from the matrix; nan where there is none.
        error: The error of that.
        rtol: The error to aim for, relative to the largest entry of P.
    """
    (order, inputs), is_rough = weights.b.shape, _is_roughly_formed(weights)
    has_staircase = inputs < order and frame[order:].any() and not weights.w.any()
    if not (is_rough or has_staircase):
        return None
    if is_rough and len(rows := np.flatnonzero((times > 0) & (error < np.inf))):
        error = error.copy()
        error[rows] += _from_copies(weights, frame, times[rows], rtol, staircase=False)[2]
    aim = min(rtol, _WORTH_RETRYING) if order <= _SMALL_ORDER else rtol
    if has_staircase and len(rows := np.flatnonzero((error > aim * np.abs(states).max(axis=(1, 2))) & (times > 0))):
        found, own, spread = _from_copies(weights, frame, times[rows], rtol, staircase=True)
        better, states, error = own + spread < error[rows], states.copy(), error.copy()
        states[rows[better]], error[rows[better]] = found[better], (own + spread)[better]
    elif not is_rough:
        return None
    return states, error


def _is_roughly_formed(weights: Weights) -> bool:
    """Whether R⁻¹ or a difference magnifies the rounding of the matrix's entries."""
    if np.count_nonzero(weights.r) == len(weights.r) and not (weights.n.any() or weights.w.any()):
        return False
    copies, perturbed = _copies_of(weights)
    matrices, order = np.array([own.matrix() for own in perturbed]), len(weights.a)
    pairs = zip(split_blocks(copies.error(matrices), order), split_blocks(np.abs(matrices[0]), order), strict=True)
    return any((errors.max(axis=1) > _ORDINARY_ROUNDING * sizes.max(axis=1)).any() for errors, sizes in pairs)


def _copies_of(weights: Weights) -> tuple[Copies, list[Weights]]:
    copies = Copies(_PERTURBED, sum(weights.b.shape) ** 2)
    a, b, q, r, n, w = (copies.perturbed(part[None]) for part in weights)
    return copies, list(map(Weights, a, b, symmetrised(q), symmetrised(r), n, symmetrised(w)))


def _from_copies(
    weights: Weights, frame: Floats, times: Floats, rtol: float, *, staircase: bool
) -> tuple[Floats, Floats, Floats]:
    """P, its error for the matrix that was solved, and the further error that the forming of that matrix causes."""
    (copies, perturbed), order = _copies_of(weights), len(weights.a)
    solutions = []
    for own in perturbed:
        turned, axes = _staircase(own) if staircase else (own, np.eye(order))
        start = _turned_frame(frame, axes) if staircase else frame
        states, error, *_ = Orbit(RiccatiSystem(turned.matrix(), order), start).states(times, rtol)
        solutions.append((symmetrised(axes @ states @ axes.T), error * np.abs(axes).sum(axis=1).max() ** 2))
    spread = copies.error(np.array([states for states, _ in solutions])).max(axis=(1, 2))
    return *solutions[0], np.nan_to_num(spread, nan=np.inf)


def _turned_frame(frame: Floats, axes: Floats) -> Floats:
    """The terminal weight in other axes. A block that is a multiple of I stays one, unrounded."""
    blocks = np.split(frame, 2)
    is_isotropic = [(block == block[0, 0] * np.eye(len(axes))).all() for block in blocks]
    return np.vstack(
        [b if keep else symmetrised(axes.T @ b @ axes) for b, keep in zip(blocks, is_isotropic, strict=True)]
    )


def _staircase(weights: Weights) -> tuple[Weights, Floats]:
    """The weights in orthonormal axes in which the inputs reach the states in order, and those axes as columns.

    B is then zero below its first m rows, and A below its m-th subdiagonal (Van Dooren, "The generalized
    eigenstructure problem in linear system theory", 1981). The zeros are exact, so rounding keeps the different
    powers of the time to go with which the entries of P start.
    """
    order, inputs = weights.b.shape
    axes, reached = np.eye(order), weights.b
    for start in range(0, order, inputs):
        axes[:, start:] = axes[:, start:] @ np.linalg.qr(axes[:, start:].T @ reached, mode="complete")[0]
        reached = weights.a @ axes[:, start : start + inputs]
    a, b = np.triu(axes.T @ weights.a @ axes, -inputs), np.triu(axes.T @ weights.b)
    return weights._replace(a=a, b=b, q=symmetrised(axes.T @ weights.q @ axes), n=axes.T @ weights.n), axes
