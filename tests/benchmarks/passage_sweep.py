"""Check first passages against mpmath: python -m tests.benchmarks.passage_sweep [COUNT] [SEED].

Each case is solved as a constant system, on a warped clock as one whose coefficients vary, and as a sampler's stay.
"""

import sys
import time
import warnings
from collections import Counter

import numpy as np

import rdeframe as rf
from tests.support.passage_families import FAMILIES


def check(index, seed):
    """For each of the three ways: the status, the bracket's relative width, the seconds, and any fault."""
    case, rows = FAMILIES[index](np.random.default_rng([index, seed])), []
    for solve in (lambda: (case, case.solved()), case.warped, case.advanced):
        began = time.process_time()
        asked, result = solve()
        width = (result.upper - result.lower) / result.time if result.status == "escapes" else np.nan
        rows.append((str(result.status), width, time.process_time() - began, asked.fault(result)))
    return rows


def main(count=60, first=0):
    warnings.simplefilter("ignore", rf.AccuracyWarning)
    print("| Family | escapes | none | undecided | wrong | median width | widest | slowest |\n|" + "---|" * 8)
    wrong, seeds = [], range(first, first + count)
    for index, family in enumerate(FAMILIES):
        ways = zip(*(check(index, seed) for seed in seeds), strict=True)
        for way, rows in zip(("", ", varying", ", a stay"), ways, strict=True):
            name = family.__name__ + way
            statuses, widths, seconds, faults = zip(*rows, strict=True)
            found = [f"{name}, seed {seed}: {fault}" for seed, fault in zip(seeds, faults, strict=True) if fault]
            tally, wrong = Counter(statuses), wrong + found
            counts = f"{tally['escapes']} | {tally['never'] + tally['beyond-horizon']} | {tally['undecided']}"
            spread = f"{np.nanmedian(widths):.0e} | {np.nanmax(widths):.0e}"
            print(f"| {name} | {counts} | {len(found)} | {spread} | {max(seconds):.2f} s |", flush=True)
    print(*wrong, sep="\n")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
