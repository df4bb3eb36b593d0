"""Chains of stays through close calls, against the oracle: python -m tests.benchmarks.close_call_sweep [--numba]."""

import argparse
import sys
import time

import numpy as np

from rdeframe.flow import Flow
from rdeframe.flow.invariance.structure import AT_REST
from tests.flow.chains import CLOSE_FAMILIES, DOUBLE_POLES, GRAZE, tally, twin_games

STAYS = (1, 4, 30)


def moving_cases(family, seeds):
    """Rounding may slowly push a start off an equilibrium. That is no close call, and no single stay can see it."""
    cases = (family(np.random.default_rng(seed)) for seed in range(seeds))
    return [case for case in cases if Flow.of(case.system).first_poles(case.y0[None]).reason[0] != AT_REST]


def main(kind, seeds, paths):
    """Each family has 100 paths for each seed, and each single case has `paths`."""
    rng, wrong = np.random.default_rng(0), 0
    groups = {
        family.__name__: [(case, 100, STAYS[index % 3]) for index, case in enumerate(moving_cases(family, seeds))]
        for family in (*CLOSE_FAMILIES, twin_games)
    }
    singles = {f"double pole, {name}": case for name, case in DOUBLE_POLES.items()}
    singles |= {"one twin game": twin_games(rng), "graze": GRAZE}
    groups |= {name: [(case, paths, 4)] for name, case in singles.items()}
    print(f"{'':24}{'right':>10}{'undecided':>10}{'wrong':>10}{'CPU s':>10}")
    for name, runs in groups.items():
        start = time.process_time()
        total = np.sum([tally(kind, *run, rng) for run in runs], axis=0)
        print(f"{name:24}{total[0]:10}{total[1]:10}{total[2]:10}{time.process_time() - start:10.1f}", flush=True)
        wrong += total[2]
    return int(wrong > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--numba", action="store_true")
    parser.add_argument("--seeds", type=int, default=90)
    parser.add_argument("--paths", type=int, default=10**5)
    flags = parser.parse_args()
    if flags.numba:
        from rdeframe_numba.flow import CompiledFlow
    sys.exit(main(CompiledFlow if flags.numba else Flow, flags.seeds, flags.paths))
