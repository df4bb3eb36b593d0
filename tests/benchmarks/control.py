"""The workloads of control engineers. Each returns its runs, a measure of deviation, and the deviation allowed."""

import numpy as np

import rdeframe as rf
from tests.benchmarks import peers
from tests.benchmarks.runs import Run
from tests.support.orbit_regulators import REGULATORS, matrices_of, modal_plant, regulator_of


def regulator(name):
    case, model, (a, b, q, r) = REGULATORS[name], regulator_of(name), matrices_of(name)
    reach, terminal = b @ np.linalg.solve(r, b.T), case["terminal"] * np.eye(len(a))
    runs = {
        "rdeframe": Run(lambda: model.solve().P, calls=10),
        "SciPy": Run(lambda: peers.lsoda_regulator(a, reach, q, terminal, case["horizon"]), calls=5),
    }
    return runs, lambda found: _deviation(found[[0, 100, 180]], np.array(case["P"])), 1e-7


def heat(order=20):
    """A rod that is heated at one end, and whose conductivity varies."""
    laplacian = (order + 1) ** 2 * (np.eye(order, k=1) + np.eye(order, k=-1) - 2 * np.eye(order))
    b, q = (order + 1) * np.eye(order, 1), np.eye(order)

    def a(t):
        return (1 + np.sin(2 * np.pi * t) / 2) * laplacian

    runs = {
        "rdeframe": Run(lambda: rf.models.regulator(a, b, q, 1, horizon=1).solve().P),
        "SciPy": Run(lambda: peers.lsoda_regulator(a, b @ b.T, q, 0 * q, 1.0)),
    }
    ours = runs["rdeframe"].function()
    return runs, lambda found: _deviation(found[:-1], ours[:-1]), 1e-7


def plant(path=None):
    a, b, c = _plant(path)
    model, rest = rf.models.regulator(a, b, c.T @ c, 1, horizon=1), (b @ b.T, c.T @ c, 1.0)
    runs = {"rdeframe": Run(lambda: model.solve().P), "SciPy, unguarded": Run(lambda: peers.plain_doubling(a, *rest))}
    ours = model.solve().P
    return runs, lambda found: _deviation(found[:-1], ours[:-1]), 1e-7


def gain(path=None):
    """It has no peer. The deviation is the gain's own relative error."""
    a, b, c = _plant(path)
    runs = {"rdeframe": Run(lambda: rf.models.finite_horizon_gain(a, b, c, horizon=1))}
    return runs, lambda found: found.error / found, 1e-9


def _plant(path):
    """A, B and C from a file that holds them under those names, or else by formula."""
    return [rf.io.load_matrix(f"{path}:{name}") for name in "ABC"] if path else modal_plant()


def _deviation(found, truth):
    return (np.abs(found - truth).max(axis=(1, 2)) / np.abs(truth).max(axis=(1, 2))).max()
