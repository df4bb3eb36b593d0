"""How often the samplers' intervals hold the truth with limits: python -m tests.benchmarks.limit_coverage [SEEDS]

The entries of a vector move at the speed 1 or −1, and turn at the rate one. From zero, between the ends −1 and 1, the
backward equation gives the mean 2, and the share 2/3 for the end toward which it starts.
"""

import sys

import numpy as np

import rdeframe as rf


def main(seeds=200, solvers=("monte-carlo", "quasi-monte-carlo", "splitting")):
    up = np.array([[0, 0, 0], [1, 0, 0], [1, 0, 0]])
    system = rf.SwitchedSystem([rf.RiccatiSystem(up, 1), rf.RiccatiSystem(-up, 1)], rate=1)
    limits = [rf.Limit.entry(0, 0, -1), rf.Limit.entry(1, 0, 1)]
    for solver in solvers:
        means = shares = 0
        for seed in range(seeds):
            found = rf.mean_escape_time(system, [0, 0], limit=limits, rtol=0.05, solver=solver, rng=seed)
            means += abs(found.time - 2) <= found.error
            shares += abs(found.by_limit[1] - 2 / 3) <= found.by_limit_error[1]
        print(f"{solver}: of {seeds} intervals, {means} hold the mean and {shares} the share", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
