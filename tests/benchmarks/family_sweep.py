"""Check families against mpmath and single calls: python -m tests.benchmarks.family_sweep [COUNT] [SEED].

The hard systems of the oracle's sweep are sorted by shape, so that each family mixes all their kinds.
"""

import sys
import warnings
from collections import Counter, defaultdict

import numpy as np

import rdeframe as rf
from rdeframe.flow import family_poles
from tests.support.families import FAMILIES, fault


def compared(cases):
    """For cases of one shape: whether each stayed in its lane, its result, its single call's, and any complaint."""
    matrices, states = np.array([case.matrix for case in cases]), np.array([case.y0 for case in cases])
    in_lane = ~np.isnan(family_poles(matrices, states).time)
    with warnings.catch_warnings(action="ignore", category=rf.AccuracyWarning):
        found = rf.escape_time(rf.Family(matrices, states.shape[-1]), states)
        singles = [rf.escape_time(case.system, case.y0) for case in cases]
    for case, stayed, row, single in zip(cases, in_lane, found, singles, strict=True):
        is_weaker = single.status not in (row.status, "undecided")
        agrees = row.lower <= single.upper and single.lower <= row.upper and not is_weaker
        yield stayed, row, single, fault(case, row) or (None if agrees else f"{row!r}, but alone {single!r}")


def main(count=30, first=0):
    by_shape, tallies, widths, wrong = defaultdict(list), defaultdict(Counter), defaultdict(list), []
    for index, kind in enumerate(FAMILIES):
        for seed in range(first, first + count):
            case = kind(np.random.default_rng([index, seed]))
            by_shape[case.y0.shape].append((kind.__name__, seed, case))
    for group in by_shape.values():
        names, seeds, cases = zip(*group, strict=True)
        for name, seed, (stayed, row, single, complaint) in zip(names, seeds, compared(cases), strict=True):
            tallies[name].update({str(row.status): 1, "in lanes": int(stayed), "wrong": int(bool(complaint))})
            widths[name] += [row.error / single.error] if row.status == single.status == "escapes" else []
            wrong += [f"{name}, seed {seed}: {complaint}"] if complaint else []
    columns = "escapes", "never", "undecided", "in lanes", "wrong"
    print(f"| Family | {' | '.join(columns)} | median error over a single call's |\n|" + "---|" * 7)
    for name, tally in tallies.items():
        print(f"| {name} | {' | '.join(str(tally[column]) for column in columns)} | {np.median(widths[name]):.1f} |")
    print(*wrong, sep="\n")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
