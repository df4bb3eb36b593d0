"""Stays of structured filters against their oracles: python -m tests.benchmarks.filter_sweep [count] [first]."""

import sys
import warnings

import numpy as np

import rdeframe as rf
from tests.support.filter_paths import FAMILIES, passage_fault, state_error


def main(count=30, first=0):
    warnings.simplefilter("ignore", rf.AccuracyWarning)
    print("| Family | median error of Y | largest | passages left open | wrong |\n|" + "---|" * 5)
    wrong, seeds = [], range(first, first + count)
    for family in FAMILIES:
        errors, faults = ([check(family, seed) for seed in seeds] for check in (state_error, passage_fault))
        own = [f"{family.__name__}, {s}: {f}" for s, f in zip(seeds, faults, strict=True) if f not in (None, "open")]
        print(
            f"| {family.__name__} | {np.median(errors):.0e} | {max(errors):.0e} | {faults.count('open')} | {len(own)} |"
        )
        wrong += own
    print(*wrong, sep="\n")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
