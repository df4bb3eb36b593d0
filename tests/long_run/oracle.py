"""The long run by methods that the project does not use."""

import math
from functools import reduce
from itertools import combinations

import mpmath
import numpy as np
from scipy.linalg import block_diag, expm, null_space


def _fields(matrix, angles):
    """θ' and d log|x|/dt for x = (cos θ, sin θ)."""
    x = np.array([np.cos(angles), np.sin(angles)])
    moved = np.asarray(matrix, dtype=float) @ x
    return x[0] * moved[1] - x[1] * moved[0], (x * moved).sum(axis=0)


def stationary(matrices, generator, points=201):
    """The rate, the mode weights and the exponent, from the forward equation in Fourier series. No mode may rest."""
    angles = math.pi / 2 + math.pi * np.arange(points) / points
    waves = 2j * np.fft.fftfreq(points, 1 / points)
    slope = np.fft.ifft(waves[:, None] * np.fft.fft(np.eye(points), axis=0), axis=0).real
    speeds, growths = np.array([_fields(matrix, angles) for matrix in matrices]).swapaxes(0, 1)
    forward = np.kron(np.transpose(generator), np.eye(points)) - block_diag(*(slope * own for own in speeds))
    forward[0] = 1.0
    masses = np.linalg.solve(forward, np.eye(len(forward))[0]).reshape(-1, points)
    fluxes = np.abs(speeds[:, 0]) * masses[:, 0] * points / math.pi
    return {"value": fluxes.sum(), "mode_weights": fluxes / fluxes.sum(), "exponent": (growths * masses).sum()}


def cycles(matrices, generator, low=-math.inf, high=math.inf, points=160):
    """The rate, the cv and the mode weights of passages between two levels, in Chebyshev series. No mode may rest."""
    nodes, signs = np.cos(math.pi * np.arange(points + 1) / points)[::-1], (-1.0) ** np.arange(points + 1)
    signs[[0, -1]] *= 2
    slope = signs[:, None] / signs / (nodes[:, None] - nodes + np.eye(points + 1))
    slope -= np.diag(slope.sum(axis=1))
    left, right = math.atan(low), math.atan(high)
    speeds = np.array([_fields(matrix, left + (right - left) * (nodes + 1) / 2)[0] for matrix in matrices])
    backward = np.kron(generator, np.eye(points + 1))
    backward += block_diag(*(own[:, None] * slope * 2 / (right - left) for own in speeds))
    firsts, rises = (points + 1) * np.arange(len(speeds)), speeds[:, 0] > 0
    exits, entries = firsts + points * rises, firsts + points * ~rises
    backward[exits], inside = np.eye(len(backward))[exits], ~np.isin(np.arange(len(backward)), exits)
    moves = np.linalg.solve(backward, np.eye(len(backward))[:, exits])[entries]
    means = np.linalg.solve(backward, -1.0 * inside)
    squares = np.linalg.solve(backward, -2 * means * inside)
    shares = null_space(moves.T - np.eye(len(moves)), rcond=1e-7)[:, 0] if len(moves) > 1 else np.ones(1)
    shares /= shares.sum()
    mean = shares @ means[entries]
    cv = math.sqrt(max(shares @ squares[entries] / mean**2 - 1, 0))
    return {"value": 1 / mean, "cv": cv, "mode_weights": shares, "means": means[entries]}


def trapped_exponent(stable, unstable, speeds, rates):
    """For y' = speedᵢ (y − stableᵢ)(y − unstableᵢ) and A11 = 0, with stable₀ < stable₁ < both unstable ones.

    No flux passes through the trap between the stable points, so the density of mode i is h/|fᵢ| with
    h = exp(−∫ Σ λᵢ/fᵢ), and the exponent is the mean of A12·y.
    """
    with mpmath.workdps(25):
        s, u, c = ([mpmath.mpf(float(v)) for v in own] for own in (stable, unstable, speeds))
        powers = [rates[i] / (c[i] * (u[i] - s[i])) for i in (0, 1)]

        def integral(weight, end):
            """Over the half next to one end, where the distance is z^(1/power)."""

            def integrand(z):
                gap = (s[1] - s[0]) / 2 * z ** (1 / min(powers[end], 1))
                y, gaps = s[end] + (1 - 2 * end) * gap, [gap, s[1] - s[0] - gap][:: 1 - 2 * end]
                h = mpmath.fprod((gaps[i] / (u[i] - y)) ** powers[i] for i in (0, 1))
                total = sum(weight(i, y) / (c[i] * gaps[i] * (u[i] - y)) for i in (0, 1))
                return h / top * total * gap / z / min(powers[end], 1)

            return mpmath.quad(integrand, [0, 0.25, 0.5, 0.75, 0.95, 1])

        top = mpmath.fprod(((s[1] - s[0]) / 2 / (u[i] - (s[0] + s[1]) / 2)) ** powers[i] for i in (0, 1))
        mass, growth = (integral(w, 0) + integral(w, 1) for w in (lambda i, y: 1, lambda i, y: -c[i] * y))
        return float(growth / mass)


def tilted(matrices, rates, p, jumps=None, points=161):
    """A moment's exponent in Fourier series, where `rates` may have a diagonal for jumps. No mode may rest."""
    angles, waves = math.pi * np.arange(points) / points, 2j * np.fft.fftfreq(points, 1 / points)
    series, blocks = np.fft.fft(np.eye(points), axis=0) / points, []
    slope = (np.exp(np.outer(angles, waves)) * waves @ series).real
    for i, j in np.ndindex(np.shape(rates)):
        x = (jumps or {}).get((i, j), np.eye(2)) @ [np.cos(angles), np.sin(angles)]
        moved = (np.exp(np.outer(np.arctan2(x[1], x[0]), waves)) @ series).real * np.hypot(*x)[:, None] ** p
        speeds, growths = _fields(matrices[i], angles)
        blocks.append(rates[i][j] * moved + (i == j) * (speeds[:, None] * slope + np.diag(p * growths - sum(rates[i]))))
    values, vectors = np.linalg.eig(
        np.block([blocks[at : at + len(rates)] for at in range(0, len(blocks), len(rates))])
    )
    return values.real[np.abs(vectors.sum(axis=0)) > 0.999 * np.abs(vectors).sum(axis=0)].max()


def compound(matrix, k):
    subsets = np.array(list(combinations(range(len(matrix)), k)))
    return np.linalg.det(matrix[subsets[:, None, :, None], subsets[:, None]])


def whole_moment(matrices, generator, p, k=1):
    """The growth of E[x ⊗ … ⊗ x] for the minors x. That is the moment's if p is even, or if x stays positive."""

    def lifted(matrix):
        return reduce(np.kron, [compound(np.eye(len(matrix)) + 1e-30j * matrix, k)] * p).imag / 1e-30

    blocks = list(map(lifted, matrices))
    return np.linalg.eigvals(block_diag(*blocks) + np.kron(np.transpose(generator), np.eye(len(blocks[0])))).real.max()


def stepped_moment(steps, transitions, p, k=1):
    """The same for steps of one unit of time, whose matrices are at [mode, next mode]."""
    modes = range(len(transitions))
    blocks = [[transitions[i][j] * reduce(np.kron, [compound(steps[i][j], k)] * p) for i in modes] for j in modes]
    return math.log(np.abs(np.linalg.eigvals(np.block(blocks))).max())


def floquet(matrices, times, k):
    """The exponent of a fixed cycle from a start in general position, in 80 digits."""
    with mpmath.workdps(80):
        steps = [mpmath.expm(mpmath.matrix(own.tolist()) * time) for own, time in zip(matrices, times, strict=True)]
        sizes = sorted(map(abs, mpmath.eig(reduce(lambda total, step: step * total, steps), right=False)))
        return float(sum(map(mpmath.log, sizes[-k:])) / sum(times))


def counted(matrices, times, jump, y0, periods=40_000, parts=16):
    """The rate, the cv and the mode weights of a fixed cycle with one jump, from the sign changes of U on one path."""
    steps = [expm(own * time / parts) for own, time in zip(matrices, times, strict=True) for _ in range(parts)]
    period, starts = jump @ reduce(lambda total, step: step @ total, steps), [np.array([1.0, y0])]
    for _ in range(periods):
        starts.append(period @ starts[-1] / math.hypot(*starts[-1]))
    x, poles, modes = np.transpose(starts[periods // 10 :]), [], []
    for index, step in enumerate(steps):
        before, x, mode = x[0], step @ x, index // parts
        rows = np.flatnonzero(before * x[0] < 0)
        within = (index % parts + before[rows] / (before - x[0])[rows]) / parts
        poles += list(rows * sum(times) + sum(times[:mode]) + within * times[mode])
        modes += [mode] * len(rows)
    if not poles:
        return {"value": 0.0}
    gaps, weights = np.diff(np.sort(poles)), np.bincount(modes, minlength=len(times)) / len(modes)
    return {"value": 1 / gaps.mean(), "cv": gaps.std() / gaps.mean(), "mode_weights": weights}
