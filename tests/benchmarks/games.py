"""Switched games beside a plain compiled loop: python -m tests.benchmarks.games [NAME ...] [--scaling].

Everything runs warm, in this process, on one thread, and times are CPU times. A solver's gain is the ratio of
1/(error² × time) for a mean, and of paths in a second for a sample. The loop needs Numba.
"""

# ruff: noqa: NPY002  (Numba has its own generator behind these names.)

import argparse
import os
import sys
import time
import tracemalloc
from typing import NamedTuple

import numba
import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

import rdeframe as rf
from tests.benchmarks.workloads import our_solvers

STEP = 0.1  # Of the loop, over ‖A‖.
quick = numba.njit(fastmath={"contract", "reassoc", "arcp"})


def masses(count, gamma):
    """An H∞ game on a row of masses and springs. It has an actuator at each end, and they fail and are repaired."""
    zero, one = np.zeros((count, count)), np.eye(count)
    springs = 2 * one - np.eye(count, k=1) - np.eye(count, k=-1)
    a, q = np.block([[zero, one], [-springs, -springs / 10]]), np.block([[one, zero], [zero, zero]])
    reaches = np.zeros((3, 2 * count))
    reaches[:, count + count // 2] -= gamma**-2
    reaches[:2, count] += 1
    reaches[0, -1] += 1
    modes = [rf.RiccatiSystem.from_blocks(-a, np.diag(own), q, a.T) for own in reaches]
    return rf.SwitchedSystem(modes, generator=[[-0.2, 0.2, 0], [0.5, -0.6, 0.1], [0, 0.5, -0.5]])


def many_modes(count, k=3):
    """Games about one random plant, each with inputs of its own. Any can follow any other, at the rate 2 in all."""
    rng, modes = np.random.default_rng(0), []
    plant = rng.normal(size=(k, k)) / 2
    for _ in range(count):
        a, b, d = plant + 0.3 * rng.normal(size=(k, k)), rng.normal(size=(k, 1)), rng.normal(size=(k, 1)) / 2
        modes.append(rf.RiccatiSystem.from_blocks(-a, b @ b.T - d @ d.T, np.eye(k), a.T))
    rates = rng.random((count, count)) * (1 - np.eye(count))
    return rf.SwitchedSystem(modes, generator=2 * (rates / rates.sum(axis=1, keepdims=True) - np.eye(count)))


class Workload(NamedTuple):
    """A mean to `rtol` or, without one, a sample of so many `paths`. The loop is timed on `loop_paths`."""

    system: rf.SwitchedSystem
    loop_paths: int
    target: float
    rtol: float | None = None
    paths: int = 1000


WORKLOADS = {
    "failures": Workload(masses(3, 2.0), 500, 20, 0.01),
    "twenty": Workload(masses(10, 4.0), 150, 2),
    "modes": Workload(many_modes(50), 50_000, 5, 0.001, 10_000),
}


@quick
def _product(matrix, columns, factor, out):
    """factor·matrix·frame. Frames are stored by columns."""
    for column in range(columns.shape[0]):
        for row in range(columns.shape[1]):
            total = 0.0
            for inner in range(columns.shape[1]):
                total += matrix[row, inner] * columns[column, inner]
            out[column, row] = factor * total


@quick
def _add_series(matrix, step, columns, term, other):
    """Five terms of exp(matrix·step) − I."""
    for power in range(1, 6):
        _product(matrix, columns if power == 1 else term, step / power, other)
        for column in range(columns.shape[0]):
            for row in range(columns.shape[1]):
                term[column, row] = other[column, row]
                columns[column, row] += other[column, row]


@quick
def _normalise(columns):
    """Make U the identity by Gauss–Jordan elimination, and return the determinant that it had."""
    (k, order), determinant = columns.shape, 1.0
    for c in range(k):
        best = c
        for other in range(c + 1, k):
            best = other if abs(columns[other, c]) > abs(columns[best, c]) else best
        pivot = columns[best, c]
        determinant *= pivot if best == c else -pivot
        for row in range(order):
            columns[best, row], columns[c, row] = columns[c, row], columns[best, row] / pivot
        for other in range(k):
            factor = columns[other, c]
            if other != c:
                for row in range(order):
                    columns[other, row] -= factor * columns[c, row]
    return determinant


@quick
def _escape(matrices, exponentials, steps, rates, onward, k):
    """From Y = 0 in mode 0, by short steps, until det U changes its sign."""
    frame = np.eye(k, matrices.shape[1])
    term, other, mode, now = np.empty_like(frame), np.empty_like(frame), 0, 0.0
    while True:
        left = np.random.exponential(1 / rates[mode])
        while left > 0:
            step = min(left, steps[mode])
            if step == steps[mode]:
                _product(exponentials[mode], frame, 1.0, other)
                frame, other = other, frame
            else:
                _add_series(matrices[mode], step, frame, term, other)
            determinant = _normalise(frame)
            if determinant <= 0:
                return now + step / (1 - determinant)
            now, left = now + step, left - step
        mode = np.searchsorted(onward[mode], np.random.random())


@quick
def _escapes(count, *tables):
    np.random.seed(0)
    return np.array([_escape(*tables) for _ in range(count)])


def plain_loop(system, count):
    """What a user would write. It misses double poles and close pairs, and has no estimate of its error."""
    matrices = np.array([mode.matrix for mode in system.modes])
    steps, onward = STEP / np.linalg.norm(matrices, 2, axis=(1, 2)), system.jump_probabilities.cumsum(axis=1)
    tables = expm(matrices * steps[:, None, None]), steps, np.array(system.leaving_rates), onward / onward[:, -1:]
    return _escapes(count, matrices, *tables, system.k)


def timed(function, *arguments, **keywords):
    began = time.process_time()
    return function(*arguments, **keywords), time.process_time() - began


def mean_and_error(times):
    return times.mean(), 1.96 * times.std() / np.sqrt(len(times))


def ours(work, solver):
    """The mean and its error."""
    start = np.zeros(work.system.state_shape)
    if work.rtol is None:
        return mean_and_error(rf.sample_escape_times(work.system, start, work.paths, rng=0, solver=solver).times)
    found = rf.mean_escape_time(work.system, start, rtol=work.rtol, rng=0, solver=solver)
    return found.time, found.error


def compare(name, work):
    """Whether the answers agree. The loop runs before and after the others, in case the machine's speed drifts."""
    plain_loop(work.system, 1)
    times, seconds = timed(plain_loop, work.system, work.loop_paths)
    found = {}
    for label, solver in our_solvers().items():
        ours(work._replace(rtol=None, paths=2), solver)
        found[label] = timed(ours, work, solver)
    seconds = (seconds + timed(plain_loop, work.system, work.loop_paths)[1]) / 2
    (peer_mean, peer_error), all_agree = mean_and_error(times), True
    print(f"| {name} | loop | {peer_mean:.5g} ± {peer_error:.2g} | {seconds:.2f} | | |")
    for label, ((mean, error), taken) in found.items():
        gain = seconds / taken * ((peer_error / error) ** 2 if work.rtol else work.paths / work.loop_paths)
        all_agree &= (agrees := abs(mean - peer_mean) <= 2 * np.hypot(error, peer_error))
        answer = f"{mean:.5g} ± {error:.2g}" + " WRONG" * (not agrees)
        print(f"| {name} | {label} | {answer} | {taken:.2f} | {gain:.1f}× | {work.target}× |", flush=True)
    return all_agree


def scaling(name, work):
    """Samples of some paths, and of ten times as many. Tracing the memory slows a run, so each is made twice."""
    for paths in work.paths, 10 * work.paths:
        sample = work._replace(rtol=None, paths=paths)
        tracemalloc.start()
        ours(sample, "auto")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {name} | {paths:,} | {timed(ours, sample, 'auto')[1]:.2f} | {peak / 1e6:.0f} |", flush=True)
    return True


if __name__ == "__main__":
    os.environ.pop("RDEFRAME_PREFER", None)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=[[], *WORKLOADS])
    parser.add_argument("--scaling", action="store_true", help="time and memory at ten times the paths")
    options = parser.parse_args()
    heads = "Paths | Seconds | Peak MB" if options.scaling else "Solver | Mean | Seconds | Gain | Target"
    print(f"| Workload | {heads} |\n|" + "---|" * (heads.count("|") + 2))
    with threadpool_limits(1):
        table = scaling if options.scaling else compare
        sys.exit(not all([table(name, WORKLOADS[name]) for name in options.names or WORKLOADS]))  # noqa: C419
