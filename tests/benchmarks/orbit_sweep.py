"""Check states and all poles against mpmath: python -m tests.benchmarks.orbit_sweep [COUNT] [SEED] [FAMILY ...]."""

import sys
import time
from collections import Counter

import numpy as np

from tests.support import orbit_symmetric
from tests.support.families import fault
from tests.support.orbit_families import FAMILIES, verdict


def main(count=40, first=0, names=()):
    print(
        "| Family | wrong | warned | true error over `error`: median | largest | poles | incomplete lists | slowest |"
    )
    print("|---" * 8 + "|")
    wrong = []
    for index, family in enumerate(FAMILIES):
        if names and family.__name__ not in names:
            continue
        verdicts, slowest = [], 0.0
        for seed in range(first, first + count):
            case, began = family(np.random.default_rng([index, seed])), time.process_time()
            verdicts.append(verdict(case))
            slowest = max(slowest, time.process_time() - began)
            wrong += [f"{family.__name__}, seed {seed}: {found}" for found in verdicts[-1].faults]
        faults, shares, warned, poles, complete = zip(*verdicts, strict=True)
        shares = np.concatenate(shares)
        shares = shares[shares > 0]
        cells = [
            family.__name__, sum(map(bool, faults)), sum(warned), f"{np.median(shares):.2g}", f"{shares.max():.2g}",
            sum(poles), count - sum(complete), f"{slowest:.2f} s",
        ]  # fmt: skip
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    wrong += first_poles_by_bisection(count, first, names)
    print(*wrong, sep="\n")
    return bool(wrong)


def first_poles_by_bisection(count, first, names):
    print("\n| Family | escapes | never | undecided | wrong | median width |\n" + "|---" * 6 + "|")
    wrong = []
    for index, family in enumerate(orbit_symmetric.FAMILIES):
        if names and family.__name__ not in names:
            continue
        cases = {seed: family(np.random.default_rng([index, seed])) for seed in range(first, first + count)}
        results = {seed: orbit_symmetric.by_bisection(case) for seed, case in cases.items()}
        faults = [f"{family.__name__}, seed {s}: {found}" for s in cases if (found := fault(cases[s], results[s]))]
        tally = Counter(str(result.status) for result in results.values())
        width = np.nanmedian([2 * result.error / result.time for result in results.values()])
        counts = " | ".join(str(tally[status]) for status in ("escapes", "never", "undecided"))
        print(f"| {family.__name__} | {counts} | {len(faults)} | {width:.0e} |", flush=True)
        wrong += faults
    return wrong


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), names=sys.argv[3:]))
