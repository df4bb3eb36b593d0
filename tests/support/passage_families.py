"""Random and structured systems with limits, each with the oracle's answer. Many levels graze a peak."""

from typing import NamedTuple

import attrs
import mpmath as mp
import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

import rdeframe as rf
from rdeframe.flow import Flow, Passage, frames_of, states_of
from tests.support import passage_oracle, structured_plants
from tests.support.families import random_shape


class Case(NamedTuple):
    matrix: np.ndarray
    y0: np.ndarray
    limits: list
    zeros: list  # The time of each limit and then of the pole, or None, as the oracle gives them.
    looked: float

    @property
    def truth(self):
        return min(filter(None, self.zeros), default=None)

    def solved(self, solver="auto"):
        system = rf.RiccatiSystem(self.matrix, self.y0.shape[1])
        return rf.escape_time(system, self.y0, limit=self.limits, horizon=20 * self.looked, solver=solver)

    def warped(self):
        """The same orbit on the clock s, where t = s + s²/looked, and the solver's result for it."""

        def clock(t):
            with mp.workdps(40):
                return t and 2 * t / (1 + mp.sqrt(1 + 4 * t / self.looked))

        case = self._replace(zeros=list(map(clock, self.zeros)), looked=float(clock(self.looked)))
        system = rf.TimeVaryingSystem(lambda s: (1 + 2 * s / self.looked) * self.matrix, self.y0.shape[1])
        return case, rf.escape_time(system, self.y0, limit=self.limits, horizon=case.looked)

    def advanced(self):
        """What the samplers' motion finds, give or take 1e-7 and the time in which the start moves by four ulps."""
        flow = Flow(self.matrix, self.y0.shape[1])
        found = Passage(flow, self.limits).advance(self.y0[None], np.array([self.looked]))
        speed = np.abs(rf.RiccatiSystem(self.matrix, flow.k).rhs(self.y0)).max()
        allowed = 1e-7 * found.lower + 4 * np.spacing(np.abs(self.y0).max()) / max(speed, 1 / self.looked)
        found.lower, found.upper = found.lower - allowed, np.nan_to_num(found.time, nan=np.inf) + allowed
        return self, attrs.evolve(found.result(), horizon=self.looked - allowed[0])[0]

    def fault(self, result):
        """What is untrue in a result, or None."""
        if self.truth is None:
            return f"escapes by {result.upper}, but does not" if result.upper < self.looked else None
        if not result.lower <= self.truth <= result.upper:
            return f"{result.status} in [{result.lower!r}, {result.upper!r}], not at {mp.nstr(self.truth, 18)}"
        if result.status == "escapes" and not (self.zeros[result.reached] or mp.inf) <= result.upper * (1 + 1e-9):
            return f"reached is {result.reached}, but the times are {self.zeros}"
        return None


def _level(rng, matrix, y0, limit, horizon):
    """One that a rough orbit reaches or misses: next to the quantity's first peak, anywhere, or very far."""

    def quantity(step, state):
        state = states_of(step @ frames_of(state))
        return np.linalg.eigvalsh(state)[-1] if limit.kind == "eigenvalue" else limit.quantity(state), state

    tick, step, points = horizon / 200, expm(matrix * horizon / 200), [quantity(np.eye(len(matrix)), y0)]
    while len(points) < 200 and np.linalg.det((step @ frames_of(points[-1][1]))[: y0.shape[1]]) > 0:
        points.append(quantity(step, points[-1][1]))
    values = np.array([value for value, _ in points])
    turns = np.flatnonzero(np.diff(values[1:]) * np.diff(values[:-1]) < -1e-20)
    if len(turns) and rng.random() < 0.7:
        state, sign = points[turns[0]][1], np.sign(values[turns[0] + 1] - values[turns[0]])
        peak = minimize_scalar(
            lambda t: -sign * quantity(expm(matrix * t), state)[0], bounds=(0, 2 * tick), options={"xatol": 1e-12}
        )
        return -sign * peak.fun * (1 + rng.choice([-1, 1]) * 10.0 ** -rng.uniform(2, 15))
    scale = np.ptp(values) + 0.1
    return rng.choice(values) + rng.normal() * scale * (1e6 if rng.random() < 0.2 else 0.3)


def _case(rng, matrix, y0, horizon, oracle=passage_oracle.by_eigenvalues, *, symmetric=False):
    rows, k = y0.shape
    kinds = [rf.Limit.entry(rng.integers(rows), rng.integers(k), 0), rf.Limit.linear(rng.normal(size=y0.shape), 0)]
    kinds += [rf.Limit.trace(0)] * (rows == k) + [rf.Limit.eigenvalue(0)] * (2 * symmetric)
    chosen = [kinds[index] for index in rng.integers(len(kinds), size=rng.integers(1, 3))]
    limits = [rf.Limit(x.kind, _level(rng, matrix, y0, x, horizon), index=x.index, weights=x.weights) for x in chosen]
    return Case(matrix, y0, limits, oracle(matrix, y0, limits, horizon), horizon)


def dense(rng):
    order, shape = random_shape(rng, 6)
    return _case(rng, rng.normal(size=(order, order)), rng.normal(size=shape), 8.0)


def oscillating(rng):
    """Nearly linear, so that many peaks come before any pole."""
    order, shape = random_shape(rng, 6)
    turn = rng.normal(size=(order, order))
    matrix = turn - turn.T + 0.05 * rng.normal(size=(order, order))
    matrix[: shape[1], shape[1] :] *= 0.01
    return _case(rng, matrix, rng.normal(size=shape), 16.0)


def symmetric(rng):
    k = int(rng.integers(2, 4))
    a, b, c, y = rng.normal(size=(4, k, k))
    return _case(rng, np.block([[-a, (b + b.T) / 4], [c + c.T, a.T]]), y + y.T, 8.0, symmetric=True)


def stiff(rng):
    """A fast, stable part that is coupled to a slow one."""
    order, (rows, k) = random_shape(rng, 3)
    matrix = rng.normal(size=(order + 1, order + 1))
    matrix[-1] *= 10.0 ** rng.uniform(2, 7)
    matrix[-1, -1] = -4 * np.abs(matrix[-1]).max()
    return _case(rng, matrix, 0.3 * rng.normal(size=(rows + 1, k)), 8.0)


def non_normal(rng):
    """Nearly a Jordan block, with a large transient."""
    order, shape = random_shape(rng, 4)
    values, turn = (
        np.diag(rng.normal(size=order) * 10.0 ** rng.uniform(-3, 0)),
        np.linalg.qr(rng.normal(size=(order, order)))[0],
    )
    matrix = turn @ (values + np.triu(rng.normal(size=(order, order)), 1) * 10.0 ** rng.uniform(0, 1.5)) @ turn.T
    return _case(rng, matrix, rng.normal(size=shape), 4.0)


def huge_start(rng):
    order, shape = random_shape(rng, 5)
    return _case(rng, rng.normal(size=(order, order)), 10.0 ** rng.uniform(2, 9) * rng.normal(size=shape), 8.0)


def badly_scaled(rng):
    case = dense(rng)
    axes, pace = 2.0 ** rng.integers(-30, 31, len(case.matrix)), 2.0 ** int(rng.integers(-40, 41))
    unit = axes[case.y0.shape[1] :, None] / axes[: case.y0.shape[1]]
    limits = [rf.Limit.linear(limit.weights_for(unit.shape) / unit, limit.level) for limit in case.limits]
    zeros = [zero and mp.ldexp(zero, -int(np.log2(pace))) for zero in case.zeros]
    return Case(pace * case.matrix * axes[:, None] / axes, case.y0 * unit, limits, zeros, case.looked / pace)


def _structured(rng, feedback):
    while len((plant := rng.choice(structured_plants.FAMILIES)(rng)).a) > 3:
        pass
    matrix = np.block([[-plant.a, feedback(plant)], [plant.c.T @ plant.c, plant.a.T]])
    y0, horizon = (
        np.diag(rng.integers(3, size=len(plant.a)) / 2),
        min(4.0, 2.0 ** int(4.5 - np.log2(1 + np.abs(matrix).max()))),
    )
    return _case(rng, matrix, y0, horizon, passage_oracle.by_interpolation, symmetric=True)


def filters(rng):
    return _structured(rng, lambda plant: plant.b @ plant.b.T)


def coasting(rng):
    return _structured(rng, lambda plant: 0 * plant.a)


def games(rng):
    return _structured(rng, lambda plant: plant.b @ plant.b.T - plant.d @ plant.d.T)


FAMILIES = dense, oscillating, symmetric, stiff, badly_scaled, filters, coasting, games, non_normal, huge_start
