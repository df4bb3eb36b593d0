"""Random systems that are meant to break the long run, each with what is known of it by other means.

A family takes a generator and returns the system, the start, and true values by the result's field names, with
"exponent" for the exponent's value, "moments" for those of the moments by p, and "slack" for the oracle's own error.
"""

import warnings
from itertools import combinations

import numpy as np
from scipy import stats
from scipy.linalg import block_diag, expm, null_space

import rdeframe as rf
from tests.long_run import oracle

# Modes and a generator under which the mean square grows at the rate 0.3427374727.
MEAN_SQUARE = (
    [
        [[-0.9, -0.65, -0.1], [0.2, 0.05, 0.05], [-0.3, -0.4, -0.15]],
        [[0.3, 0.15, -0.6], [-0.5, 0.3, 0.1], [-0.85, -0.05, -1.1]],
    ],
    [[-1, 1], [2, -2]],
)


def switched(matrices, generator, k=1):
    return rf.SwitchedSystem([rf.RiccatiSystem(matrix, k) for matrix in matrices], generator=generator)


def _generator(rng, count, low, high):
    jumps = 10 ** rng.uniform(low, high) * rng.uniform(0.2, 1, (count, count)) * (1 - np.eye(count))
    return jumps - np.diag(jumps.sum(axis=1))


def _shares(generator):
    shares = null_space(generator.T, rcond=1e-13)[:, 0]
    return shares / shares.sum()


def _turning(rng, count, signs=(1, -1)):
    """Matrices without a real eigenvector."""
    a, b, c, shift = rng.uniform([0.5, -0.45, 0.5, -1], [2, 0.45, 2, 1], (count, 4)).T
    traceless = np.array([[-b, -c], [a, b]]).transpose(2, 0, 1) * rng.choice(signs, count)[:, None, None]
    return traceless + shift[:, None, None] * np.eye(2)


def rotations(rng, low=-2, high=1.3):
    """Two to four modes that turn either way."""
    count = rng.integers(2, 5)
    matrices, generator = _turning(rng, count), _generator(rng, count, low, high)
    truth = oracle.stationary(matrices, generator) | {"cv": oracle.cycles(matrices, generator)["cv"], "slack": 1e-9}
    return switched(matrices, generator), rng.normal(), truth


def units(rng):
    """The same in extreme units of y and of time."""
    system, y0, truth = rotations(rng, -1, 0.5)
    size, speed = 2.0 ** rng.integers(-60, 60, 2)
    matrices = [speed * mode.matrix * [[1, 1 / size], [size, 1]] for mode in system.modes]
    truth |= {name: speed * truth[name] for name in ("value", "exponent")}
    return switched(matrices, speed * system.generator), size * y0, truth | {"scale": speed}


def traps(rng):
    """No poles, a density with two singular ends, and sometimes a very narrow trap."""
    stable = rng.normal() + np.array([0, 10 ** rng.uniform(-5, 0)])
    unstable, speeds, generator = (
        stable[1] + rng.uniform(0.2, 3, 2),
        rng.uniform(0.5, 2, 2),
        _generator(rng, 2, -2.5, 1),
    )
    matrices = [[[0, -c], [c * s * u, -c * (s + u)]] for s, u, c in zip(stable, unstable, speeds, strict=True)]
    exponent = oracle.trapped_exponent(stable, unstable, speeds, -generator.diagonal())
    return switched(matrices, generator), 10.0, {"value": 0.0, "exponent": exponent, "slack": 1e-12}


def shared(rng):
    """Triangular matrices behind an exact shear, from a start on their common eigenvector or off it."""
    count, point = rng.integers(2, 4), rng.integers(-4, 5) / 2
    triangles, generator = np.triu(rng.integers(-8, 9, (count, 2, 2)) / 4), _generator(rng, count, -3, 2)
    shear, exponents = np.array([[1, 0], [point, 1]]), _shares(generator) @ triangles.diagonal(axis1=1, axis2=2)
    is_on = rng.random() < 0.3
    truth = {"exponent": exponents[0] if is_on else exponents.max(), "slack": 1e-12}
    p, diagonals = 0.7, triangles.diagonal(axis1=1, axis2=2).T[: 2 - is_on]
    truth["moments"] = {p: max(np.linalg.eigvals(generator + p * np.diag(own)).real.max() for own in diagonals)}
    if is_on or exponents[0] > exponents[1]:
        truth["value"] = 0.0
    return switched(shear @ triangles @ (2 * np.eye(2) - shear), generator), point + (not is_on) * 0.375, truth


def _any(rng, low, high):
    count = rng.integers(2, 5)
    matrices, generator = rng.normal(size=(count, 2, 2)), _generator(rng, count, low, high)
    matrices[0, 0, 1] *= rng.random() < 0.8
    return matrices, generator


def reversed_time(rng):
    """Any matrices and rates, some with a zero A12, against the same run backward, which has other meshes.

    That has the same growth without the trace and, if all poles are passed in one direction, the same rate.
    """
    matrices, generator = _any(rng, -3, 4)
    if is_one_way := rng.random() < 0.7:
        matrices[:, 0, 1] = -np.abs(matrices[:, 0, 1])
    shares = _shares(generator)
    backward = switched(-matrices, generator.T * shares / shares[:, None])
    with warnings.catch_warnings(action="ignore"):
        rate, exponent = rf.escape_rate(backward, 0.1), rf.lyapunov_exponent(backward, 0.1)
    truth = {"exponent": exponent.value + shares @ matrices.trace(axis1=1, axis2=2)} if exponent.converged else {}
    truth |= {"value": rate.value} if rate.converged and is_one_way else {}
    return switched(matrices, generator), rng.normal(), truth | {"slack": 2e-9}


def collocated(rng):
    """Any matrices, for a sampler to meet the values from collocation."""
    system = switched(*_any(rng, -0.7, 0.5))
    rate, exponent = rf.escape_rate(system, 0.1), rf.lyapunov_exponent(system, 0.1)
    truth = {name: getattr(rate, name) for name in (("value", "cv", "mode_weights") if rate.value else ("value",))}
    return system, 0.1, truth | {"exponent": exponent.value, "slack": 2e-9}


def neurons(rng):
    """Thresholds of either sign, from near zero to huge, with and without a finite reset."""
    count = rng.integers(2, 4)
    currents, generator = rng.uniform(0.3, 3, count), _generator(rng, count, -1, 0.7)
    threshold = rng.choice([0.0, 1e-7, -0.7, 2.0, 1e9, np.inf])
    reset = rng.choice([-np.inf, min(threshold, 1) - rng.uniform(0.3, 3)])
    truth = oracle.cycles([[[0, -1], [current, 0]] for current in currents], generator, reset, threshold)
    neuron = rf.models.Neuron(currents, generator=generator, threshold=threshold, reset=reset)
    return neuron, None, {name: truth[name] for name in ("value", "cv", "mode_weights")} | {"slack": 1e-8}


def channels(rng):
    """Two or three scalar channels, at times all alike, behind a change of coordinates that keeps the poles."""
    k, generator = rng.integers(2, 4), _generator(rng, 2, -0.3, 0.3)
    parts = [np.round(8 * _turning(rng, 2)) / 8 for _ in range(k)]
    parts = [part - part.trace(axis1=1, axis2=2)[:, None, None] / 2 * np.eye(2) for part in parts]
    parts = parts[:1] * k if rng.random() < 0.4 else parts
    truths, order = [oracle.stationary(part, generator) for part in parts], np.arange(2 * k).reshape(k, 2).T.ravel()
    change = np.eye(2 * k) + np.tril(rng.integers(-1, 2, (2 * k, 2 * k)) / 2, -1)
    inverse = np.round(np.linalg.inv(change) * 64) / 64
    matrices = [change @ block_diag(*(part[mode] for part in parts))[np.ix_(order, order)] @ inverse for mode in (0, 1)]
    frame = change @ np.vstack([np.eye(k), np.diag(rng.integers(-4, 5, k) / 4)])
    rate = sum(truth["value"] for truth in truths)
    weights = sum(truth["value"] * truth["mode_weights"] for truth in truths) / rate
    truth = {"value": rate, "mode_weights": weights, "exponent": sum(truth["exponent"] for truth in truths)}
    return switched(matrices, generator, k), frame[k:] @ inverse[:k, :k], truth | {"slack": 1e-9}


def racing(rng):
    """Triangular matrices, whose diagonal entries take turns to lead. The transient can overshoot, and last long."""
    order, generator = rng.integers(3, 6), _generator(rng, 2, -0.3, 0.3)
    diagonals = rng.normal(size=(2, order)) * rng.uniform(0.1, 2, order)
    diagonals -= _shares(generator) @ diagonals + rng.uniform(0, 0.8, order)
    matrices = [np.diag(own) + np.triu(rng.normal(size=(order, order)), 1) * rng.integers(2) for own in diagonals]
    truth = {"exponent": (_shares(generator) @ diagonals).max(), "slack": 1e-12}
    return switched(matrices, generator), rng.normal(size=order - 1), truth


def many_modes(rng):
    """A scalar family whose modes are split into 18 or more, by a second chain that changes nothing."""
    system, y0, truth = (rotations, units, traps, shared, reversed_time, neurons)[rng.integers(6)](rng)
    copies = -(-18 // len(system.modes))
    idle = np.abs(system.generator).max() * (np.roll(np.eye(copies), 1, axis=1) - np.eye(copies))
    generator = np.kron(np.eye(copies), system.generator) + np.kron(idle, np.eye(len(system.modes)))
    if isinstance(system, rf.models.Neuron):
        levels = {"threshold": system.threshold, "reset": system.reset}
        split = rf.models.Neuron(np.tile(system.currents, copies), generator=generator, **levels)
    else:
        split = rf.SwitchedSystem(system.modes * copies, generator=generator)
    if "mode_weights" in truth:
        return split, y0, truth | {"mode_weights": np.tile(truth["mode_weights"], copies) / copies}
    return split, y0, {name: truth[name] for name in truth if name != "value"}


def kicked(rng):
    """Modes that turn, with jumps at some switches, and moments of any order and sign."""
    count = rng.integers(1, 4)
    matrices, rates = _turning(rng, count), 10 ** rng.uniform(-1, 0.7, (count, count))
    jumps = {pair: expm(0.3 * rng.normal(size=(2, 2))) for pair in np.ndindex(count, count) if rng.random() < 0.5}
    jumps, p = (jumps, rng.uniform(0.1, 6)) if count == 1 or rng.random() < 0.6 else ({}, rng.uniform(-5, 6))
    holding, modes = [stats.expon(scale=1 / own.sum()) for own in rates], list(map(rf.RiccatiSystem, matrices))
    system = rf.SwitchedSystem(modes, holding=holding, transitions=rates / rates.sum(axis=1)[:, None], jumps=jumps)
    return system, rng.normal(), {"moments": {p: oracle.tilted(matrices, rates, p, jumps)}, "slack": 1e-8}


def positive(rng):
    """Matrices that keep a cone, so that odd moments are linear too. Every mode rests, and switching is at any rate."""
    count = rng.integers(2, 5)
    matrices, generator = rng.normal(size=(count, 2, 2)), _generator(rng, count, -3, 3)
    matrices[:, [0, 1], [1, 0]] = 10 ** rng.uniform(-3, 0.5, (count, 2))
    truth = {p: oracle.whole_moment(matrices, generator, p) for p in (1, 3)}
    return switched(matrices, generator), rng.normal(), {"moments": truth, "slack": 1e-11}


def squares(rng):
    """Dense matrices with any k, under Markov switching or in discrete time with jumps."""
    order, count = rng.integers(3, 6), rng.integers(2, 4)
    k, matrices = rng.integers(1, order), rng.normal(size=(count, order, order)) / 2
    y0, p = rng.normal(size=(order - k, k)), 4 if order == 3 and rng.random() < 0.5 else 2
    if rng.random() < 0.5:
        generator = _generator(rng, count, -0.5, 0.7)
        truth = oracle.whole_moment(matrices, generator, p, k)
        return switched(matrices, generator, k), y0, {"moments": {p: truth}, "slack": 1e-11}
    jumps, chances = expm(rng.normal(size=(count, count, order, order)) / 4), rng.dirichlet([1] * count, count)
    modes, table = [rf.RiccatiSystem(own, k) for own in matrices], {at: jumps[at] for at in np.ndindex(count, count)}
    system = rf.SwitchedSystem(modes, holding=1.0, transitions=chances, jumps=table)
    truth = oracle.stepped_moment(jumps @ expm(matrices)[:, None], chances, p, k)
    return system, y0, {"moments": {p: truth}, "slack": 1e-11}


def erlang(rng):
    """Stays of a gamma law, which a chain of two phases for each mode has too."""
    matrices, rates = rng.normal(size=(2, 3, 3)) / 2, np.repeat(10 ** rng.uniform(0, 0.7, 2), 2)
    phases = rates[:, None] * (np.roll(np.eye(4), 1, axis=1) - np.eye(4))
    system = rf.SwitchedSystem(
        map(rf.RiccatiSystem, matrices), holding=[stats.gamma(2, scale=1 / r) for r in rates[::2]]
    )
    truth = oracle.whole_moment(matrices.repeat(2, axis=0), phases, 2)
    return system, rng.normal(size=2), {"moments": {2: truth}, "slack": 1e-11}


def triangles(rng):
    """Whole diagonals with many ties, shuffled axes and any k. The entries that lead need not carry the moment."""
    order, generator = rng.integers(3, 8), _generator(rng, 2, -0.5, 0.5)
    k, diagonals, p = rng.integers(1, order), rng.integers(-2, 3, (2, order)), rng.uniform(0.2, 4)
    matrices = [np.diag(own) + np.triu(rng.normal(size=(order, order)), 1) * rng.integers(2) for own in diagonals]
    sums = diagonals[:, list(combinations(range(order), k))].sum(axis=2).T
    moment = max(np.linalg.eigvals(generator + p * np.diag(own)).real.max() for own in sums)
    truth, axes = {"exponent": (sums @ _shares(generator)).max(), "moments": {p: moment}}, rng.permutation(order)
    system = switched([own[np.ix_(axes, axes)] for own in matrices], generator, k)
    return system, rng.normal(size=(order - k, k)), truth | {"slack": 1e-12}


def _cycle(matrices, times, k=1, **jumps):
    modes, order = [rf.RiccatiSystem(own, k) for own in matrices], np.roll(np.eye(len(times)), 1, axis=1)
    return rf.SwitchedSystem(modes, holding=list(times), transitions=order, **jumps)


def timetables(rng):
    """Fixed cycles of any k, whose stays range from far shorter to far longer than the modes' own times."""
    order, count = rng.integers(2, 7), rng.integers(2, 5)
    k, matrices, times = (
        rng.integers(1, order),
        rng.normal(size=(count, order, order)),
        10 ** rng.uniform(-3, 1.2, count),
    )
    exponent = oracle.floquet(matrices, times, k)
    truth = {"exponent": exponent, "moments": {-1.5: -1.5 * exponent}, "slack": 1e-15}
    return _cycle(matrices, times, k), rng.normal(size=(order - k, k)), truth


def lattices(rng):
    """The poles of a scalar under a fixed cycle with a jump, in its bands and in its gaps."""
    matrices, times, y0 = _turning(rng, 2) + rng.normal(size=(2, 2, 2)) / 3, rng.uniform(0.3, 2.5, 2), rng.normal()
    jump = expm(rng.normal(size=(2, 2)) / 3) * [1, rng.choice([1, 1, -1])]
    truth = oracle.counted(matrices, times, jump, y0)
    return _cycle(matrices, times, jumps={(1, 0): jump}), y0, truth | {"slack": 3e-3}


EXACT = [rotations, units, traps, shared, reversed_time, neurons]
SAMPLED = [channels, shared, neurons, units, collocated, racing]
SPECTRAL = [many_modes, kicked, positive, squares, triangles, timetables, lattices]
RESAMPLED = [kicked, squares, erlang, triangles]


def outcomes(family, seed, solver):
    """For each known value: "right", "unsure" or "wrong", and its distance from the truth in errors."""
    system, y0, truth = family(np.random.default_rng(seed))
    slack, found = truth["slack"], {}
    with warnings.catch_warnings(action="ignore", category=rf.AccuracyWarning):
        if "value" in truth:
            rate = rf.escape_rate(system, y0, solver=solver, rng=seed)
            found["value"] = rate.value, rate.error + slack * truth["value"], rate.converged
            for name in {"cv", "mode_weights"} & set(truth):
                found[name] = (
                    getattr(rate, name),
                    getattr(rate, f"{name}_error") + slack * (1 + truth[name]),
                    rate.converged,
                )
        for p, moment in truth.get("moments", {}).items() if solver in ("spectral", "resampling") else ():
            atol = 0.02 * (1 + p * p) if solver == "resampling" else None
            name, own = f"p = {p:.3g}", rf.moment_exponent(system, y0, p, atol=atol, solver=solver, rng=seed)
            truth[name], found[name] = moment, (own.value, own.error + slack, own.converged)
        if "exponent" in truth and solver != "resampling":
            exponent = rf.lyapunov_exponent(system, y0, solver=solver, rng=seed)
            found["exponent"] = exponent.value, exponent.error + slack * truth.get("scale", 1), exponent.converged
    allowance, judged = 1 if solver in ("renewal", "spectral") else 2, {}
    for name, (value, error, converged) in found.items():
        distance = np.max(np.abs(value - truth[name]) / (error + 1e-300))
        is_wrong = distance > allowance or (converged and np.isnan(distance))
        judged[name] = "wrong" if is_wrong else "right" if converged else "unsure", distance
    return judged
