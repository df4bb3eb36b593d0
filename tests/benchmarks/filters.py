"""Filters with outages, beside a plain simulator: python -m tests.benchmarks.filters [workload ...].

The peer is what a user would write in NumPy. It rounds each stay to ticks of 1/256, and makes it of steps of 2ʲ ticks,
which are tabulated by doubling. It looks at the limit only after each step, so it misses a crossing that is over within
one. A ratio is of 1/(error² × time), where an error is the half width of a 95 % interval. A second table shows how time
and the peak of memory grow with the paths.
"""

import math
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

import rdeframe as rf

TICK, RUNGS = 2.0**-8, 16


class Plant(NamedTuple):
    """The arguments of `models.switched_filter`."""

    A: np.ndarray
    C: np.ndarray
    W: np.ndarray
    V: float
    start: np.ndarray
    failure: float
    repair: float

    def system(self):
        return rf.models.switched_filter(**self._asdict())


def _navigator():
    """Position, velocity, tilt and the accelerometers' bias, in SI units."""
    a = np.eye(12, k=3) * (np.arange(12) < 3)[:, None]
    a[3:6, 6:9], a[3:6, 9:], a[9:, 9:] = [[0, -9.81, 0], [9.81, 0, 0.5], [0, -0.5, 0]], np.eye(3), -np.eye(3) / 300
    noise, start = (np.diag(np.repeat(own, 3)) for own in ([0, 1e-4, 1e-9, 1e-8], [1, 1e-2, 1e-6, 1e-5]))
    return Plant(a, np.eye(3, 12), noise, 4.0, start, 1 / 60, 1 / 20)


TRACKER = Plant(np.diag([1.0, 0, 1], 1), np.eye(4)[::2], np.diag([0, 1.0, 0, 1]), 0.25, np.eye(4), 0.2, 1.0)
NAVIGATOR = _navigator()


def _doublings(plant, is_on):
    """F, G and H for each number of ticks that is a power of two."""
    k = len(plant.A)
    flow = expm(TICK * np.block([[-plant.A.T, is_on * plant.C.T @ plant.C / plant.V], [plant.W, plant.A]]))
    f = np.linalg.inv(flow[:k, :k]).T
    g, h = f.T @ flow[:k, k:], flow[k:, :k] @ f.T
    for _ in range(RUNGS):
        yield f, g, h
        ahead = f @ np.linalg.inv(np.eye(k) + h @ g)
        f, g, h = ahead @ f, g + f.T @ np.linalg.solve(np.eye(k) + g @ h, g) @ f, h + ahead @ h @ f.T


def plain_paths(plant, count, horizon=math.inf, weights=None, level=math.inf):
    """When each path passes the level, and its last P."""
    rng, one, steps = np.random.default_rng(0), np.eye(len(plant.A)), [list(_doublings(plant, on)) for on in (1, 0)]
    times, last = np.full(count, math.inf), np.empty((count, *one.shape))
    rows, now, p, mode = np.arange(count), np.zeros(count), np.tile(plant.start, (count, 1, 1)), 0
    while len(rows):
        stays = np.rint(rng.exponential(1 / (plant.failure, plant.repair)[mode] / TICK, len(rows)))
        left, is_over = np.minimum(stays, horizon / TICK - now), np.zeros(len(rows), dtype=bool)
        for bit in reversed(range(min(int(left.max()).bit_length(), RUNGS))):
            f, g, h = steps[mode][bit]
            while len(due := (left >= 2**bit).nonzero()[0]):
                own = p.take(due, axis=0)
                own = f @ (own if mode else np.linalg.solve(one + own @ g, own)) @ f.T + h
                left[due] -= 2**bit
                if weights is not None and (passes := own.reshape(len(due), -1) @ weights.ravel() > level).any():
                    left[due[passes]], is_over[due[passes]] = 2**bit - 1, True
                    due, own = due[~passes], own[~passes]
                p[due], now[due] = (own + own.mT) / 2, now[due] + 2**bit
        times[rows[is_over]] = (now[is_over] + 0.5) * TICK
        is_over |= now >= horizon / TICK
        last[rows[is_over]] = p[is_over]
        rows, now, p, mode = rows[~is_over], now[~is_over], p[~is_over], 1 - mode
    return times, last


class Workload(NamedTuple):
    """`ours` takes a tolerance, and gives a result and its value. `peer` takes a number of paths, and gives theirs."""

    ours: Callable
    tolerance: float
    peer: Callable
    paths: int


def tracker(rtol):
    found = rf.mean_escape_time(TRACKER.system(), limit=rf.Limit.trace(25), rtol=rtol, rng=0)
    return found, found.time


def spread(rtol):
    found = rf.state_statistics(TRACKER.system(), None, 20.0, of="trace", rtol=rtol, rng=0)
    return found, found.mean


def navigator(atol):
    found = rf.escape_probability(NAVIGATOR.system(), limit=rf.Limit.entry(0, 0, 100), horizon=600, atol=atol, rng=0)
    return found, found.value


FIRST = np.diag(np.eye(12)[0])
WORKLOADS = {
    "tracker": Workload(tracker, 3e-3, lambda n: plain_paths(TRACKER, n, math.inf, np.eye(4), 25)[0], 20_000),
    "spread": Workload(spread, 1e-2, lambda n: plain_paths(TRACKER, n, 20)[1].trace(0, 1, 2), 100_000),
    "navigator": Workload(navigator, 5e-3, lambda n: np.isfinite(plain_paths(NAVIGATOR, n, 600, FIRST, 100)[0]), 4000),
}


def timed(function, argument):
    began = time.process_time()
    return function(argument), time.process_time() - began


def compare(name, work):
    """Prints a row, and says whether the answers agree."""
    work.ours(0.2)  # To warm up.
    ((found, value), seconds), (values, peer_seconds) = timed(work.ours, work.tolerance), timed(work.peer, work.paths)
    peer, peer_error = values.mean(), 1.96 * values.std() / math.sqrt(work.paths)
    ratio = peer_error**2 * peer_seconds / (found.error**2 * seconds)
    sides = f"{value:.4g} ± {found.error:.2g} | {seconds:.2f} s | {peer:.4g} ± {peer_error:.2g} | {peer_seconds:.2f} s"
    print(f"| {name} | {sides} | {ratio:.1f}× |", flush=True)
    return abs(value - peer) < 2 * math.hypot(found.error, peer_error)


def grow(name, work):
    """The second tolerance would take ten times as many independent paths."""
    for tolerance in work.tolerance, work.tolerance / math.sqrt(10):
        (found, _), seconds = timed(work.ours, tolerance)
        tracemalloc.start()
        work.ours(tolerance)
        paths, peak = found.details.get("paths", "not stated"), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {name} | {tolerance:.2g} | {paths} | {seconds:.2f} s | {peak / 1e6:.0f} MB |", flush=True)


@threadpool_limits.wrap(limits=1)
def main(*names):
    chosen = {name: WORKLOADS[name] for name in names or WORKLOADS}
    print("| Workload | Answer | Time | The peer's | Time | Ratio |\n|" + "---|" * 6)
    wrong = [name for name, work in chosen.items() if not compare(name, work)]
    print("\n| Workload | Tolerance | Paths | Time | Memory |\n|" + "---|" * 5)
    for name, work in chosen.items():
        grow(name, work)
    return f"The answers differ: {', '.join(wrong)}" if wrong else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
