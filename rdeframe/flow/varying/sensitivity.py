"""How a stiff step passes on the error that it starts with.

To first order, δW' = L δW − δW M, so δW(t) = F(t)·δW(0)·G(t) with F' = LF and G' = −GM. These are products of
exponentials of L and M at single times. Those keep undamped modes, which an implicit method would damp, and the
slow eigenvalues, which a mean over time would move where the fast directions turn.
"""

import math

import numpy as np

from rdeframe.checks import Floats

# All of these are tuning.
_TAYLOR_NORM, _TAYLOR_DEGREE = 0.25, 8
_MOST_CORRECTION = 1.5  # Of the factor for the products' own error. A larger one comes from modes that have died.


def propagators(lefts: Floats, rights: Floats, durations: Floats) -> tuple[Floats, Floats, Floats]:
    """F and G after each of an even number of consecutive durations, scaled to size one, and the factor left over.

    That factor includes the ratio to the same product on half as many durations, as an estimate of its error.
    """
    logs, products = np.zeros(len(durations)), []
    correction = 0.0
    for generators in (lefts, -rights.mT):
        steps, step_logs = _exponentials(generators * durations[:, None, None])
        fine, fine_logs = _running_products(steps, step_logs)
        if generators.shape[1] > 1:
            even = slice(1, None, 2)
            coarse, coarse_logs = _running_products(steps[even] @ steps[even], np.zeros(len(steps) // 2))
            drift = math.log(np.linalg.norm(fine[-1]) / np.linalg.norm(coarse[-1]) + 1e-300)
            correction += abs(drift + fine_logs[-1] - step_logs.sum() - coarse_logs[-1])
        logs += fine_logs
        products.append(fine)
    return products[0], products[1].mT, np.exp(logs) * np.fmin(np.exp(correction), _MOST_CORRECTION)


def growth_bound(lefts: Floats, rights: Floats, durations: Floats) -> float:
    """∫max(α, 0) dt, for the largest real part α of an eigenvalue of δW ↦ L δW − δW M.

    Between the samples, α is taken to exceed them by at most half its second difference.
    """
    rates = np.linalg.eigvals(lefts).real.max(axis=1) - np.linalg.eigvals(rights).real.min(axis=1)
    margins = np.pad(np.abs(np.diff(rates, 2)), 1, mode="edge") / 2
    return float(np.maximum(rates + margins, 0.0) @ durations)


def _exponentials(matrices: Floats) -> tuple[Floats, Floats]:
    """exp of each, as a matrix of size one and the log of a factor: scaling and squaring that cannot overflow."""
    identity, means = np.eye(matrices.shape[1]), matrices.trace(axis1=1, axis2=2) / matrices.shape[1]
    centred = matrices - means[:, None, None] * identity
    squarings = max(math.frexp(float(np.abs(centred).sum(axis=2).max()) / _TAYLOR_NORM)[1], 0)
    small, found, logs = np.ldexp(centred, -squarings), identity, np.zeros(len(matrices))
    for degree in range(_TAYLOR_DEGREE, 0, -1):
        found = identity + small @ found / degree
    for _ in range(squarings):
        found, logs = _normalised(found @ found, 2 * logs)
    return found, logs + means


def _running_products(steps: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """steps[n] ··· steps[0] for each n, by a prefix scan."""
    steps, logs, stride = steps.copy(), logs.copy(), 1
    while stride < len(steps):
        steps[stride:], logs[stride:] = _normalised(steps[stride:] @ steps[:-stride], logs[stride:] + logs[:-stride])
        stride *= 2
    return steps, logs


def _normalised(matrices: Floats, logs: Floats) -> tuple[Floats, Floats]:
    sizes = np.abs(matrices).max(axis=(1, 2)) + 1e-300
    return matrices / sizes[:, None, None], logs + np.log(sizes)
