"""Check escape times against mpmath on many systems: python -m tests.benchmarks.oracle_sweep [COUNT] [SEED]."""

import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import rdeframe as rf
from tests.support.families import FAMILIES, fault

SLOW_STRIDE = 10  # lambert-w spends seconds on each stiff or badly scaled system, so it gets one in this many.


def check(task):
    index, seed, solvers = task
    warnings.simplefilter("ignore", rf.AccuracyWarning)
    case = FAMILIES[index](np.random.default_rng([index, seed]))
    results, seconds = {}, {}
    for solver in solvers:
        began = time.perf_counter()
        results[solver] = rf.escape_time(case.system, case.y0, solver=solver)
        seconds[solver] = time.perf_counter() - began
    faults = [f"seed {seed}, {name}: {found}" for name, result in results.items() if (found := fault(case, result))]
    auto = results["auto"]
    width = (auto.upper - auto.lower) / auto.time if auto.status == "escapes" else np.nan
    return str(auto.status), width, seconds["auto"], faults


def main(count=70, first=0):
    solvers = [name for name in ("auto", "root-finding", "numba") if name in rf.list_solvers()]
    print(f"Solvers: {', '.join(solvers)}, and at times lambert-w. The columns describe auto; 'wrong' counts all.\n")
    print("| Family | escapes | never | undecided | wrong | median width | widest | slowest |\n|" + "---|" * 8)
    wrong = []
    with ProcessPoolExecutor() as pool:
        for index, family in enumerate(FAMILIES):
            tasks = [
                (index, seed, solvers + ["lambert-w"] * (seed % SLOW_STRIDE == 0))
                for seed in range(first, first + count)
            ]
            statuses, widths, seconds, faults = zip(*pool.map(check, tasks), strict=True)
            tally, found = Counter(statuses), [f"{family.__name__}, {f}" for own in faults for f in own]
            wrong += found
            counts = " | ".join(str(tally[status]) for status in ("escapes", "never", "undecided"))
            spread = f"{np.nanmedian(widths):.0e} | {np.nanmax(widths):.0e}"
            print(f"| {family.__name__} | {counts} | {len(found)} | {spread} | {max(seconds):.2f} s |", flush=True)
    print(*wrong, sep="\n")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
