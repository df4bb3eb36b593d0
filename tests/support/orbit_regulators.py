"""The regulators of tests/data/regulators.json, whose P is from 900-bit arithmetic.

The data of the `carex-*` cases are from the CAREX collection (Benner, Laub and Mehrmann, "A collection of benchmark
examples for the numerical solution of algebraic Riccati equations I: continuous-time case", 1995).
"""

import json

import numpy as np

import rdeframe as rf
from tests.support.reference import ROOT

REGULATORS = {case["name"]: case for case in json.loads((ROOT / "tests/data/regulators.json").read_text("utf-8"))}


def matrices_of(name):
    return [np.array(REGULATORS[name][letter]) for letter in "ABQR"]


def regulator_of(name):
    case = REGULATORS[name]
    return rf.models.regulator(*matrices_of(name), terminal=float(case["terminal"]), horizon=case["horizon"])


def modal_plant(modes=60):
    """A, B and C of a flexible structure: modes from 2 to 40,000 rad/s with 1 % damping, two inputs and two outputs."""
    speeds, index = np.geomspace(2, 4e4, modes), np.arange(1, 2 * modes + 1)[:, None]
    a = np.kron(np.diag(speeds), [[-0.01, 1], [-1, -0.01]])
    return a, 10 * np.sin(index * [1.0, 2.3]), 10 * np.cos(index * [0.7, 1.9]).T
