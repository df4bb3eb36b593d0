"""Families beside a loop and heyoka: python -m tests.benchmarks.families [dense | heston | scaling ...].

Times are of the processor, for each system, and include building the family. A loop is timed on its first rows.
"""

import importlib.util
import itertools
import sys
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np

import rdeframe as rf
from rdeframe.models import Heston
from tests.benchmarks.peers import TOLERANCE
from tests.benchmarks.runs import Run, seconds_for_each
from tests.support.families import by_eigenvalues, fault

COUNT, LOOPED, HORIZON = 10**4, 1000, 10.0
JUDGED = 10  # Of the rows that differ from heyoka's, by mpmath. Its det U cancels where U is large.
SHAPES = (3, 1), (4, 1), (6, 1), (4, 2), (6, 3)


class Heyoka:
    """Batch mode with the matrix as parameters, compiled before any timing. It notes each zero of det U."""

    def __init__(self, order, k):
        import heyoka as hy

        self.lanes, self.zeros = hy.recommended_simd_size(), []
        x = np.reshape(hy.make_vars(*(f"x{i}" for i in range(order * k))), (order, k))
        system = [
            (x[i, j], hy.sum([hy.par[order * i + m] * x[m, j] for m in range(order)])) for i, j in np.ndindex(x.shape)
        ]
        zeros = self.zeros
        event = hy.nt_event_batch(_determinant(x[:k]), lambda _, time, sign, lane: zeros.append((lane, time)))
        start = np.ones((x.size, self.lanes))
        self.integrator = hy.taylor_adaptive_batch(system, start, tol=TOLERANCE, nt_events=[event])

    def escapes(self, matrices, states, horizon):
        frames, integrator = rf.flow.frames_of(states), self.integrator
        blocks = (
            np.ascontiguousarray(stack.reshape(-1, self.lanes, stack[0].size).transpose(0, 2, 1))
            for stack in (matrices, frames)
        )
        x, parameters, times = integrator.state, integrator.pars, np.full(len(states), np.nan).reshape(-1, self.lanes)
        for index, (matrix, frame) in enumerate(zip(*blocks, strict=True)):
            parameters[:], x[:] = matrix, frame
            integrator.set_time(0.0)
            integrator.propagate_until(horizon)
            while self.zeros:
                lane, zero = self.zeros.pop()
                times[index, lane] = zero
        return times.ravel()


def _determinant(u):
    if len(u) == 1:
        return u[0, 0]
    return sum((-1.0) ** j * u[0, j] * _determinant(np.delete(u[1:], j, 1)) for j in range(len(u)))


def dense_systems(order, k, count):
    rng = np.random.default_rng([order, k])
    return rng.normal(size=(count, order, order)), rng.normal(size=(count, order - k, k))


def heston_parameters(count):
    return np.random.default_rng(0).uniform([0.5, 0.2, -0.9, 1.5], [5, 1.5, 0.5, 20], (count, 4)).T


def critical_moments(kappa, sigma, rho, build=Heston.family):
    return rf.critical_parameter(lambda p: build(kappa, sigma, rho, p), (1, 500), horizon=1)


def timed(function, units):
    """One call, for work that a cache would make quicker the second time."""
    began = time.process_time()
    answer = function()
    return answer, (time.process_time() - began) / units


def report(name, family, **peers):
    ratios = (f"{peer} {1e6 * seconds:,.1f} µs ({seconds / family:,.1f}×)" for peer, seconds in peers.items())
    print(f"{name}: {1e6 * family:.2f} µs; {'; '.join(ratios)}", flush=True)


def require_overlap(found, singles):
    lower, upper = np.transpose([(single.lower, single.upper) for single in singles])
    assert ((found.lower[: len(lower)] <= upper) & (lower <= found.upper[: len(lower)])).all()


def one_shape(order, k):
    matrices, states = dense_systems(order, k, COUNT)
    runs = {"family": Run(lambda: rf.escape_time(rf.Family(matrices, k), states, horizon=HORIZON), COUNT)}
    found, pairs, note = runs["family"].function(), zip(matrices[:LOOPED], states, strict=False), ""
    singles, loop = timed(
        lambda: [rf.escape_time(rf.RiccatiSystem(a, k), y, horizon=HORIZON) for a, y in pairs], LOOPED
    )
    require_overlap(found, singles)
    if importlib.util.find_spec("heyoka"):
        heyoka = Heyoka(order, k)
        runs["heyoka"] = Run(lambda: heyoka.escapes(matrices, states, HORIZON), COUNT)
        ours, theirs = np.where(found.time <= HORIZON, found.time, np.nan), runs["heyoka"].function()
        rows = np.flatnonzero(~np.isclose(ours, theirs, rtol=1e-7, atol=0, equal_nan=True))
        for row in rows[:JUDGED]:
            assert not fault(by_eigenvalues(matrices[row], states[row], HORIZON), found[row])
        note = f", {len(rows)} differ from heyoka"
    report(f"d = {order}, k = {k}{note}", loop=loop, **seconds_for_each(runs, rounds=3 if k == 1 else 1))


def dense():
    for order, k in SHAPES:
        one_shape(order, k)


def heston():
    parameters = heston_parameters(COUNT)
    rows = parameters.T[:LOOPED].tolist()
    found = rf.escape_time(Heston.family(*parameters))
    singles, loop = timed(lambda: [rf.escape_time(Heston(*row)) for row in rows], LOOPED)
    require_overlap(found, singles)
    runs = {"family": Run(lambda: rf.escape_time(Heston.family(*parameters)), COUNT)}
    report("Heston, explosion times", loop=loop, **seconds_for_each(runs))
    found, family = timed(lambda: critical_moments(*parameters[:3]), COUNT)
    singles, loop = timed(lambda: [critical_moments(*row[:3], Heston) for row in rows], LOOPED)
    assert all(abs(a.value - b.value) <= a.error + b.error for a, b in zip(found, singles, strict=False))
    report("Heston, critical moments", family, loop=loop)


def scaling():
    """Memory is the peak beyond the family and its starts, and includes the result."""
    for name, count in itertools.product(("d = 4, k = 1", "explosion times", "critical moments"), (COUNT, 10 * COUNT)):
        (matrices, states), parameters = dense_systems(4, 1, count), heston_parameters(count)
        work = {
            "d = 4, k = 1": partial(rf.escape_time, rf.Family(matrices), states, horizon=HORIZON),
            "explosion times": partial(rf.escape_time, Heston.family(*parameters)),
            "critical moments": partial(critical_moments, *parameters[:3]),
        }[name]
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{name}, {count:,} rows: {timed(work, 1)[1]:.3f} s, {peak / 2**20:.0f} MiB", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rf.AccuracyWarning)
    for workload in sys.argv[1:] or ("dense", "heston", "scaling"):
        {"dense": dense, "heston": heston, "scaling": scaling}[workload]()
