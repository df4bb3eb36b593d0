"""Accuracy and time on the reference cases, and the net's convergence: python -m tests.benchmarks.reference_cases."""

import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import rdeframe as rf
from tests.support.reference import ESCAPES, MEANS, OTHER_MEANS, SCALAR_MEANS, escape_of, mean_of


def timed(function, *arguments, **keywords):
    began = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - began


def miss(name, result):
    return result.time / MEANS[name]["mean"] - 1


def cell(name, result):
    return f"{100 * miss(name, result):+.2f} ± {100 * result.error / result.time:.2f}"


def main():
    escapes = {name: timed(escape_of, name) for name in ESCAPES}
    right = sum(result.status in ESCAPES[name]["accept"] for name, (result, _) in escapes.items())
    print(
        f"Escape times: {right} of {len(escapes)} statuses right, slowest {max(s for _, s in escapes.values()):.2f} s"
    )
    means = {name: timed(mean_of, name) for name in SCALAR_MEANS}
    worst = max(abs(miss(name, result)) for name, (result, _) in means.items())
    print(f"Scalar means: worst error {worst:.0e}, slowest {max(s for _, s in means.values()):.2f} s")
    for name in OTHER_MEANS:
        result, seconds = timed(mean_of, name, rtol=2e-3, rng=0)
        print(f"Sampling {name}: {cell(name, result)} % in {seconds:.1f} s")
    runs = [mean_of("paper-rotations", solver="monte-carlo", rng=seed) for seed in range(200)]
    print(f"Coverage: {sum(abs(run.time - MEANS['paper-rotations']['mean']) <= run.error for run in runs)} of 200")
    for name in ("paper-rate-0.01", "paper-rotations", "spirals"):
        result = mean_of(name, solver=rf.get_solver("monte-carlo", paths=10**5), rng=0)
        print(f"Variance saved on {name}: {(1.96 * result.std / np.sqrt(result.paths) / result.error) ** 2:.1f}×")

    sizes = 2048, 8192, 32768, 131072
    print(f"\n| Case | {' | '.join(f'{size:,} states' for size in sizes)} | net | power-series |\n|" + "---|" * 7)
    for name in [name for name in OTHER_MEANS if name != "matrix-double-root"]:
        fixed = [cell(name, mean_of(name, solver=rf.get_solver("net", points=size))) for size in sizes]
        defaults = [timed(mean_of, name, solver=solver) for solver in ("net", "power-series")]
        print(f"| {name} | {' | '.join(fixed + [f'{cell(name, r)} in {s:.1f} s' for r, s in defaults])} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=rf.AccuracyWarning):
        main()
