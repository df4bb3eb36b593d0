"""The long run against other methods: python -m tests.benchmarks.long_run WHAT [COUNT].

WHAT is cases, coverage or moment-coverage; or exact, spectral, sampled or resampled, for a sweep.
"""

import json
import sys
import time
from collections import Counter

import numpy as np

import rdeframe as rf
from tests.long_run import families, oracle
from tests.support.reference import ROOT

CASES = {case["name"]: case for case in json.loads((ROOT / "tests/data/long-run.json").read_text(encoding="utf-8"))}
MARKOV = [name for name, case in CASES.items() if "holding" not in case]


def system_of(name):
    case = CASES[name]
    return families.switched(case["modes"], case["generator"], case["k"]), case["y0"]


def cases():
    """The reference cases, with their seconds of CPU."""
    rf.escape_rate(rf.models.Neuron([1, 2], rate=1))
    print("| case | quantity | value | error | deviation | seconds |")
    for name in MARKOV:
        tolerance = 2e-3 if CASES[name]["k"] > 1 else None
        for key, function, option in ("rate", rf.escape_rate, "rtol"), ("exponent", rf.lyapunov_exponent, "atol"):
            if key in CASES[name]:
                began = time.process_time()
                found = function(*system_of(name), rng=0, **{option: tolerance})
                seconds, deviation = time.process_time() - began, abs(found.value - CASES[name][key])
                print(f"| {name} | {key} | {found.value:.10g} | {found.error:.1e} | {deviation:.1e} | {seconds:.2f} |")


def sweep(chosen, solver, count):
    """Every family's verdicts."""
    for family in chosen:
        verdicts, covered, began = Counter(), [], time.process_time()
        for seed in range(count):
            for name, (verdict, distance) in families.outcomes(family, seed, solver).items():
                verdicts[verdict] += 1
                covered.append(not distance > 1)
                if verdict != "right":
                    print(f"  {family.__name__} {seed} {name}: {verdict}, {distance:.2g} errors away", flush=True)
        seconds = time.process_time() - began
        print(f"{family.__name__}: {dict(verdicts)}, {np.mean(covered):.1%} covered, {seconds:.0f} s", flush=True)


def coverage(name, seeds):
    """How often each sampled interval holds the value from collocation."""
    system, y0 = system_of(name)
    rate, exponent, hits = rf.escape_rate(system, y0), rf.lyapunov_exponent(system, y0), Counter()
    for seed in range(seeds):
        found = rf.escape_rate(system, y0, rtol=0.05, solver="time-average", rng=seed)
        hits["rate"] += abs(found.value - rate.value) <= found.error
        hits["cv"] += abs(found.cv - rate.cv) <= found.cv_error
        hits["weight"] += abs(found.mode_weights[0] - rate.mode_weights[0]) <= found.mode_weights_error[0]
        found = rf.lyapunov_exponent(system, y0, atol=0.02, solver="time-average", rng=seed)
        hits["exponent"] += abs(found.value - exponent.value) <= found.error
    return {key: int(count) for key, count in hits.items()}


def moment_coverage(seeds):
    """For how many seeds the interval from `resampling` holds the growth of a mean square."""
    matrices, generator = map(np.array, families.MEAN_SQUARE)
    system, truth = families.switched(matrices, generator), oracle.whole_moment(matrices, generator, 2)
    found = (rf.moment_exponent(system, [0.3, 0.7], atol=0.04, solver="resampling", rng=seed) for seed in range(seeds))
    return sum(bool(abs(own.value - truth) <= own.error) for own in found)


def main(what, count="20"):
    sweeps = {"exact": "renewal", "spectral": "spectral", "sampled": "time-average", "resampled": "resampling"}
    if what == "cases":
        cases()
    elif what == "coverage":
        for name in ("neuron", "density-of-states", "caustics"):
            print(name, f"of {count}:", coverage(name, int(count)), flush=True)
    elif what == "moment-coverage":
        print(f"{moment_coverage(int(count))} of {count}")
    else:
        sweep(getattr(families, what.upper()), sweeps[what], int(count))


if __name__ == "__main__":
    main(*sys.argv[1:])
