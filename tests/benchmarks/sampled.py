"""A regulator with a sampled A(t), beside RK45: python -m tests.benchmarks.sampled.

A is 2×2 and linear between 61 knots, and P is wanted at 201 times. Each run builds its model anew. The peer that
knows the knots restarts at each, which is faster than stepping over them. A second table shows how the
cost grows with the stiffness s of y' = 1 + s(tan t − y) + y².
"""

import math
import sys
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from threadpoolctl import threadpool_limits

import rdeframe as rf
from rdeframe import models
from tests.benchmarks.workloads import Run, seconds_for_each

HORIZON, RTOL = 6.0, 1e-9
KNOTS, TIMES = np.linspace(0, HORIZON, 61), np.linspace(0, HORIZON, 201)
SAMPLES = np.array([[0.0, 1.0], [-1.0, -0.2]]) + 0.5 * np.random.default_rng(0).normal(size=(len(KNOTS), 2, 2))
SLOPES = np.diff(SAMPLES, axis=0) / np.diff(KNOTS)[:, None, None]
B, Q = np.array([[0.0], [1.0]]), np.eye(2)
REACH = B @ B.T


def drift(t):
    piece = min(int(t / KNOTS[1]), len(SLOPES) - 1)
    return SAMPLES[piece] + (t - KNOTS[piece]) * SLOPES[piece]


def slope(t, entries):
    p = entries.reshape(2, 2)
    product = p @ drift(t)
    return (p @ REACH @ p - product - product.T - Q).ravel()


def runge_kutta(edges, method="RK45", rtol=RTOL):
    found, p, first_step = np.zeros((len(TIMES), 4)), np.zeros(4), None
    for end, start in pairwise(edges[::-1]):
        wanted = np.flatnonzero((start <= TIMES) & (end > TIMES))[::-1]
        asked = np.unique(np.append(TIMES[wanted], start))[::-1]
        path = solve_ivp(slope, (end, start), p, method, asked, rtol=rtol, atol=rtol / 100, first_step=first_step)
        found[wanted], p, first_step = path.y.T[: len(wanted)], path.y[:, -1], (end - start) / 3
    return found.reshape(-1, 2, 2)


def regulator(a, **timing):
    return models.regulator(a, B, Q, 1.0, horizon=HORIZON, **timing).solve(TIMES).P


RUNS = {
    "knots known": {
        "rdeframe, samples": Run(lambda: regulator(SAMPLES, times=KNOTS), calls=10),
        "rdeframe, a function and breakpoints": Run(lambda: regulator(drift, breakpoints=KNOTS), calls=10),
        "RK45, restarted at the knots": Run(lambda: runge_kutta(KNOTS), calls=2),
    },
    "knots unknown": {
        "rdeframe, a function": Run(lambda: regulator(drift), calls=2),
        "RK45": Run(lambda: runge_kutta(KNOTS[[0, -1]]), calls=2),
    },
}


def stiff(s):
    return rf.trajectory(rf.TimeVaryingSystem(lambda t: [[0, -1], [1 + s * math.tan(t), -s]]), 0.0, TIMES / HORIZON)


def show_stiffness():
    runs = {s: Run(lambda s=s: stiff(s)) for s in (1.0, 1e4, 1e7, 1e10, 1e13)}
    print("\n| s | ms | Deviation | Stated error |\n|" + "---|" * 4)
    for s, seconds in seconds_for_each(runs).items():
        path = stiff(s)
        deviation = np.abs(path.states - np.tan(path.times)).max()
        print(f"| {s:.0e} | {seconds * 1e3:.0f} | {deviation:.0e} | {path.error.max():.0e} |")


def main():
    print("| Workload | Solver | ms | Deviation | Against RK45 |\n|" + "---|" * 5)
    reference, all_agree = runge_kutta(KNOTS, "DOP853", 1e-13), True
    for workload, runs in RUNS.items():
        deviations = {name: np.abs(run.function() - reference).max() / reference.max() for name, run in runs.items()}
        seconds = seconds_for_each(runs, rounds=9)
        rival = min(own for name, own in seconds.items() if name.startswith("RK45"))
        for name, own in seconds.items():
            is_ours = name.startswith("rdeframe")
            agrees, ratio = deviations[name] <= (1e-11 if is_ours else 1e-6), f"{rival / own:.1f}×" * is_ours
            print(
                f"| {workload} | {name} | {own * 1e3:.1f} | {deviations[name]:.0e}{' WRONG' * (not agrees)} | {ratio} |"
            )
            all_agree &= agrees
    show_stiffness()
    return not all_agree


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
