"""Probabilities on the calendar clock, from formulas or from plain simulation. Neither uses the product's methods."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.linalg import expm

import rdeframe as rf

QUARTER = math.pi / 2
_SUBSTEPS = 48  # Of a stay, at each of which the sign of U is looked at.


class Case(NamedTuple):
    """A question with its answer, and that answer's standard error."""

    system: rf.SwitchedSystem
    y0: np.ndarray
    mode: object
    horizon: float
    truth: float
    spread: float = 0.0

    def answer(self, **options):
        return rf.escape_probability(
            self.system, self.y0, mode=self.mode, horizon=self.horizon, clock="calendar", **options
        )


def vector(constant, linear, quadratic):
    """The scalar equation for y₁, which drags a y₂ along that has no pole of its own."""
    return rf.RiccatiSystem([[0, -quadratic, 0], [constant, linear, 0], [0.3, 0.5, -1]])


SAFE, TURNING, STILL = vector(1, 0, -3), vector(1, 0, 1), vector(0, 0, 0)
ORIGIN = np.zeros((2, 1))


def failure(law, horizon):
    """Seen from the horizon the failed stretch comes first, and has a pole if it lasts π/2. Nothing else has one."""
    system = rf.SwitchedSystem([SAFE, TURNING], holding=[law, math.inf])
    return Case(system, ORIGIN, 0, horizon, law.cdf(horizon - QUARTER))


def wear(stages, rate, horizon):
    """The same after several stages, each of which is left at the rate."""
    generator = rate * (np.eye(stages + 1, k=1) - np.diag([1] * stages + [0]))
    system = rf.SwitchedSystem([SAFE] * stages + [TURNING], generator=generator)
    return Case(system, ORIGIN, 0, horizon, stats.gamma.cdf(rate * (horizon - QUARTER), stages))


def pauses(speed, stop, resume, horizon):
    """A turn of π/2 is done in time if it is broken by no more pauses than could end in the time to spare.

    If pauses seldom end, it falls in the first stay, which the equation meets last.
    """
    system = rf.SwitchedSystem([vector(speed, 0, speed), STILL], generator=[[-stop, stop], [resume, -resume]])
    counts, needed = np.arange(1000), QUARTER / speed
    truth = stats.poisson.pmf(counts, stop * needed) @ stats.poisson.sf(counts - 1, resume * (horizon - needed))
    return Case(system, ORIGIN, 0, horizon, truth)


def simulated(matrices, laws, transitions, weights, y0, horizon, rng, paths):
    """The share of forward histories along which U, moved back from the horizon by `expm`, changes its sign."""
    modes, left, stays = rng.choice(len(weights), paths, p=weights), np.full(paths, horizon), []
    while left.any():
        drawn = np.array([law.rvs(paths, rng) if hasattr(law, "rvs") else np.full(paths, law) for law in laws])
        stays.append((modes, np.minimum(drawn[modes, np.arange(paths)], left)))
        left = left - stays[-1][1]
        modes = (rng.random((paths, 1)) * (1 - 1e-12) > np.cumsum(transitions, axis=1)[modes]).sum(axis=1)
    frames, escaped = np.tile(np.vstack([[1.0], y0]), (paths, 1, 1)), np.zeros(paths, dtype=bool)
    for modes, durations in reversed(stays):
        rows = np.flatnonzero((durations > 0) & ~escaped)
        steps, own = expm(matrices[modes[rows]] * durations[rows, None, None] / _SUBSTEPS), frames[rows]
        for _ in range(_SUBSTEPS):
            own = steps @ own
            escaped[rows] |= own[:, 0, 0] <= 0
        frames[rows] = own
    return escaped.mean()


def _random(rng, law_of, paths):
    """Three random modes, which switch mostly one way round. The last may never be left."""
    size = rng.integers(2, 5)
    matrices = rng.normal(size=(3, size, size))
    laws = [law_of(mean) for mean in rng.uniform(0.3, 1.5, 3)]
    laws[2] = math.inf if rng.random() < 0.4 else laws[2]
    onward = rng.choice([0.8, 1.0])
    transitions = onward * np.roll(np.eye(3), 1, axis=1) + (1 - onward) * np.roll(np.eye(3), 2, axis=1)
    weights, y0 = rng.dirichlet(np.ones(3)) if rng.random() < 0.5 else np.eye(3)[0], rng.normal(size=(size - 1, 1))
    horizon = rng.uniform(1, 3)
    if not 0.05 < simulated(matrices, laws, transitions, weights, y0, horizon, rng, 100) < 0.95:
        return _random(rng, law_of, paths)  # The switches would hardly matter.
    share = simulated(matrices, laws, transitions, weights, y0, horizon, rng, paths)
    system = rf.SwitchedSystem([rf.RiccatiSystem(each) for each in matrices], holding=laws, transitions=transitions)
    return Case(system, y0, weights, horizon, share, math.sqrt((share * (1 - share) + 2 / paths) / paths))


def random_markov(rng, paths=20_000):
    return _random(rng, lambda mean: stats.expon(scale=mean), paths)


def random_laws(rng, paths=20_000):
    def law_of(mean):
        return [mean, stats.uniform(mean / 2, mean), stats.gamma(0.5, scale=2 * mean)][rng.integers(3)]

    return _random(rng, law_of, paths)


def one_failure(rng):
    return failure(stats.weibull_min(rng.uniform(0.5, 3), scale=rng.uniform(1, 3)), rng.uniform(2, 4))


def rare_failures(rng):
    stages = int(rng.integers(1, 7))
    return wear(stages, 10 ** (-rng.uniform(4, 8) / stages), rng.uniform(2, 5))


def barely_enough_time(rng):
    return wear(int(rng.integers(1, 3)), 10 ** rng.uniform(-1, 2), QUARTER + 10 ** rng.uniform(-7, -4))


def rare_first_stays(rng):
    speed = 10 ** rng.uniform(0, 4)
    return pauses(speed, speed * rng.uniform(6, 12), rng.choice([0, 0.01]), rng.uniform(2, 5))


def rare_short_pauses(rng):
    return pauses(1, rng.uniform(8, 14), rng.uniform(0.5, 2), rng.uniform(2, 3))


COMMON = [one_failure, random_markov, random_laws]
RARE = [rare_failures, barely_enough_time, rare_first_stays, rare_short_pauses]
