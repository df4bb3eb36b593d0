"""Random problems for the earliest escape, and what can be wrong with an answer."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.linalg import expm

import rdeframe as rf
from tests.earliest import oracle
from tests.support import structured_plants
from tests.support.plant_oracle import game_matrix

_SLACK = 1e-9  # Relative, for the oracle's own rounding.


class Case(NamedTuple):
    system: rf.SwitchedSystem
    start: np.ndarray
    limits: tuple = ()
    horizon: float = 6.0

    def solved(self, **options):
        with warnings.catch_warnings(action="ignore", category=rf.AccuracyWarning):
            return rf.earliest_escape(self.system, self.start, limit=self.limits, horizon=self.horizon, **options)

    def rival(self, rng, **options):
        """The best time of the independent search."""
        return oracle.best_time(self.system, self.limits, self.start, self.horizon / 2, rng, **options)

    def fault(self, result, rival, paths=200):
        if rival < result.lower * (1 - _SLACK):
            return f"a schedule escapes at {rival}, before {result.lower}"
        if np.isfinite(result.time):
            again = oracle.replayed(self.system, self.limits, self.start, result.schedule)
            if not abs(again - result.time) <= 1e-8 * result.time + 1e-12:
                return f"its schedule escapes at {again}, and not at {result.time}"
        with warnings.catch_warnings(action="ignore", category=rf.AccuracyWarning):
            reach = min(result.lower * (1 - _SLACK), self.horizon)
            settings = {"limit": self.limits, "horizon": reach, "rng": 0}
            times = rf.sample_escape_times(self.system, self.start, paths, **settings).times
        return f"a sampled path escapes at {np.nanmin(times)}, before {result.lower}" if (times < reach).any() else None


def free(rng, count):
    """Any mode at any time."""
    return {"rate": 2.0}


def one_way(rng, count):
    """Failures that are never mended."""
    return {"generator": np.eye(count, k=1) - np.diag(np.arange(count) < count - 1)}


def dwell(rng, count):
    """Least stays."""
    return {"holding": [stats.expon(loc=rng.uniform(0.1, 0.6), scale=0.3) for _ in range(count)]}


def bounded(rng, count):
    """Least and greatest stays, some of them fixed."""
    laws = [stats.uniform(rng.choice([0, 0.2, 0.4]), rng.uniform(0.1, 0.6)) for _ in range(count)]
    return {"holding": [law if rng.random() < 0.7 else rng.uniform(0.2, 0.6) for law in laws]}


def fixed(rng, count):
    """Fixed stays."""
    return {"holding": rng.uniform(0.3, 0.8, count).tolist()}


LAWS = free, one_way, dwell, bounded, fixed


def dense(rng, order, k, law, *, has_limit=False, has_jumps=False):
    count, start = rng.integers(2, 4), rng.standard_normal((order - k, k)) / 4
    modes = [rf.RiccatiSystem(rng.standard_normal((order, order)), k) for _ in range(count)]
    weights = rng.standard_normal(start.shape)
    limits = (rf.Limit.linear(weights, np.sum(weights * start) + rng.choice([-2, 2])),) if has_limit else ()
    jumps = {(0, 1): expm(0.2 * rng.standard_normal((order, order)))} if has_jumps else None
    return Case(rf.SwitchedSystem(modes, jumps=jumps, **law(rng, count)), start, limits)


def game(rng, law):
    """A structured plant whose actuator moves to where the disturbance is, and back, while that grows or shrinks."""
    plant = rng.choice(structured_plants.FAMILIES)(rng)
    matrices = game_matrix(plant, 0.5), game_matrix(plant._replace(b=plant.d / 2), 1.0)
    modes = [rf.RiccatiSystem(matrix.astype(float), len(plant.a)) for matrix in matrices]
    return Case(rf.SwitchedSystem(modes, **law(rng, 2)), 0 * plant.a, horizon=3.0)


def outages(rng, law, *, has_jumps=False):
    """A structured filter whose sensor goes off, perhaps after a last fix."""
    plant = rng.choice(structured_plants.FAMILIES)(rng)
    a, noise, information, one = plant.a, plant.d @ plant.d.T, plant.c.T @ plant.c, np.eye(len(plant.a))
    modes = [rf.RiccatiSystem(np.block([[-a.T, on * information], [noise, a]]), len(a)) for on in (1, 0)]
    jumps = {(0, 1): np.block([[one, information], [0 * one, one]])} if has_jumps else None
    limit = rng.choice([rf.Limit.trace(5 * len(a)), rf.Limit.eigenvalue(9), rf.Limit.entry(0, len(a) - 1, 2)])
    return Case(rf.SwitchedSystem(modes, jumps=jumps, **law(rng, 2)), one, (limit,), horizon=3.0)


def either_actuator():
    """An H∞ game with γ = 2 on a row of three masses, pushed in the middle, and controlled at one end at a time."""
    zero, one = np.zeros((3, 3)), np.eye(3)
    springs, forces = 2 * one - np.eye(3, k=1) - np.eye(3, k=-1), np.vstack([zero, one]).T
    a, weight = np.block([[zero, one], [-springs, -0.1 * springs]]), np.diag(np.repeat([1.0, 0.0], 3))
    reaches = [np.outer(forces[end], forces[end]) - np.outer(forces[1], forces[1]) / 4 for end in (0, 2)]
    modes = [rf.RiccatiSystem(np.block([[-a, reach], [weight, a.T]]), 6) for reach in reaches]
    return Case(rf.SwitchedSystem(modes, rate=1), 0 * a, horizon=np.inf)


def _dense(order, k, **options):
    return lambda rng, law: dense(rng, order, k, law, has_limit=rng.random() < 0.4, **options)


FAMILIES = {
    "scalar": _dense(2, 1),
    "scalar, jumps": _dense(2, 1, has_jumps=True),
    "d = 3": _dense(3, 1),
    "d = 3, jumps": _dense(3, 2, has_jumps=True),
    "d = 4, k = 1": _dense(4, 1),
    "d = 4, k = 2": _dense(4, 2),
    "structured games": game,
    "structured filters": lambda rng, law: outages(rng, law, has_jumps=rng.random() < 0.5),
}


def drawn(family, seed):
    """The seeds go through the laws in turn."""
    return FAMILIES[family](np.random.default_rng([list(FAMILIES).index(family), seed]), LAWS[seed % len(LAWS)])
