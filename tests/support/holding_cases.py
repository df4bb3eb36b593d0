"""The reference cases that have holding times. Each starts from y = 0 in mode 0."""

import json

from scipy import stats

import rdeframe as rf
from tests.support.reference import ROOT

CASES = {
    case["name"]: (
        rf.SwitchedSystem(
            [rf.RiccatiSystem(matrix) for matrix in case["modes"]],
            holding=[getattr(stats, law)(**parameters) for law, parameters in case["holding"]],
        ),
        case["mean"],
        case.get("standard_error", 0.0),
    )
    for case in json.loads((ROOT / "tests/data/long-run.json").read_text())
    if "holding" in case
}


def coverage(solver, rtol, seeds):
    """How many seeds give an interval that holds the exact mean of `erlang`."""
    system, mean, _ = CASES["erlang"]
    results = (rf.mean_escape_time(system, 0, solver=solver, rtol=rtol, rng=seed) for seed in range(seeds))
    return sum(abs(result.time - mean) <= result.error for result in results)
