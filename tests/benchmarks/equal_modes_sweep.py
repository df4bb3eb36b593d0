"""The first-escape families as two equal modes: python -m tests.benchmarks.equal_modes_sweep [COUNT] [FAMILY ...]."""

import sys

import numpy as np

from tests.support.families import FAMILIES, as_two_modes


def main(count=10, names=()):
    print("| Family | paths | wrong | unsure |\n" + "|---" * 4 + "|")
    notes = []
    for family in (family for family in FAMILIES if family.__name__ in names or not names):
        wrong, unsure = zip(*(as_two_modes(family(np.random.default_rng(seed))) for seed in range(count)), strict=True)
        print(f"| {family.__name__} | {np.size(unsure)} | {sum(map(len, wrong))} | {np.sum(unsure)} |", flush=True)
        notes += [f"{family.__name__}, seed {seed}: {own[:2]}" for seed, own in enumerate(wrong) if len(own)]
    print(*notes, sep="\n")
    return bool(notes)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:2]), names=sys.argv[2:]))
