"""Compare a solver's answers for a case of `switched_families` with the truth."""

import math
import warnings
from typing import NamedTuple

import numpy as np

import rdeframe as rf
from tests.support.switched_oracle import QUADRATURE_RTOL

SAMPLED_SLACK = 2.5  # A 95 % interval, widened so that chance alone passes it once in a million.
TOLERANCES = {
    "scalar": {"mean": {"rtol": 1e-6}, "probability": {"atol": 1e-9}, "horizon": {"rtol": 1e-4}},
    "sampled": {"mean": {"rtol": 0.05}, "probability": {"atol": 0.02}, "horizon": {"rtol": 0.1}},
}


class Verdict(NamedTuple):
    """One answer. `covered` says whether a converged interval holds the truth, and is None if there is no interval."""

    quantity: str
    converged: bool
    covered: bool | None
    fault: str


def verdicts(case, solver="auto"):
    """Those on the mean, its lower bound, the standard deviation and the probabilities, as far as the solver goes."""
    kind = "scalar" if np.size(case.y0) == 1 else "sampled"
    slack, truth = (1.0 if kind == "scalar" else SAMPLED_SLACK), case.truth

    def ask(function, quantity, **more):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rf.AccuracyWarning)
            options = {"mode": case.mode, "limit": case.limit, **TOLERANCES[kind][quantity], **more}
            return function(case.system, case.y0, solver=solver, rng=0, **options)

    def verdict(quantity, value, error, converged, exact, allowance):
        if math.isinf(exact) or math.isinf(value):
            right = value == exact or not (converged or math.isinf(value))
            covered = None
        else:
            # An error that is stated must hold, even where it misses the tolerance. A sampler's need not.
            right = not abs(value - exact) > slack * error + allowance or (kind == "sampled" and not converged)
            covered = bool(abs(value - exact) <= error + allowance) if converged and error else None
        right = right and not (converged and math.isnan(value))
        return Verdict(
            quantity, bool(converged), covered, "" if right else f"{quantity} {value!r} ± {error:.3g}, not {exact!r}"
        )

    def shares(result):
        """A share counts as converged if it has six digits, or an error of 1e-9."""
        pairs = zip(result.by_limit, result.by_limit_error, case.shares, strict=True) if case.limit else ()
        return [
            verdict("share", value, error, error <= max(1e-6 * value, 1e-9), exact, truth.rtol * exact + 1e-24)
            for value, error, exact in pairs
        ]

    if case.limit and solver in ("power-series", "net"):
        return []
    mean = ask(rf.mean_escape_time, "mean")
    allowance = truth.rtol * truth.mean
    found = [verdict("mean", mean.time, mean.error, mean.converged, truth.mean, allowance)]
    too_high = mean.lower > truth.mean + allowance + (slack - 1) * min(mean.error, 0.1 * truth.mean)
    found.append(Verdict("lower", True, None, f"lower {mean.lower!r} exceeds {truth.mean!r}" if too_high else ""))
    if mean.std is not None:
        is_sure = mean.converged and mean.std_error < math.inf
        # The oracle subtracts the square of the mean from the second moment.
        allowance = (
            allowance * (1 + truth.mean / truth.std)
            if truth.rtol > 1e-15 and truth.std
            else allowance + truth.rtol * truth.std
        )
        found.append(verdict("std", mean.std, mean.std_error, is_sure, truth.std, allowance))
    if solver in ("power-series", "net"):
        return found
    ever = ask(rf.escape_probability, "probability")
    allowance = truth.rtol * truth.probability + 1e-24
    found.append(verdict("probability", ever.value, ever.error, ever.converged, truth.probability, allowance))
    found += shares(mean) + shares(ever)
    for horizon, exact in case.by_horizon if kind == "scalar" else case.by_horizon[1:3]:
        by = ask(rf.escape_probability, "horizon", horizon=horizon, clock=case.clock)
        found.append(
            verdict(f"probability by {horizon:.6g}", by.value, by.error, by.converged, exact, QUADRATURE_RTOL * exact)
        )
    return found
