"""Every question about one equation, asked of a structured plant and held against `TrueOrbit`.

A question takes a plant and a generator, and gives what is wrong with the answer, or None. A warning means unsure.
"""

import time
import warnings
from typing import NamedTuple

import numpy as np

import rdeframe as rf
from tests.support import structured_plants
from tests.support.plant_oracle import TrueOrbit, fractions, game_matrix


def faint(family):
    """The same family with tiny numbers for the zeros of A, so that the structure is only nearly there."""

    def make(rng):
        plant = family(rng)
        tiny = structured_plants.eighths(rng, *plant.a.shape) * 2.0 ** -rng.integers(20, 120)
        return plant._replace(a=np.where(plant.a == 0, tiny, plant.a))

    make.__name__ = f"faint_{family.__name__}"
    return make


FAMILIES = (*structured_plants.FAMILIES, *map(faint, structured_plants.PLAIN[:3]))


def _game(plant, gamma, terminal=0.0):
    return rf.models.zero_sum_game(*plant[:3], plant.c.T @ plant.c, 1, gamma=gamma, terminal=terminal)


def _truth(plant, gamma, horizon, start=0.0):
    return TrueOrbit(game_matrix(plant, gamma), np.vstack([np.eye(len(plant.a)), 0 * plant.a + start]), horizon)


def _random_game(plant, rng, horizon):
    gamma, terminal = float(2 ** rng.uniform(-1, 4)), (0.0, 0.0, 1.0, plant.c.T @ plant.c)[rng.integers(4)]
    game = _game(plant, gamma, terminal)
    return game, _truth(plant, gamma, horizon, game.start)


def _misplaced(truth, end, lower, upper, multiplicities):
    """Up to `end`, det U must change its sign in each bracket of odd multiplicity, and nowhere else."""
    changes = truth.sign_changes(end, [*lower, *upper])
    for low, high, count in zip(lower, upper, multiplicities, strict=True):
        inside = [change for change in changes if low <= change[0] and change[1] <= high]
        if high <= end and len(inside) % 2 != count % 2:
            return f"no pole from {low} to {high}; the signs change in {changes[:3]}"
        changes = [change for change in changes if change not in inside]
    return f"a pole in {changes[0]} is missing" if changes else None


def _missed(truth, times, states, errors):
    for moment, state, error in zip(times, states, errors, strict=True):
        if (miss := np.abs(state - truth.state(moment)[0]).max()) > error:
            return f"Y({moment}) is off by {miss:.1e}, with the error {error:.1e}"
    return None


def _misses_crossing(plant, value, error, horizon):
    for gamma, escapes in (value - error, True), (value + error, False):
        if 0 < gamma < np.inf:
            truth = _truth(plant, np.nextafter(gamma, 0 if escapes else np.inf), horizon)
            if bool(truth.sign_changes(horizon)) != escapes:
                return f"{value} ± {error:.1e} is too {'high' if escapes else 'low'}"
    return None


def escape_time(plant, rng, ask):
    horizon = float(rng.choice([10, 60]))
    game, truth = _random_game(plant, rng, horizon)
    found = ask(rf.escape_time, game, horizon=horizon)
    if np.isfinite(found.time):
        return _misplaced(truth, min(found.upper, horizon), [found.lower], [found.upper], [1])
    return _misplaced(truth, min(found.lower, horizon), [], [], [])


def find_poles(plant, rng, ask):
    game, truth = _random_game(plant, rng, 20.0)
    found = ask(rf.find_poles, game, horizon=20.0)
    return _misplaced(truth, min(found.complete_to, 20.0), found.lower, found.upper, found.multiplicities)


def trajectory(plant, rng, ask):
    game, truth = _random_game(plant, rng, 20.0)
    path = ask(rf.trajectory, game, None, [1.0, 7.0, 20.0], through_poles=True)
    logs = np.array([truth.state(moment)[1] for moment in path.times])
    if (np.abs(path.log_det - logs) > path.log_det_error).any():
        return f"log_det is {path.log_det} ± {path.log_det_error} for {logs}"
    return _missed(truth, path.times, path.states, path.error)


def critical_parameter(plant, rng, ask):
    horizon, bracket = float(rng.choice([3, 20])), (2.0**-4, 2.0**10)
    escapes = [_truth(plant, gamma, horizon).sign_changes(horizon) for gamma in bracket]
    try:
        found = ask(rf.critical_parameter, lambda gamma: _game(plant, gamma), bracket, horizon=horizon)
    except rf.InputError as error:
        if escapes[0] and not escapes[1]:
            ask(warnings.warn, str(error), rf.AccuracyWarning)
        return None
    return _misses_crossing(plant, found.value, found.error, horizon)


def regulator(plant, rng, ask):
    horizon, terminal = float(rng.choice([4, 32])), float(rng.choice([0, 1, 1e6]))
    model = rf.models.regulator(plant.a, plant.b, plant.c.T @ plant.c, 1, terminal=terminal)
    found = ask(model.solve, horizon * np.array([0, 0.5, 0.875]), horizon=horizon)
    return _missed(_truth(plant, None, horizon, model.start), horizon - found.times, found.P, found.error)


def gain(plant, rng, ask):
    horizon = float(rng.choice([3, 30]))
    found = ask(rf.models.finite_horizon_gain, plant.a, plant.d, plant.c, horizon=horizon)
    if not found:
        a, _, d, c = map(fractions, plant)
        responds = any((c @ np.linalg.matrix_power(a, power) @ d).any() for power in range(len(a)))
        return "the gain is not zero" if responds and not found.error else None
    return _misses_crossing(plant._replace(b=0 * plant.b), found.value, found.error, horizon)


QUESTIONS = (escape_time, find_poles, trajectory, critical_parameter, regulator, gain)


class Verdict(NamedTuple):
    fault: str | None
    warning: str | None
    seconds: float


def verdict(question, family, seed):
    """The same seed gives the same plant for each question."""
    rng, spent = np.random.default_rng([FAMILIES.index(family), seed]), []

    def ask(function, *given, **named):
        began = time.process_time()
        try:
            return function(*given, **named)
        finally:
            spent.append(time.process_time() - began)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rf.AccuracyWarning)
        fault = question(family(rng), rng, ask)
    return Verdict(fault, str(caught[0].message) if caught else None, sum(spent))
