"""Exact frames of time-varying systems in mpmath, and gains from discretised operators. Nothing here uses rdeframe.

Each oracle is a function of the time that returns [U; V] as an array of mpf.
"""

import bisect
from itertools import pairwise

import mpmath
import numpy as np
from numpy.polynomial import legendre

mp = mpmath.mp.clone()
mp.dps = 40
exact = np.vectorize(mp.mpf, otypes=[object])

_ORDER = 26  # Of a Taylor step whose length times ‖A‖ and every frequency is at most ½.


def determinant(matrix):
    return mp.det(mp.matrix(matrix.tolist())) if len(matrix) > 1 else matrix[0, 0]


def state(frame):
    """Y and log|det U|, as doubles."""
    k = frame.shape[1]
    inverse = np.array(mp.inverse(mp.matrix(frame[:k].tolist())).tolist())
    return (frame[k:] @ inverse).astype(float), float(mp.log(abs(determinant(frame[:k]))))


def taylor_steps(frame, edges, expansion):
    """For A = Σ fᵢ(t)Mᵢ between the edges: `expansion(t, piece)` gives each Mᵢ with fᵢ's Taylor coefficients at t."""
    edges, steps, frame = list(exact(edges)), [], exact(frame)
    for piece, start in enumerate(edges[:-1]):
        parts, terms = expansion(start, piece), [frame]
        for j in range(_ORDER):
            sums = [(m, sum(terms[j - i] * c for i, c in enumerate(f[: j + 1]))) for m, f in parts]
            terms.append(sum(m @ total for m, total in sums) / (j + 1))
        steps.append(terms)
        frame = _horner(terms, edges[piece + 1] - start)

    def at(t):
        piece = min(max(bisect.bisect(edges, t) - 1, 0), len(steps) - 1)
        return _horner(steps[piece], mp.mpf(t) - edges[piece])

    return at


def _horner(terms, h):
    total = terms[-1]
    for term in terms[-2::-1]:
        total = total * h + term
    return total


def piecewise_polynomial(frame, knots, coefficients):
    """For A = Σ coefficients[i, j]·(t − knots[j])ⁱ."""
    powers = np.diff(knots) ** np.arange(len(coefficients))[:, None]
    norms = (np.abs(coefficients).sum(axis=3).max(axis=2) * powers).sum(axis=0) + 4 * (len(powers) > 1) / np.diff(knots)
    counts = np.ceil(2 * norms * np.diff(knots) / len(coefficients)).astype(int) + 1
    owners = np.repeat(np.arange(len(counts)), counts)
    edges = [t for a, b, n in zip(knots, knots[1:], counts, strict=False) for t in np.linspace(a, b, n + 1)[:-1]]

    def expansion(t, piece):
        h, own = t - mp.mpf(knots[owners[piece]]), exact(coefficients[:, owners[piece]])
        return [(m, [mp.binomial(i, j) * h ** (i - j) for j in range(i + 1)]) for i, m in enumerate(own)]

    return taylor_steps(frame, [*edges, knots[-1]], expansion)


def exponentials(frame, knots, matrices):
    """For matrices that are held between the knots, however large. The frame has one column."""
    frames, knots = [mp.matrix(frame.tolist())], list(exact(knots))
    for matrix, (start, end) in zip(matrices, pairwise(knots), strict=True):
        frames.append(mp.expm(mp.matrix(matrix.tolist()) * (end - start)) * frames[-1])

    def at(t):
        piece = min(max(bisect.bisect(knots, t) - 1, 0), len(matrices) - 1)
        return np.array((mp.expm(mp.matrix(matrices[piece].tolist()) * (t - knots[piece])) * frames[piece]).tolist())

    return at


def periodic(frame, start, end, mean, swing, frequency):
    """For A = mean + swing·sin(frequency·t)."""
    rate = max(np.abs(mean).sum(axis=1).max() + np.abs(swing).sum(axis=1).max(), frequency)
    mean, swing, w = exact(mean), exact(swing), mp.mpf(frequency)

    def expansion(t, piece):
        return [(mean, [1]), (swing, [mp.sin(w * t + j * mp.pi / 2) * w**j / mp.factorial(j) for j in range(_ORDER)])]

    return taylor_steps(frame, np.linspace(start, end, int(rate * (end - start) * 1.5) + 2), expansion)


def operator_norm(plant, edges, nodes):
    """The norm of u ↦ y, discretised by Gauss collocation between the edges. `plant(t)` gives A, B, C and D."""
    x, weights = legendre.leggauss(nodes)
    integral = legendre.legvander(x, nodes) @ legendre.legint(np.linalg.inv(legendre.legvander(x, nodes - 1)), lbnd=-1)
    order, inputs = plant(edges[0])[1].shape
    total, rows = (len(edges) - 1) * nodes * inputs, []
    start = np.zeros((order, total))  # x at the piece's start, for each weighted input
    for piece, (low, high) in enumerate(pairwise(edges)):
        half = (high - low) / 2
        a, b, c, d = map(np.array, zip(*(plant(low + half * (point + 1)) for point in x), strict=True))
        u = np.eye(nodes * inputs, total, piece * nodes * inputs).reshape(nodes, inputs, total)
        u /= np.sqrt(half * weights)[:, None, None]
        system = np.eye(nodes * order) - half * np.einsum("ij,iab->iajb", integral, a).reshape(nodes * order, -1)
        slopes = np.linalg.solve(system, (a @ start + b @ u).reshape(-1, total)).reshape(nodes, order, total)
        states = start + half * np.tensordot(integral, slopes, axes=1)
        rows.append(((c @ states + d @ u) * np.sqrt(half * weights)[:, None, None]).reshape(-1, total))
        start = start + half * np.tensordot(weights, slopes, axes=1)
    return np.linalg.norm(np.vstack(rows), 2)
