"""The samplers of means and probabilities: python -m tests.benchmarks.means [efficiency | hard | coverage] [NAME ...].

Everything runs on one thread, and times are CPU times.
"""

import os
import sys
import time
import warnings

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import rdeframe as rf
from tests.support.holding_oracles import phase_type_mean
from tests.support.reference import (
    HARD_MEANS,
    MEANS,
    as_vector,
    early_exit,
    mean_of,
    probability_of,
    rotations,
    rotations_mean,
)

WORKLOADS = {"spirals": (1e-4, 100), "paper-matrices": (1e-4, 100), "dense-4-2": (5e-4, 20)}  # rtol and target.
SEEDS = 200


def timed(function, *arguments, **keywords):
    began = time.process_time()
    return function(*arguments, **keywords), time.process_time() - began


def efficiency(names, runs=3):
    """1/(error² × time) against monte-carlo's, which does not depend on its number of paths. Runs take turns."""
    solvers = {"quasi-monte-carlo": "quasi-monte-carlo"}
    if "numba" in rf.list_solvers():
        solvers["numba"] = rf.get_solver("numba", threads=1)
        mean_of("spirals", solver=solvers["numba"])  # Compiles it.
    print("| Case | rtol | Solver | Seconds | Against monte-carlo | Target |\n|" + "---|" * 6)
    for name in names or WORKLOADS:
        (rtol, target), case = WORKLOADS[name], MEANS[name]
        own = {"monte-carlo": rf.get_solver("monte-carlo", paths=2**18)} | solvers
        costs, seconds = {label: [] for label in own}, {label: [] for label in own}
        for seed in range(runs):
            for label, solver in own.items():
                result, taken = timed(mean_of, name, solver=solver, rtol=rtol, rng=seed)
                assert result.converged or label == "monte-carlo"
                assert abs(result.time - case["mean"]) <= 2 * np.hypot(result.error, 2 * case["standard_error"])
                costs[label].append(result.error**2 * taken)
                seconds[label].append(taken)
        for label in solvers:
            gain = np.mean(costs["monte-carlo"]) / np.mean(costs[label])
            print(
                f"| {name} | {rtol:g} | {label} | {np.mean(seconds[label]):.1f} | {gain:,.0f}× | {target}× |",
                flush=True,
            )


def tolerance_of(case):
    is_scalar = np.size(case["y0"]) == 1
    if "horizon" in case:
        return 1e-4 if is_scalar else 0.05
    if case.get("rare"):
        return 0.1 if case["mean"] > 1e6 else 0.02
    return 1e-6 if is_scalar else 0.005


def hard(names):
    """Every hard reference case with auto."""
    print("| Case | Solver | Answer | Truth | Converged | Seconds |\n|" + "---|" * 6)
    for name in names or HARD_MEANS:
        case = HARD_MEANS[name]
        result, seconds = timed(probability_of if "horizon" in case else mean_of, name, rtol=tolerance_of(case), rng=0)
        value, truth = (result.value, case["probability"]) if "horizon" in case else (result.time, float(case["mean"]))
        answer = f"at least {result.lower:.4g}" if np.isnan(value) else f"{value:.6g} ± {result.error:.2g}"
        print(f"| {name} | {result.solver} | {answer} | {truth:.6g} | {result.converged} | {seconds:.1f} |", flush=True)


def coverage(names):
    """How often the interval holds an exact value, and the mean relative deviation with its 95 % half-width."""
    turning = as_vector(rotations(), 0.0)
    wells = rf.SwitchedSystem([rf.RiccatiSystem.scalar(1, 0, 1), rf.RiccatiSystem.scalar(-3, 0, 1)], rate=3)
    early, erlang = rotations(5.0), rf.SwitchedSystem(wells.modes, holding=stats.gamma(3, scale=1 / 6))
    cases = {
        "quasi-monte-carlo": (
            lambda seed: rf.mean_escape_time(*turning, solver="quasi-monte-carlo", rtol=3e-3, rng=seed),
            rotations_mean(0.0),
        ),
        "splitting-mean": (
            lambda seed: rf.mean_escape_time(wells, -1.0, solver="splitting", rtol=0.1, rng=seed),
            rf.mean_escape_time(wells, -1.0, solver="collocation").time,
        ),
        "splitting-holding": (
            lambda seed: rf.mean_escape_time(erlang, -1.0, solver="splitting", rtol=0.1, rng=seed),
            phase_type_mean(wells.modes, [3, 3], [0.5, 0.5], [[0, 1], [1, 0]], -1.0),
        ),
        "splitting-probability": (
            lambda seed: rf.escape_probability(early, 0.0, horizon=1.6, solver="splitting", rtol=0.4, rng=seed),
            early_exit(5.0, 1.6),
        ),
    }
    for name in names or cases:
        solve, truth = cases[name]
        results = [solve(seed) for seed in range(SEEDS)]
        values = np.array([result.value if hasattr(result, "value") else result.time for result in results])
        covered = np.sum(np.abs(values - truth) <= [result.error for result in results])
        bias, spread = values.mean() / truth - 1, 1.96 * values.std(ddof=1) / truth / np.sqrt(SEEDS)
        print(f"{name}: {covered} of {SEEDS} cover {truth:.6g}; mean deviation {bias:+.1e} ± {spread:.1e}", flush=True)


if __name__ == "__main__":
    os.environ.pop("RDEFRAME_PREFER", None)
    tables = {"efficiency": efficiency, "hard": hard, "coverage": coverage}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=rf.AccuracyWarning):
        for table in sys.argv[1:2] or tables:
            tables[table](sys.argv[2:])
