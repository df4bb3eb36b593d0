"""Check means, standard deviations, probabilities and lower bounds of switched systems against exact answers.

python -m tests.benchmarks.switched_sweep [--scalar 40] [--hidden 12] [--seed 0] [--solver auto] [FAMILY ...]
"""

import argparse
import sys
import time

import numpy as np

from tests.support.switched_checks import verdicts
from tests.support.switched_families import HIDDEN_FAMILIES, SCALAR_FAMILIES, case_of

# Samplers often spend their whole budget on these, so they get a quarter as many systems.
SLOW = "hidden_shared_equilibria", "hidden_double_equilibria", "hidden_rare_escapes"


def sweep(family, seeds, solver):
    """Print the family's row. Return its verdicts by seed."""
    found, slowest = {}, 0.0
    for seed in seeds:
        case, began = case_of(family, seed), time.process_time()
        found[seed] = verdicts(case, solver)
        slowest = max(slowest, time.process_time() - began)
        for fault in filter(None, (verdict.fault for verdict in found[seed])):
            print(f"WRONG {family.__name__} {seed}: {fault}", file=sys.stderr, flush=True)
    every = [verdict for own in found.values() for verdict in own]
    counts = len(found), len(every), sum(not own.converged for own in every), sum(bool(own.fault) for own in every)
    print(f"| {family.__name__} | {' | '.join(map(str, counts))} | {slowest:.1f} s |", flush=True)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help="their names; all by default")
    parser.add_argument("--scalar", type=int, default=40, help="systems in each scalar family")
    parser.add_argument("--hidden", type=int, default=12, help="systems in each vector and matrix family")
    parser.add_argument("--seed", type=int, default=0, help="that of each family's first system")
    parser.add_argument("--solver", default="auto")
    options = parser.parse_args()
    print("| Family | Systems | Answers | Unsure | Wrong | Slowest system |\n|" + "---|" * 6)
    faults, unsure, covered = 0, [], []
    for family in SCALAR_FAMILIES + HIDDEN_FAMILIES:
        count = options.hidden if family in HIDDEN_FAMILIES else options.scalar
        count = -(-count // 4) if family.__name__ in SLOW else count
        if not count or (options.families and family.__name__ not in options.families):
            continue
        for seed, found in sweep(family, range(options.seed, options.seed + count), options.solver).items():
            faults += sum(bool(own.fault) for own in found)
            if doubts := [own.quantity for own in found if not own.converged]:
                unsure.append(f"unsure {family.__name__} {seed}: {', '.join(doubts)}")
            covered += [own.covered for own in found if own.covered is not None and family in HIDDEN_FAMILIES]
    if covered:
        print(f"\nOf {len(covered)} sampled intervals, {np.mean(covered):.1%} cover the truth.")
    print("", *unsure, sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
