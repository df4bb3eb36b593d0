"""Set proofs beside auto's answers on the oracle sweep: python -m plugins.arb.tests.sweep [COUNT] [--oracle].

The families call mpmath for their truths, which is slow. Without --oracle, only closed forms are compared.
"""

import sys
import time
import warnings
from collections import Counter
from contextlib import nullcontext
from unittest import mock

import numpy as np

import rdeframe as rf
from tests.support import oracle
from tests.support.families import FAMILIES, fault

COLUMNS = ("escapes", "never", "undecided", "auto undecided", "of those, decided", "contradictions", "wrong")


def compared(index, seed, with_oracle):
    """The columns that one system counts in, and the seconds that its proof took."""
    with nullcontext() if with_oracle else mock.patch.object(oracle, "by_eigenvalues", return_value=None):
        case = FAMILIES[index](np.random.default_rng([index, seed]))
    fast, began = rf.escape_time(case.system, case.y0), time.process_time()
    proof = rf.escape_time(case.system, case.y0, solver="arb")
    seconds = time.process_time() - began
    flags = {
        str(proof.status): True,
        "auto undecided": fast.status == "undecided",
        "of those, decided": fast.status == "undecided" != proof.status,
        "contradictions": proof.lower > fast.upper or fast.lower > proof.upper,
        "wrong": (with_oracle or case.truth is not None) and fault(case, proof),
    }
    if flags["contradictions"] or flags["wrong"]:
        print(f"{FAMILIES[index].__name__}, seed {seed}: {proof!r}, {fast!r}, truth {case.truth}", file=sys.stderr)
    return [name for name, flag in flags.items() if flag], seconds


def main(count=70, with_oracle=False):
    warnings.simplefilter("ignore", rf.AccuracyWarning)
    print(f"| Family | {' | '.join(COLUMNS)} | median | slowest |\n|" + "---|" * (len(COLUMNS) + 3))
    every = []
    for index, family in enumerate(FAMILIES):
        rows = [compared(index, seed, with_oracle) for seed in range(count)]
        every += rows
        report(family.__name__, rows)
    tally = report("all", every)
    return bool(tally["contradictions"] or tally["wrong"])


def report(name, rows):
    tally, seconds = Counter(column for columns, _ in rows for column in columns), [own for _, own in rows]
    counts = " | ".join(str(tally[column]) for column in COLUMNS)
    print(f"| {name} | {counts} | {np.median(seconds):.3f} s | {max(seconds):.2f} s |", flush=True)
    return tally


if __name__ == "__main__":
    sys.exit(main(*(int(word) for word in sys.argv[1:] if word != "--oracle"), with_oracle="--oracle" in sys.argv))
