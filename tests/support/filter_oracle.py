"""A sampled filter's covariance along given arrivals, by the textbook formulas in as many digits as they need."""

import mpmath as mp
import numpy as np


def covariances(a, c, w, v, start, used_rows, gaps=None, digits=120):
    """P after each sample, of which `used_rows` says what arrived. Without `gaps`, the plant is discrete."""
    with mp.workdps(digits):
        a, w, p, order, found = mp.matrix(a.tolist()), mp.matrix(w.tolist()), mp.matrix(start.tolist()), len(a), []
        steps = {gap: _van_loan(a, w, gap, order) for gap in set(gaps or ())}
        for index, rows in enumerate(used_rows):
            if gaps:
                f, q = steps[gaps[index]]
                p = f * p * f.T + q
            if np.any(rows):
                own = mp.matrix(c[rows].tolist())
                p -= p * own.T * (own * p * own.T + mp.matrix(v[np.ix_(rows, rows)].tolist())) ** -1 * own * p
            p = p if gaps else a * p * a.T + w
            p = (p + p.T) / 2
            found.append(p.tolist())
    return np.array(found, dtype=float)


def _van_loan(a, w, gap, order):
    block = mp.zeros(2 * order)
    block[:order, :order], block[:order, order:], block[order:, order:] = -a, w, a.T
    whole = mp.expm(block * gap)
    return whole[order:, order:].T, whole[order:, order:].T * whole[:order, order:]


def correlation_error(found, truth):
    """The largest error of an entry, over the product of its two standard deviations."""
    sizes = np.sqrt(np.diagonal(truth, axis1=-2, axis2=-1)) + 1e-150
    return float(np.max(np.abs(found - truth) / sizes[..., None] / sizes[..., None, :]))
