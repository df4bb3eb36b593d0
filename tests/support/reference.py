"""The reference cases, whose values were computed independently of this project."""

import json
from pathlib import Path

import numpy as np
from scipy.integrate import quad
from scipy.special import i0, i1

import rdeframe as rf

ROOT = Path(__file__).parent.parent.parent


def _cases(name):
    return {case["name"]: case for case in json.loads((ROOT / "tests" / "data" / name).read_text())}


ESCAPES, MEANS = _cases("escape.json"), _cases("mean.json")
HARD_MEANS = _cases("mean-hard.json")
SCALAR_MEANS = [name for name, case in MEANS.items() if np.size(case["y0"]) == 1 and case["mean"] != "inf"]
OTHER_MEANS = [name for name, case in MEANS.items() if np.size(case["y0"]) > 1]


def system_of(name):
    if name in ESCAPES:
        return rf.RiccatiSystem(ESCAPES[name]["matrix"], ESCAPES[name]["k"])
    case = (MEANS | HARD_MEANS)[name]
    return rf.SwitchedSystem([rf.RiccatiSystem(m, case["k"]) for m in case["modes"]], generator=case["generator"])


def escape_of(name, **arguments):
    case = ESCAPES[name]
    return rf.escape_time(system_of(name), case["y0"], horizon=case.get("horizon"), **arguments)


def mean_of(name, **arguments):
    case = (MEANS | HARD_MEANS)[name]
    return rf.mean_escape_time(system_of(name), case["y0"], mode=case["mode"], **arguments)


def probability_of(name, **arguments):
    case = HARD_MEANS[name]
    return rf.escape_probability(system_of(name), case["y0"], mode=case["mode"], horizon=case["horizon"], **arguments)


def as_vector(system, y0, feedback=2.0**-44):
    """A scalar system and its start, with a second entry that the first drags along, in coordinates that mix them.

    The second feeds back just enough that the problem does not reduce to the scalar. That changes no answer, unless
    the modes share an equilibrium other than zero.
    """
    change = np.array([[1, 0, 0], [0.25, 1, 0.5], [-0.5, 1, -0.5]])
    modes = []
    for mode in system.modes:
        matrix = np.pad(mode.matrix, (0, 1))
        matrix[2] = 0.5, 1, np.linalg.eigvals(mode.matrix).real.min().round() - 2
        matrix[0, 2] = feedback
        modes.append(rf.RiccatiSystem(change @ matrix @ np.linalg.inv(change)))
    return rf.SwitchedSystem(modes, generator=system.generator), (change @ [1, y0, 0])[1:]


def rotations(rate=1.0, omega=1.0):
    """y' = ω(1 + y²) and y' = −(1 + y²)."""
    return rf.SwitchedSystem([rf.RiccatiSystem.scalar(omega, 0, omega), rf.RiccatiSystem.scalar(-1, 0, -1)], rate=rate)


def rotations_mean(angles, rate=1.0, omega=1.0):
    """The mean from mode 0, by solving ωT₀' + λ(T₁ − T₀) = −1 = −T₁' + λ(T₀ − T₁) by hand."""
    if omega == 1:
        return rate * (np.pi**2 / 4 - angles**2) + np.pi / 2 - angles
    decay, slope = rate * (1 - 1 / omega), -2 / (omega - 1)
    gap = (-1 - omega * slope) / rate  # T₁ − T₀ in the particular solution.
    size = -(gap - slope * np.pi) / (omega - np.exp(-decay * np.pi))
    layer = np.exp(-decay * (angles + np.pi / 2)) - np.exp(-decay * np.pi)
    return slope * (angles - np.pi / 2) + size * layer


def heat_system(order=100):
    """Y' = I + AY + YA + Y², with A = 100·tridiag(1, −2, 1)."""
    a = 100 * (np.eye(order, k=1) + np.eye(order, k=-1) - 2 * np.eye(order))
    return rf.RiccatiSystem.from_blocks(-a, -np.eye(order), np.eye(order), a)


def early_exit(rate, horizon):
    """P(T ≤ horizon) for the rotations from 0 in mode 0, for horizons from π/2 to 3π/2.

    The angle is a telegraph process. The two terms are the densities of its first passage through ±π/2.
    """
    a = np.pi / 2

    def density(t):
        r = np.sqrt(t * t - a * a)
        ahead, behind = rate * a * i1(rate * r) / r, (rate * a * i0(rate * r) + r / (t + a) * i1(rate * r)) / (t + a)
        return np.exp(-rate * t) * (ahead + behind)

    return np.exp(-rate * a) + quad(density, a, horizon, epsabs=0)[0]
