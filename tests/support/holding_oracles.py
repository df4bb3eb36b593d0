"""Random systems with holding times that are not exponential, and their means by methods that do not sample."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

import rdeframe as rf

scalar = rf.RiccatiSystem.scalar
CELLS, NODES, TIMES = 1000, 48, 600
HORIZON = 40.0


class Case(NamedTuple):
    """`mean` is good to `rtol`. Where `is_bound` is set, it is only a lower bound."""

    system: rf.SwitchedSystem
    y0: object
    mean: float
    rtol: float = 1e-6
    is_bound: bool = False


def phase_type_mean(modes, phases, means, transitions, y0):
    """An Erlang stay is a row of exponential ones, so collocation solves a larger Markov system."""
    firsts, rates = np.cumsum([0, *phases]), np.repeat(np.divide(phases, means), phases)
    jumps = np.eye(firsts[-1], k=1)
    jumps[firsts[1:] - 1] = 0
    jumps[np.ix_(firsts[1:] - 1, firsts[:-1])] = transitions
    larger = [mode for mode, count in zip(modes, phases, strict=True) for _ in range(count)]
    system = rf.SwitchedSystem(larger, generator=rates[:, None] * (jumps - np.eye(len(rates))))
    return float(rf.mean_escape_time(system, y0, solver="collocation", rtol=1e-6).time)


def renewal_mean(modes, laws, y0):
    """Two modes that alternate: the renewal equation on a grid of angles, with stays at their quantiles."""
    angles = np.linspace(-np.pi / 2, np.pi / 2, CELLS + 2)[1:-1]
    levels = np.concatenate([[0], (np.arange(NODES) + 0.5) / NODES, [1]])
    weights = np.concatenate(
        [[1e-12], np.full(NODES, (1 - 2e-12) / NODES), [1e-12]]
    )  # The ends decide what is reached.
    (first, spent, leaks), (second, more, more_leaks) = (
        _one_stay(mode, angles, law.ppf(levels), weights) for mode, law in zip(modes, laws, strict=True)
    )
    moves = sparse.block_array([[None, first], [second, None]], format="csr")
    start, exits = np.searchsorted(angles, math.atan(y0)) - np.array([1, 0]), np.append(leaks, more_leaks).nonzero()[0]
    reached = np.isfinite(dijkstra(moves > 0, indices=start, min_only=True))
    if not len(exits) or np.isinf(dijkstra(moves.T > 0, indices=exits, min_only=True)[reached]).any():
        return math.inf
    means = np.zeros(2 * CELLS)
    matrix = sparse.eye_array(reached.sum(), format="csr") - moves[reached][:, reached]
    means[reached] = spsolve(matrix, np.append(spent, more)[reached])
    return float(np.interp(math.atan(y0), angles[start], means[start]))


def _one_stay(mode, angles, stays, weights):
    """The chance of each move between cells, the mean time spent, and whether an escape is possible."""
    (a11, a12), (a21, a22) = mode.matrix

    def turning(_, angle):
        return a21 * np.cos(angle) ** 2 + (a22 - a11) * np.sin(2 * angle) / 2 - a12 * np.sin(angle) ** 2

    path = solve_ivp(turning, (0, stays[-1]), angles, rtol=1e-8, atol=1e-10, dense_output=True).sol
    ends, times = path(stays), np.linspace(0, stays[-1], TIMES)
    poles = np.array(
        [np.interp(np.pi / 2, np.maximum.accumulate(row), times, right=np.inf) for row in abs(path(times))]
    )
    rows, nodes = (abs(ends) < np.pi / 2).nonzero()
    place = np.clip((ends[rows, nodes] - angles[0]) / (angles[1] - angles[0]), 0, CELLS - 1 - 1e-9)
    left, share = place.astype(int), place % 1
    entries = np.append(1 - share, share) * np.tile(weights[nodes], 2)
    moves = sparse.coo_array((entries, (np.tile(rows, 2), np.append(left, left + 1))), shape=(CELLS, CELLS))
    return moves, np.minimum(stays, poles[:, None]) @ weights, np.isfinite(poles)


def _erlang_case(rng, modes, y0):
    phases, means = rng.integers(2, 5, len(modes)), rng.uniform(0.3, 1.5, len(modes))
    transitions = rng.dirichlet(np.ones(len(modes)), len(modes))
    laws = [stats.gamma(count, scale=mean / count) for count, mean in zip(phases, means, strict=True)]
    system = rf.SwitchedSystem(modes, holding=laws, transitions=transitions)
    return Case(system, y0, phase_type_mean(modes, phases, means, transitions, y0))


def erlang(rng):
    """Two or three modes, which may follow themselves."""
    modes = [scalar(rng.normal(0.7), rng.normal(), rng.normal(0.7)) for _ in range(rng.integers(2, 4))]
    return _erlang_case(rng, modes, rng.normal())


def shared_equilibrium(rng):
    """It attracts or repels on average."""
    return _erlang_case(rng, [scalar(0, sign * rng.uniform(0.5, 3), 1) for sign in (1, -1)], rng.uniform(0.05, 1))


def hidden_in_a_vector(rng):
    """A scalar system drags a second component along, and the two are mixed."""
    case, mixing = erlang(rng), block_diag(1, rng.normal(size=(2, 2)) + 2 * np.eye(2))
    lifted = [np.vstack([np.pad(m.matrix, [(0, 0), (0, 1)]), [1, 0.5, -4]]) for m in case.system.modes]
    modes = [rf.RiccatiSystem(mixing @ matrix @ np.linalg.inv(mixing)) for matrix in lifted]
    system = rf.SwitchedSystem(modes, holding=case.system.holding, transitions=case.system.transitions)
    return case._replace(system=system, y0=mixing[1:, 1:] @ [case.y0, 0])


def dwell_times(rng):
    """A mode that turns and one that settles, with stays that are bounded on both sides."""
    modes = [
        scalar(*rng.uniform(0.5, 1.5, 3) * [1, rng.normal(0, 0.5), 1]),
        scalar(-rng.uniform(0.3, 2), rng.normal(), 1),
    ]
    laws = [stats.uniform(rng.uniform(0, least), rng.uniform(0.2, 1.2)) for least in (0.5, 1.5)]
    y0 = rng.normal()
    return Case(rf.SwitchedSystem(modes, holding=laws), y0, renewal_mean(modes, laws, y0), rtol=0.02)


def fixed_times(rng):
    """Scalars, vectors and matrices, against the same schedule as a system whose coefficients vary."""
    order, count = rng.integers(2, 5), rng.integers(2, 4)
    k, stays = int(rng.integers(1, order // 2 + 1)), rng.uniform(0.1, 0.8, count)
    matrices, y0 = rng.normal(size=(count, order, order)), rng.normal(size=(order - k, k))
    times = np.cumsum([0, *np.tile(stays, math.ceil(HORIZON / stays.sum()) + 1)])
    periodic = rf.TimeVaryingSystem.from_samples(times, matrices[np.arange(len(times)) % count], k, "hold")
    found = rf.escape_time(periodic, y0, horizon=HORIZON)
    modes = [rf.RiccatiSystem(matrix, k) for matrix in matrices]
    system = rf.SwitchedSystem(modes, holding=stays, transitions=np.roll(np.eye(count), 1, axis=1))
    return Case(system, y0, float(found.lower), 1e-8, not np.isfinite(found.time))


FAMILIES = erlang, shared_equilibrium, hidden_in_a_vector, dwell_times, fixed_times


def is_wrong(case, result):
    """Whether the result claims what the oracle denies. A true 95 % interval fails this once in a million runs."""
    if case.is_bound:
        return result.time < case.mean
    if math.isinf(case.mean):
        return bool(result.converged and result.time < math.inf)
    if np.isnan(result.time):
        return result.lower > 1.02 * case.mean
    return abs(result.time - case.mean) > 2.5 * result.error + case.rtol * case.mean
