"""How a stiff step passes on the error that it starts with.

To first order, δW' = L δW − δW M, so δW(t) = F(t)·δW(0)·G(t) with F' = LF and G' = −GM. These are products of
exponentials of L and M at single times. Those keep undamped modes, which an implicit method would damp, and the
slow eigenvalues, which a mean over time would move where the fast directions turn.
"""

import math

import numpy as np

from rdeframe.checks import Floats
from rdeframe.flow.stacks import diagonals

# All of these are tuning.
_TAYLOR_NORM = 0.25
_TAYLOR_TERMS = np.reshape([1 / math.factorial(n) for n in range(9)], (3, 3))  # In threes, for Horner's rule in X³.
_MOST_CORRECTION = 1.5  # Of the factor for the products' own error. A larger one comes from modes that have died.


def propagators(lefts: Floats, rights: Floats, durations: Floats) -> tuple[Floats, Floats, Floats]:
    """F and G after each of 2ⁿ consecutive durations, scaled to about size one, and the factor left over.

    That factor includes the ratio to the same product on half as many durations, as an estimate of its error.
    """
    logs, products = np.zeros(len(durations)), []
    correction = 0.0
    for generators in (lefts, -rights.mT.copy()):
        steps, step_logs = _exponentials(generators * durations[:, None, None])
        fine, fine_logs = _running_products(steps, step_logs)
        if generators.shape[1] > 1:
            coarse, coarse_logs = steps[1::2] @ steps[1::2], np.zeros(len(steps) // 2)
            while len(coarse) > 1:
                coarse, coarse_logs = _paired(coarse, coarse_logs)
            drift = math.log(np.linalg.norm(fine[-1]) / np.linalg.norm(coarse[-1]) + 1e-300)
            correction += abs(drift + fine_logs[-1] - step_logs.sum() - coarse_logs[-1])
        logs += fine_logs
        products.append(fine)
    return products[0], products[1].mT, np.exp(logs) * np.fmin(np.exp(correction), _MOST_CORRECTION)


def grows_little(lefts: Floats, rights: Floats, durations: Floats, limit: float) -> bool:
    """Whether ∫max(α, 0) dt ≤ limit, for the largest real part α of an eigenvalue of δW ↦ L δW − δW M.

    The symmetric parts bound α at a fifth of its cost (Bendixson's theorem), and so are tried first.
    """
    rates = np.linalg.eigvalsh(lefts + lefts.mT)[:, -1] - np.linalg.eigvalsh(rights + rights.mT)[:, 0]
    if _growth(rates / 2, durations) <= limit:
        return True
    rates = np.linalg.eigvals(lefts).real.max(axis=1) - np.linalg.eigvals(rights).real.min(axis=1)
    return _growth(rates, durations) <= limit


def _growth(rates: Floats, durations: Floats) -> float:
    """Between the samples, a rate is taken to exceed them by at most half its second difference."""
    margins = np.abs(np.diff(rates, 2)) / 2
    return float(np.maximum(rates + np.concatenate([margins[:1], margins, margins[-1:]]), 0.0) @ durations)


def _exponentials(matrices: Floats) -> tuple[Floats, Floats]:
    """exp of each, as a matrix of size one and the log of a factor: scaling and squaring that cannot overflow."""
    powers, means = np.empty((4, *matrices.shape)), matrices.trace(axis1=1, axis2=2) / matrices.shape[1]
    powers[0], powers[1] = np.eye(matrices.shape[1]), matrices
    diagonals(powers[1])[...] -= means[:, None]
    squarings = max(math.frexp(float(np.abs(powers[1]).sum(axis=1).max()) / _TAYLOR_NORM)[1], 0)
    powers[1] *= 0.5**squarings
    for degree in 2, 3:
        np.matmul(powers[degree - 1], powers[1], out=powers[degree])
    low, middle, high = (_TAYLOR_TERMS @ powers[:3].reshape(3, -1)).reshape(powers[:3].shape)
    found, logs = low + powers[3] @ (middle + powers[3] @ high), np.zeros(len(matrices))
    for left in range(squarings)[::-1]:
        found, logs = (found @ found, 2 * logs) if left % 2 else _normalised(found @ found, 2 * logs)
    return found, logs + means


def _running_products(steps: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """steps[n] ··· steps[0] for each n, by a prefix scan with two products for each (Brent and Kung, 1982)."""
    if len(steps) == 1:
        return steps, logs
    pairs, pair_logs = _running_products(*_paired(steps, logs))
    steps, logs = steps.copy(), logs.copy()
    steps[1::2], logs[1::2] = pairs, pair_logs
    steps[2::2], logs[2::2] = steps[2::2] @ pairs[:-1], logs[2::2] + pair_logs[:-1]
    return steps, logs


def _paired(steps: Floats, logs: Floats) -> tuple[Floats, Floats]:
    return _normalised(steps[1::2] @ steps[::2], logs[1::2] + logs[::2])


def _normalised(matrices: Floats, logs: Floats) -> tuple[Floats, Floats]:
    sizes = np.abs(matrices).max(axis=(1, 2)) + 1e-300
    matrices *= 1 / sizes[:, None, None]
    return matrices, logs + np.log(sizes)
