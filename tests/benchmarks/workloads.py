"""The workloads beside SciPy and heyoka: python -m tests.benchmarks.workloads [NAME ...] [--plant FILE].

Everything runs warm, in this process, on one thread. Each CPU time is the best of several runs, taken in turn
with the others so that a busy machine slows them all alike.
"""

import argparse
import importlib.util
import os
import sys
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import rdeframe as rf
from tests.benchmarks import control, peers
from tests.benchmarks.runs import Run, seconds_for_each
from tests.support.reference import ESCAPES, MEANS, heat_system, rotations, rotations_mean, system_of

HAS_HEYOKA = importlib.util.find_spec("heyoka") is not None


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


def workloads(plant=None):
    return {
        "single": single,
        "map": escape_map,
        "paths": paths,
        "curve": curve,
        "large": large,
        "regulator, carex-9": partial(control.regulator, "carex-9"),
        "regulator, rendezvous": partial(control.regulator, "rendezvous"),
        "heat": control.heat,
        "plant": partial(control.plant, plant),
        "gain": partial(control.gain, plant),
    }


def main(names, plant):
    print("| Workload | Solver | µs each | Deviation | Against SciPy | Against heyoka |\n|" + "---|" * 6)
    all_agree = True
    for workload, build in workloads(plant).items():
        if names and workload.split(",")[0] not in names:
            continue
        runs, deviation, allowed = build()
        deviations = {name: deviation(run.function()) for name, run in runs.items()}
        seconds = seconds_for_each(runs)
        rivals = [
            min((t for name, t in seconds.items() if name.startswith(peer)), default=None)
            for peer in ("SciPy", "heyoka")
        ]
        for name, own in seconds.items():
            is_ours, agrees = name.startswith(("rdeframe", "numba")), deviations[name] <= allowed
            ratios = " | ".join(f"{rival / own:,.2f}×" if rival and is_ours else "" for rival in rivals)
            verdict = f"{deviations[name]:.1g}" + " WRONG" * (not agrees)
            print(f"| {workload} | {name} | {own * 1e6:,.2f} | {verdict} | {ratios} |", flush=True)
            all_agree &= agrees
    return not all_agree


if __name__ == "__main__":
    os.environ.pop("RDEFRAME_PREFER", None)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=[[], *dict.fromkeys(name.split(",")[0] for name in workloads())])
    parser.add_argument("--plant", metavar="FILE", help="a file with the variables A, B and C, for plant and gain")
    with threadpool_limits(1):
        sys.exit(main(**vars(parser.parse_args())))
