"""Chains of `Flow.advance` over random splittings of the time, which is what two equal modes do to a path."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.optimize import brentq

from rdeframe.flow import OUT_OF_PRECISION, OUT_OF_STEPS
from tests.support import families
from tests.support.families import Case

CLOSE_FAMILIES = (
    families.multiple_root, families.clustered_roots, families.near_miss, families.dip, families.nilpotent
)  # fmt: skip
GRAZE = Case(np.array([[0.0, 0, -1], [0, 0, -1], [0, 1, 0]]), np.array([[0.5], [0.0]]), np.pi)


def tangent(w):
    """Y = W tan t, whose pole at π/2 is multiple. W is an integer matrix with an integer inverse."""
    w = np.array(w, dtype=float)
    return Case(np.block([[0 * w, -np.rint(np.linalg.inv(w))], [w, 0 * w]]), 0 * w, np.pi / 2)


DOUBLE_POLES = {"plain": tangent([[5, 7], [2, 3]]), "symmetric": tangent([[34, 21], [21, 13]])}


class Tally(NamedTuple):
    right: int
    undecided: int
    wrong: int


def chains(flow, y0, horizon, count, stays, rng):
    """Each path's escape time, or nan, and the time that it is said to survive, with `stays` stays on average."""
    time, now = np.full(count, np.nan), np.zeros(count)
    rows, states = np.arange(count), np.repeat(y0[None], count, axis=0)
    while len(rows):
        durations = rng.exponential(horizon / stays, len(rows))
        outcome = flow.advance(states, durations)
        arrived = np.isfinite(outcome.states).all(axis=(1, 2))
        undecided = np.isnan(outcome.time) & ~arrived
        assert not (arrived & np.isfinite(outcome.time)).any()
        assert set(outcome.reason[undecided]) <= {OUT_OF_PRECISION, OUT_OF_STEPS}
        assert (outcome.lower < durations)[undecided].all()
        time[rows] = now[rows] + outcome.time
        now[rows] += np.where(arrived, durations, outcome.lower)
        going = arrived & (now[rows] < horizon)
        rows, states = rows[going], outcome.states[going]
    return time, now


def tally(kind, case, count, stays, rng, rtol=1e-6):
    """How the chains of a class of flows compare with the case's truth. The horizon lies well past the pole."""
    truth = float(case.truth)
    horizon = 1.5 * truth if truth < np.inf else 8.0
    time, survived = chains(kind.of(case.system), case.y0, horizon, count, stays, rng)
    escaped = np.isfinite(time)
    wrong = np.where(escaped, ~np.isclose(time, truth, rtol=rtol, atol=0), survived > truth * (1 + 1e-12))
    undecided = ~escaped & ~wrong & (survived < horizon)
    return Tally(int((~wrong & ~undecided).sum()), int(undecided.sum()), int(wrong.sum()))


def padded(case, extra=17):
    """The same problem beside so many entries that stay at zero that the stiff integrator must take it."""
    rows, k = case.y0.shape
    own = np.r_[:k, k + extra : k + extra + rows]
    matrix = np.zeros((rows + k + 2 * extra,) * 2)
    matrix[np.ix_(own, own)] = case.matrix
    return case._replace(matrix=matrix, y0=np.pad(case.y0, (0, extra)))


def twin_games(rng):
    """A game with two states on each of two identical axes, in skewed coordinates that keep it symmetric."""
    a, a12, a21 = np.array([[0, 1], [-1, 0]]), np.diag([-1.0, rng.integers(1, 4) / 8]), np.diag([rng.integers(1, 4), 1])
    axis = np.block([[-a.T, a12], [a21, a]])
    p, p_inverse = families.unimodular(rng, 4)
    matrix = block_diag(p, p_inverse.T) @ np.kron(axis, np.eye(2)) @ block_diag(p_inverse, p.T)
    times = np.arange(0, 10, 1 / 64)

    def det_u(time):
        return np.linalg.det(expm(axis * time)[:2, :2])

    after = next(time for time in times if det_u(time) < 0)
    return Case(matrix, np.zeros((4, 4)), brentq(det_u, after - times[1], after, xtol=1e-15))
