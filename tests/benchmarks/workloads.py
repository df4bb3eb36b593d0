"""The five workloads beside SciPy and heyoka: python -m tests.benchmarks.workloads [NAME ...].

Everything runs warm, in this process, on one thread. Each time is the best of several runs, taken in turn
with the others so that a busy machine slows them all alike.
"""

import importlib.util
import os
import sys
import time
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import rdeframe as rf
from tests.benchmarks import peers
from tests.support.reference import ESCAPES, MEANS, heat_system, rotations, rotations_mean, system_of

HAS_HEYOKA = importlib.util.find_spec("heyoka") is not None


class Run(NamedTuple):
    """A function that does `units` of the work, and how many times to call it for one timing."""

    function: object
    units: int = 1
    calls: int = 1


def our_solvers():
    return {"rdeframe": "auto"} | ({"numba": rf.get_solver("numba", threads=1)} if "numba" in rf.list_solvers() else {})


def single():
    case, system = ESCAPES["paper-vector"], system_of("paper-vector")
    y0, shifts = np.ravel(case["y0"]), iter(range(1, 10**9))

    def unseen():
        # A shift leaves the equation alone, but no tables from earlier calls fit the new matrix.
        return rf.escape_time(rf.RiccatiSystem(system.matrix + next(shifts) * np.eye(3)), y0).time

    runs = {
        name: Run(lambda s=s: rf.escape_time(system, y0, solver=s).time, calls=200) for name, s in our_solvers().items()
    }
    runs["rdeframe, new system each call"] = Run(unseen, calls=100)
    runs["SciPy"] = Run(lambda: peers.scipy_map(system.matrix, y0[None], 10.0)[0], calls=40)
    return runs, lambda found: abs(found / case["time"] - 1), 1e-12


def escape_map():
    system, states = system_of("paper-vector"), np.random.default_rng(0).uniform(-3, 3, (10**5, 2))
    runs = {
        name: Run(lambda s=s: rf.escape_time(system, states, horizon=10, solver=s).time, len(states))
        for name, s in our_solvers().items()
    }
    runs["SciPy"] = Run(lambda: peers.scipy_map(system.matrix, states[:150], 10.0), 150)
    if HAS_HEYOKA:
        heyoka = peers.Heyoka([system.matrix])
        runs["heyoka"] = Run(lambda: heyoka.map_singly(states, 10.0), len(states))
        runs["heyoka, batch mode"] = Run(lambda: heyoka.map_in_batches(states, 10.0), len(states))
    ours = runs["rdeframe"].function()

    def difference(found):
        same = np.isfinite(found) == np.isfinite(ours[: len(found)])
        return (
            np.nanmax(np.abs(np.where(np.isfinite(found), found, np.nan) - ours[: len(found)]))
            if same.all()
            else np.inf
        )

    return runs, difference, 1e-8  # States next to the separatrix magnify a tolerance of 1e-12.


def paths():
    case, system = MEANS["spirals"], system_of("spirals")
    matrices, y0, count = [mode.matrix for mode in system.modes], np.ravel(case["y0"]), 10**6
    runs = {
        name: Run(lambda s=s: rf.sample_escape_times(system, y0, count, rng=1, solver=s).times, count)
        for name, s in our_solvers().items()
    }
    runs["SciPy"] = Run(lambda: peers.scipy_paths(matrices, y0, 300, np.random.default_rng(1)), 300)
    if HAS_HEYOKA:
        heyoka = peers.Heyoka(matrices)
        runs["heyoka"] = Run(lambda: heyoka.paths_singly(y0, 10**5, np.random.default_rng(1)), 10**5)
        runs["heyoka, batch mode"] = Run(lambda: heyoka.paths_in_batches(y0, 10**5, np.random.default_rng(1)), 10**5)

    def standard_errors(found):
        return abs(found.mean() - case["mean"]) / np.hypot(case["std"] / len(found) ** 0.5, case["standard_error"])

    return runs, standard_errors, 4


def curve():
    system, angles = rotations(omega=10), np.linspace(-np.pi / 2, np.pi / 2, 1002)[1:-1]
    starts, exact = np.tan(angles), rotations_mean(angles, omega=10)
    runs = {
        "rdeframe": Run(lambda: rf.mean_escape_time(system, starts, rtol=1e-10).time, calls=50),
        "SciPy": Run(lambda: peers.scipy_curve(angles, 10.0), calls=20),
    }
    return runs, lambda found: np.abs(found / exact - 1).max(), 1e-10


def large():
    system = heat_system()
    runs = {
        "rdeframe": Run(lambda: rf.escape_time(system, np.zeros((100, 100))).time),
        "SciPy": Run(lambda: peers.scipy_large(system.blocks[3])),
    }
    return runs, lambda found: abs(found / 1.6755508516486 - 1), 1e-10


WORKLOADS = {"single": single, "map": escape_map, "paths": paths, "curve": curve, "large": large}


def seconds_for_each(runs, rounds=5):
    best = dict.fromkeys(runs, np.inf)
    for _ in range(rounds):
        for name, run in runs.items():
            began = time.perf_counter()
            for _ in range(run.calls):
                run.function()
            best[name] = min(best[name], (time.perf_counter() - began) / run.calls / run.units)
    return best


def main(names):
    print("| Workload | Solver | µs each | Deviation | Against SciPy | Against heyoka |\n|" + "---|" * 6)
    all_agree = True
    for workload in names or WORKLOADS:
        runs, deviation, allowed = WORKLOADS[workload]()
        deviations = {name: deviation(run.function()) for name, run in runs.items()}
        seconds = seconds_for_each(runs)
        rivals = [
            min((t for name, t in seconds.items() if name.startswith(peer)), default=None)
            for peer in ("SciPy", "heyoka")
        ]
        for name, own in seconds.items():
            is_ours, agrees = name.startswith(("rdeframe", "numba")), deviations[name] <= allowed
            ratios = " | ".join(f"{rival / own:,.1f}×" if rival and is_ours else "" for rival in rivals)
            verdict = f"{deviations[name]:.1g}" + " WRONG" * (not agrees)
            print(f"| {workload} | {name} | {own * 1e6:,.2f} | {verdict} | {ratios} |", flush=True)
            all_agree &= agrees
    return not all_agree


if __name__ == "__main__":
    os.environ.pop("RDEFRAME_PREFER", None)
    with threadpool_limits(1):
        sys.exit(main(sys.argv[1:]))
