"""How time and memory grow, and what a second worker gains: python -m tests.benchmarks.scaling [files]."""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import rdeframe as rf
from tests.support import families
from tests.support.reference import system_of

SPAWN = get_context("spawn")


def mean(paths, name="monte-carlo", executor=None, **options):
    solver = rf.get_solver(name, paths=paths, **options)
    return rf.mean_escape_time(system_of("spirals"), [-0.5, -0.5], solver=solver, rtol=1, rng=0, executor=executor)


def escape_map(count):
    starts = np.random.default_rng(0).uniform(-3, 3, (count, 2))
    return rf.escape_time(system_of("paper-vector"), starts, horizon=10)


def dense(order):
    rng = np.random.default_rng(0)
    return rf.escape_time(rf.RiccatiSystem(rng.normal(size=(order, order)), order // 2), np.zeros((order // 2,) * 2))


def stiff(exponent):
    case = families.uncoupled(np.random.default_rng(3), [(2.0**exponent, 0, -(2.0**exponent), 0), (1, 0, 1, 0)])
    return rf.escape_time(case.system, case.y0)


def seconds(function, *arguments, clock=time.perf_counter):
    times = []
    for _ in range(3):
        began = clock()
        function(*arguments)
        times.append(clock() - began)
    return min(times)


def measure(function, size):
    with threadpool_limits(1):
        return seconds(function, size), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def main():
    print("| Work | Size | Seconds | Peak MB of the process |\n|---|---|---|---|")
    for function, sizes in {
        mean: (10**6, 10**7),
        escape_map: (10**5, 10**6),
        dense: (100, 200, 400),
        stiff: (10, 20, 30),
    }.items():
        for size in sizes:
            with ProcessPoolExecutor(1, SPAWN) as fresh:
                print(
                    "| {} | {:,} | {:.3f} | {:.0f} |".format(
                        function.__name__, size, *fresh.submit(measure, function, size).result()
                    )
                )
    print_reading_times()
    print_speed_ups()


def print_reading_times():
    """Tables of random doubles with all their digits: bare, and under a header as a German spreadsheet saves them."""
    print("\n| File | Rows × columns | Seconds of CPU |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for shape in (10**5, 2), (10**6, 2), (1000, 1000):
            matrix = np.random.default_rng(0).normal(size=shape)
            bare = "\n".join(",".join(map(repr, row)) for row in matrix.tolist())
            header = ";".join(f"y{column}" for column in range(shape[1]))
            dressed = f"{header}\n{bare.translate(str.maketrans(',.', ';,'))}"
            for kind, text in {"Bare numbers": bare, "A header and decimal commas": dressed}.items():
                path.write_text(text)
                assert (rf.io.load_matrix(path) == matrix).all()
                taken = seconds(rf.io.load_matrix, path, clock=time.process_time)
                print(f"| {kind} | {shape[0]:,} × {shape[1]:,} | {taken:.2f} |")


def print_speed_ups():
    from tests.benchmarks.workloads import Run, seconds_for_each  # Here, so that it adds to no peak of memory.

    def gain(alone, together):
        best = seconds_for_each({"alone": Run(alone), "together": Run(together)}, 3, time.perf_counter)
        return best["alone"] / best["together"]

    with ProcessPoolExecutor(2, SPAWN) as pool:
        print(f"\nTwo processes: {gain(partial(mean, 10**7), partial(mean, 10**7, executor=pool)):.2f}×")
    if "numba" in rf.list_solvers():
        one, two = (partial(mean, 2 * 10**7, "numba", threads=threads) for threads in (1, 2))
        print(f"Two numba threads: {gain(one, two):.2f}×")


if __name__ == "__main__":
    with threadpool_limits(1):
        print_reading_times() if sys.argv[1:] == ["files"] else main()
