"""`state_statistics` against independent values: python -m tests.benchmarks.state_sweep WHAT [COUNT]

WHAT is laws, plants, outages or coverage.
"""

import math
import sys
import warnings

import numpy as np
from scipy import stats
from scipy.linalg import block_diag, null_space, orth

import rdeframe as rf
from tests.support.plant_oracle import game_matrix
from tests.support.state_oracles import FewHistories, chain, packet_mean, random_two_modes, scalar
from tests.support.structured_plants import FAMILIES, Plant, _dense


def _miss(value, error, truth, slack):
    """In units of the error."""
    return float(np.max(np.abs(value - truth) / (error + slack * np.abs(truth).max() + 1e-300)))


def laws(count=100):
    """Stationary laws of two modes. The oracle is good to about ten digits."""
    misses, errors, converged, levels = [], [], 0, [0.01, 0.5, 0.99]
    for seed in range(count):
        system, start, law = random_two_modes(np.random.default_rng(seed))
        found = rf.state_statistics(system, start, math.inf, quantiles=levels)
        values, own = np.append(found.mean, found.quantiles), np.append(found.error, found.quantile_errors)
        truths = np.array([law.mean, *map(law.quantile, levels)])
        misses.append(np.max(np.abs(values - truths) / (own + 1e-10 * np.abs(truths))))
        errors.append(np.max(own / np.abs(values)))
        converged += found.converged
    print(f"{converged} of {count} converged. Worst miss: {max(misses):.2g} errors. Largest error: {max(errors):.1e}")


def plant_miss(plant, rng, clock="equation"):
    """Of the mean and a quantile of a filter's covariance with outages, entry by entry; nan unless it converges."""
    dual = plant._replace(a=plant.a.T, b=plant.c.T, c=plant.d.T)
    matrices, start = (
        (game_matrix(dual), game_matrix(dual._replace(b=0 * dual.b))),
        np.eye(len(plant.a)) * rng.integers(2),
    )
    truth = FewHistories(matrices, start, [(1.0, 2.5), (0.5, 2.0)], 2.75, clock)
    found = rf.state_statistics(truth.system, start, 2.75, quantiles=0.6, rtol=0.2, clock=clock, rng=rng)
    pairs = (found.mean, found.error, truth.mean), (found.quantiles, found.quantile_errors, truth.quantile(0.6))
    return max(_miss(*pair, 0.0) for pair in pairs) if found.converged else math.nan


def dense(rng):
    return _dense(rng)[0]


def large(rng):
    """Four structured plants side by side, with 8 to 20 states."""
    parts = [FAMILIES[index](rng) for index in rng.integers(len(FAMILIES), size=4)]
    return Plant(*(block_diag(*own) for own in zip(*parts, strict=True)))


def plants(count=4):
    for family in (*FAMILIES, dense, large):
        rngs, clocks = map(np.random.default_rng, range(count)), ("equation", "calendar")
        misses = np.array([plant_miss(family(rng), rng, clocks[index % 2]) for index, rng in enumerate(rngs)])
        print(
            f"{family.__name__}: {np.isnan(misses).sum()} of {count} have not converged. Misses: {misses.round(2)}",
            flush=True,
        )


def _growth(a, basis):
    """On an invariant subspace. Rounding splits a multiple eigenvalue, so what is near zero counts as that."""
    rate = np.linalg.eigvals(basis.T @ a @ basis).real.max(initial=-np.inf)
    return 0.0 if abs(rate) < 1e-3 else rate


def outage_verdicts(plant, rng):
    """Whether a filter's long-run mean is said to be infinite, and whether the plant's eigenvalues make it so."""
    a, repair = plant.a, 2 ** rng.uniform(-1, 3)
    powers = [np.linalg.matrix_power(a, power) for power in range(len(a))]
    excited = orth(np.hstack([own @ plant.d for own in powers]), 1e-11)
    seen = np.vstack([plant.c @ own for own in powers])
    unseen = null_space(np.vstack([seen / (np.abs(seen).max() or 1), np.eye(len(a)) - excited @ excited.T]), 1e-11)
    system = rf.models.switched_filter(a, plant.c, plant.d @ plant.d.T, np.eye(len(plant.c)), failure=1, repair=repair)
    found = rf.state_statistics(system, 0 * a, math.inf, "trace", solver=rf.get_solver("state-sampling", max_steps=1))
    return found.mean == math.inf, 2 * _growth(a, excited) >= repair or _growth(a, unseen) >= 0


def outages(count=20):
    for family in (*FAMILIES, dense):
        said, true = np.transpose(
            [outage_verdicts(family(rng), rng) for rng in map(np.random.default_rng, range(count))]
        )
        print(f"{family.__name__}: {true.sum()} of {count} are infinite, and {(said != true).sum()} verdicts differ")


def _covered_cases():
    """A name, the system, its start, the time, the tolerance, the mean, and the 90 % quantile if it is known."""
    # y′ = 1 or y′ = gy until a failure at the rate one, which stops y.
    for name, mode, start, law in [
        ("exponential", scalar(1, 0, 0), 0.0, stats.expon()),
        *((f"power {power}", scalar(0, 1 / power, 0), 1.0, stats.pareto(power)) for power in (3, 1.7, 1.2)),
    ]:
        system = rf.SwitchedSystem([mode, scalar(0, 0, 0)], generator=chain(1, 0))
        yield name, system, start, 200.0, 0.05, law.mean(), law.ppf(0.9)
    # y′ = gy, from 1 again at the rate one. So log y is g times the age, whose law is exponential up to t.
    resets = rf.SwitchedSystem(
        [scalar(0, 0.75, 0)], holding=stats.expon(), transitions=[[1]], jumps={(0, 0): rf.Jump.of_filter(0, 0, 1)}
    )
    yield "power 1.33, by one long stay", resets, 1.0, 12.0, 0.1, 4 - 3 * math.exp(-3), 10**0.75
    # Each step adds a digit to a binary fraction, which makes it uniform.
    jumps = {(i, j): [[2, 0], [j, 1]] for i in (0, 1) for j in (0, 1)}
    digits = rf.SwitchedSystem([scalar(0, 0, 0)] * 2, holding=1.0, transitions=np.full((2, 2), 0.5), jumps=jumps)
    yield "long run, uniform", digits, 5.0, math.inf, 0.02, 0.5, 0.9
    link = rf.models.sampled_filter(1.25, 1, 1, 1, start=1, arrival=0.58, discrete=True)
    yield "long run, lost packets", link, 1.0, math.inf, 0.15, packet_mean(0.58), None


def coverage(count=200):
    for name, system, start, time, rtol, mean, quantile in _covered_cases():
        solver = rf.get_solver("state-sampling", max_steps=4 * 10**6 if system.jump_maps else 10**5)
        tally, levels = np.zeros(3, int), () if quantile is None else 0.9
        for seed in range(count):
            # With a function as `of`, no mean is found exactly.
            found = rf.state_statistics(system, start, time, np.asarray, levels, rtol, seed, solver=solver)
            holds = quantile is not None and abs(found.quantiles - quantile) <= found.quantile_errors
            tally += [abs(found.mean - mean) <= found.error, np.isinf(found.error), holds]
        more = "" if quantile is None else f", and {tally[2]} the quantile"
        print(f"{name}: {tally[0]} hold the mean ({tally[1]} are infinite){more}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rf.AccuracyWarning)
    {"laws": laws, "plants": plants, "outages": outages, "coverage": coverage}[sys.argv[1]](*map(int, sys.argv[2:]))
