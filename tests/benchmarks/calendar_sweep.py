"""Check probabilities on the calendar clock against formulas and plain simulation.

python -m tests.benchmarks.calendar_sweep [--systems 20] [--seed 0] [--solver auto] [--coverage] [FAMILY ...]

With --coverage, each family's first system is answered with that many seeds.
"""

import argparse
import math
import sys
import time
import warnings

import numpy as np

from tests.support.calendar_cases import COMMON, RARE

WRONG = 2.5  # In 95 % half-widths, which is 4.9 standard errors.


def sweep(family, options):
    """Print the family's row, and return the number of wrong answers."""
    distances, unsure, slowest = [], 0, 0.0
    for seed in range(options.seed, options.seed + options.systems):
        if not (options.coverage and distances):
            case = family(np.random.default_rng(seed))
        began, tolerance = time.process_time(), {"rtol": 0.1} if family in RARE else {"atol": 0.005}
        result = case.answer(solver=options.solver, rng=seed, **tolerance)
        slowest, unsure = max(slowest, time.process_time() - began), unsure + (not result.converged)
        distances.append(abs(result.value - case.truth) / math.hypot(result.error, 1.96 * case.spread, 1e-300))
        if distances[-1] > WRONG:
            print(f"WRONG {family.__name__} {seed}: {result.value} ± {result.error} for {case.truth}", file=sys.stderr)
    covered, wrong = (np.array(distances) <= 1).sum(), (np.array(distances) > WRONG).sum()
    print(f"| {family.__name__} | {len(distances)} | {covered} | {unsure} | {wrong} | {slowest:.1f} s |", flush=True)
    return wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help="their names; all by default")
    parser.add_argument("--systems", type=int, default=20, help="in each family")
    parser.add_argument("--seed", type=int, default=0, help="that of each family's first system")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--coverage", action="store_true", help="keep the system, and change only the solver's seed")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Family | Answers | Covered | Unsure | Wrong | Slowest |\n|" + "---|" * 6)
    chosen = [family for family in COMMON + RARE if not options.families or family.__name__ in options.families]
    return bool(sum(sweep(family, options) for family in chosen))


if __name__ == "__main__":
    sys.exit(main())
