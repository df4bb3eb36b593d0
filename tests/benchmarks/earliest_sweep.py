"""Check earliest escapes against a search and samples: python -m tests.benchmarks.earliest_sweep [COUNT] [SEED].

"Beaten" counts the schedules that the independent search improves on by more than 1e-6.
"""

import sys
import time

import numpy as np

from tests.earliest.families import FAMILIES, drawn, either_actuator


def check(family, seed):
    """Whether it has converged, the gap, the seconds, whether its schedule is beaten, and any fault."""
    case, began = drawn(family, seed), time.process_time()
    result = case.solved()
    seconds, rival = time.process_time() - began, case.rival(np.random.default_rng(seed))
    gap = 1 - min(result.lower, case.horizon) / (np.fmin(result.time, case.horizon) or np.nan)
    is_beaten = rival < np.fmin(result.time, case.horizon) * (1 - 1e-6)
    return result.converged, gap, seconds, is_beaten, case.fault(result, rival)


def main(count=10, first=0):
    print("| Family | converged | wrong | beaten | widest gap | median time | slowest |\n|" + "---|" * 7)
    wrong, seeds = [], range(first, first + count)
    for family in FAMILIES:
        converged, gaps, seconds, beaten, faults = zip(*(check(family, seed) for seed in seeds), strict=True)
        found = [f"{family}, seed {seed}: {fault}" for seed, fault in zip(seeds, faults, strict=True) if fault]
        counts, wrong = f"{sum(converged)} of {count} | {len(found)} | {sum(beaten)}", wrong + found
        times = f"{np.median(seconds):.2f} s | {max(seconds):.1f} s"
        print(f"| {family} | {counts} | {np.nanmax(gaps):.2g} | {times} |", flush=True)
    began, game = time.process_time(), either_actuator().solved()
    print(f"The game with two actuators: {game.lower:.3g} to {game.time:.3g}, in {time.process_time() - began:.1f} s")
    print(*wrong, sep="\n")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
