"""Random systems that are meant to break the long run, each with what is known of it by other means.

A family takes a generator and returns the system, the start, and true values by the result's field names, with
"exponent" for the exponent's value and "slack" for the oracle's own relative error.
"""

import warnings

import numpy as np
from scipy.linalg import block_diag, null_space

import rdeframe as rf
from tests.long_run import oracle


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


EXACT = [rotations, units, traps, shared, reversed_time, neurons]
SAMPLED = [channels, shared, neurons, units, collocated, racing]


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
        if "exponent" in truth:
            exponent = rf.lyapunov_exponent(system, y0, solver=solver, rng=seed)
            found["exponent"] = exponent.value, exponent.error + slack * truth.get("scale", 1), exponent.converged
    allowance, judged = 1 if solver == "renewal" else 2, {}
    for name, (value, error, converged) in found.items():
        distance = np.max(np.abs(value - truth[name]) / (error + 1e-300))
        is_wrong = distance > allowance or (converged and np.isnan(distance))
        judged[name] = "wrong" if is_wrong else "right" if converged else "unsure", distance
    return judged
