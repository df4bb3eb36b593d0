"""Critical parameters under switching: python -m tests.benchmarks.target_sweep [SEEDS] [PLANTS] [NAME ...]

For each sampler, it counts the intervals that hold a closed form. Then it asks for γ in games on structured plants.
"""

import sys
import time

import numpy as np

import rdeframe as rf
from tests.support.structured_plants import FAMILIES
from tests.support.target_cases import CHANCE, EXPONENT, MEAN, failing_game

SAMPLED = {
    "probability": (CHANCE, "monte-carlo", 0.01),
    "mean": (MEAN, "monte-carlo", 0.02),
    "lattice": (MEAN, "quasi-monte-carlo", 0.02),
    "exponent": (EXPONENT, "time-average", 0.02),
}


def one_evaluation(case, solver, rtol):
    """The quantity at the root, to the accuracy that the root needs."""
    system, error = case.make(case.value), rtol * abs(case.value * case.slope)
    if case is CHANCE:
        return rf.escape_probability(system, case.y0, horizon=case.target["horizon"], atol=error, solver=solver, rng=0)
    if case is MEAN:
        return rf.mean_escape_time(system, case.y0, rtol=error / case.target["mean"], solver=solver, rng=0)
    return rf.lyapunov_exponent(system, case.y0, atol=error, solver=solver, rng=0)


def coverage(name, seeds):
    (case, solver, rtol), start = SAMPLED[name], time.process_time()
    runs = [case.ask(solver=solver, rtol=rtol, rng=seed) for seed in range(seeds)]
    seconds, paths = (time.process_time() - start) / seeds, one_evaluation(case, solver, rtol).details.get("paths")
    roots = sum(abs(run.value - case.value) <= run.error for run in runs)
    slopes = sum(abs(run.slope - case.slope) <= run.slope_error for run in runs)
    cost = f", and the paths of {np.median([run.paths for run in runs]) / paths:.1f} evaluations" if paths else ""
    print(f"{name}: of {seeds} intervals, {roots} hold the root and {slopes} the slope; {seconds:.2f} s each{cost}")


def plants(count):
    tally = {"earliest": [], "probability": []}
    for family in FAMILIES:
        for seed in range(count):
            for name, case in failing_game(family(np.random.default_rng(seed))).items():
                found = case.ask(rtol=0.03, rng=seed)
                tally[name].append((abs(found.value - case.value) / (found.error + 1e-5), found.converged))
    for name, rows in tally.items():
        misses, converged = np.transpose(rows)
        held = f"{(misses <= 1).sum()} hold the truth, the worst within {misses.max():.1f} errors"
        print(f"{name}: of {len(rows)} plants, {converged.sum():.0f} converge and {held}")


def main(seeds=200, count=1, names=()):
    for name in names or [*SAMPLED, "plants"]:
        plants(count) if name == "plants" else coverage(name, seeds)
        sys.stdout.flush()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), names=sys.argv[3:])
