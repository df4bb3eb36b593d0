"""Figures for holding times that are not exponential.

python -m tests.benchmarks.holding reference | coverage | sweep [--systems 20] [FAMILY ...]
"""

import argparse
import sys
import time
import warnings

import numpy as np

import rdeframe as rf
from tests.support.holding_cases import CASES, coverage
from tests.support.holding_oracles import FAMILIES, is_wrong


def reference(_):
    print("| Case | Reference | Mean | CPU time |\n|" + "---|" * 4)
    for name, (system, mean, _) in CASES.items():
        began = time.process_time()
        found = rf.mean_escape_time(system, 0, rtol=1e-3, rng=0)
        print(f"| `{name}` | {mean:.4f} | {found.time:.4f} ± {found.error:.4f} | {time.process_time() - began:.1f} s |")


def covered(_):
    for solver, rtol in ("monte-carlo", 0.02), ("quasi-monte-carlo", 0.003):
        print(f"{solver} at rtol = {rtol}: {coverage(solver, rtol, 200)} of 200 intervals cover the mean")


def sweep(options):
    print("| Family | Systems | Shown infinite | Unsure | Wrong |\n|" + "---|" * 5)
    warnings.simplefilter("ignore", rf.AccuracyWarning)
    solver, faults = rf.get_solver("quasi-monte-carlo", max_switches=2000, max_total_switches=10**7), 0
    for family in [each for each in FAMILIES if each.__name__ in (options.families or each.__name__)]:
        counts = np.zeros(3, dtype=int)
        for seed in range(options.systems):
            case = family(np.random.default_rng(seed))
            found = rf.mean_escape_time(case.system, case.y0, rtol=0.01, rng=seed, solver=solver)
            counts += np.isinf(found.time), not found.converged, (wrong := is_wrong(case, found))
            if wrong or not found.converged:
                verdict = "WRONG" if wrong else "unsure"
                print(verdict, family.__name__, seed, case.mean, found.time, found.reason, file=sys.stderr, flush=True)
        print(f"| `{family.__name__}` | {options.systems} | {' | '.join(map(str, counts))} |", flush=True)
        faults += counts[2]
    return bool(faults)


if __name__ == "__main__":
    tasks = {"reference": reference, "coverage": covered, "sweep": sweep}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("families", nargs="*", help="of the sweep; all by default")
    parser.add_argument("--systems", type=int, default=20, help="in each family")
    arguments = parser.parse_args()
    sys.exit(tasks[arguments.task](arguments))
